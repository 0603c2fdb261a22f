import { fstatSync } from 'node:fs';
import { UsageError } from '../base/errors.js';

/** Node.js reads a folder as if it were empty, so `send < folder` would send an empty message. */
export function checkInput(): void {
  if (fstatSync(0).isDirectory()) throw new UsageError('standard input is a folder: give a file or a pipe');
}
