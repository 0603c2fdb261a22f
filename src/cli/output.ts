import { toJson } from '../api/json.js';
import { EXIT } from './exit-codes.js';

/** What could move a terminal's cursor, or reorder the text around it. */
const CONTROLS = /[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu;
const SHORT_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

let outputIsEssential = true;

/** Uses JSON's escapes, so that JSON stays what it was. */
export function escapeControls(text: string): string {
  return text.replace(
    CONTROLS,
    (control) => SHORT_ESCAPES[control] ?? `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** For text that is meant to have several lines. */
export function escapeWithinLines(text: string): string {
  return text.split(/\r?\n/).map(escapeControls).join('\n');
}

/** Ends the command when nothing more can be printed: quietly if the reader, such as `head`, has had enough. */
export function guardOutput(): void {
  process.stderr.on('error', () => {});
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (!outputIsEssential) return;
    if (error.code === 'EPIPE') process.exit();
    printError(`cannot write the output: ${error.message}`);
    process.exit(EXIT.failed);
  });
}

/** For a daemon, which must not die with whoever was reading it. */
export function outliveOutput(): void {
  outputIsEssential = false;
}

export function print(text = ''): void {
  process.stdout.write(`${text}\n`);
}

export function printJson(value: unknown): void {
  print(process.stdout.isTTY ? escapeWithinLines(toJson(value, 2)) : toJson(value));
}

/** A command's result, in the form that was asked for. */
export function printResult(json: boolean, value: unknown, describe: () => string): void {
  if (json) printJson(value);
  else print(describe());
}

/** Progress, on standard error. */
export function inform(text: string): void {
  process.stderr.write(`${escapeWithinLines(text)}\n`);
}

export function warn(text: string): void {
  inform(`warning: ${text}`);
}

export function printError(text: string): void {
  inform(`selectcast: ${text}`);
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
