// Standard input and output, where Node.js would lose data without a word.
import { createReadStream, fstatSync, writeFileSync } from 'node:fs';
import { type Readable, Writable } from 'node:stream';
import { UsageError } from '../base/errors.js';

/** `process.stdin` reads a folder or a block device as if it were empty. */
export function openInput(): Readable {
  const input = fstatSync(0);
  if (input.isDirectory()) throw new UsageError('standard input is a folder: give a file or a pipe');
  return input.isBlockDevice() ? createReadStream('', { fd: 0 }) : process.stdin;
}

/** `process.stdout` takes a write that has only partly fitted on the disk for a whole one, and drops those to a block device. */
export function openOutput(): Writable {
  const output = fstatSync(1);
  if (!output.isFile() && !output.isBlockDevice()) return process.stdout;
  return new Writable({
    write(bytes: Buffer, _encoding, done) {
      try {
        writeFileSync(1, bytes);
      } catch (error) {
        return done(error as Error);
      }
      done();
    },
  });
}
