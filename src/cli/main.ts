#!/usr/bin/env node
import { messageOf, SelectCastError, UnreachableError } from '../base/errors.js';
import { COMMANDS } from './catalog.js';
import { parseCommandLine } from './command-line.js';
import { EXIT, exitCodeOf } from './exit-codes.js';
import { guardOutput, printError } from './output.js';

guardOutput();
try {
  const run = parseCommandLine(COMMANDS, process.argv.slice(2));
  process.exitCode = run ? await run() : EXIT.done;
} catch (error) {
  process.exitCode = exitCodeOf(error);
  // The system's errors explain themselves. Anything else is a bug, and its report will need the stack.
  const isBug = error instanceof Error && !(error instanceof SelectCastError) && !('syscall' in error);
  printError((isBug && error.stack) || messageOf(error));
  if (error instanceof UnreachableError) (await import('./folder-hint.js')).hintAtFolder(error);
}
