import { isUtf8 } from 'node:buffer';
import { closeSync, openSync, readSync } from 'node:fs';
import { LimitError, UsageError } from '../base/errors.js';
import { causeOf, codeOf } from './files.js';

const MAX_MIB = 16;
const CHUNK_BYTES = 64 * 1024;

/** The text of a file that a person wrote, in UTF-8 or UTF-16, with no byte-order mark and with "\n" line ends. */
export function readTextFile(path: string): string {
  const bytes = readBounded(path);
  const encoding = encodingOf(bytes);
  const text = new TextDecoder(encoding)
    .decode(bytes)
    .replace(/^\ufeff+/, '')
    .replace(/\r\n?/g, '\n');
  const lineOf = (mark: string): number => text.slice(0, text.indexOf(mark)).split('\n').length;

  if (text.includes('\0')) {
    throw new UsageError(`${path}, line ${lineOf('\0')}: this is binary data, not text in UTF-8 or UTF-16`);
  }
  // Code pages look alike, so a guess could change a value without anyone noticing.
  if (text.includes('\ufffd') && !(encoding === 'utf-8' && isUtf8(bytes))) {
    throw new UsageError(
      `${path}, line ${lineOf('\ufffd')}: this is not ${encoding.toUpperCase()}, but perhaps a legacy code page ` +
        'such as Windows-1252; save the file as UTF-8',
    );
  }
  return text;
}

/** Reads to the end without asking for the size, so that pipes work and endless devices stop at the limit. */
function readBounded(path: string): Buffer {
  const chunks: Buffer[] = [];
  const scratch = Buffer.allocUnsafe(CHUNK_BYTES);
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    for (let total = 0; total <= MAX_MIB * 1024 * 1024; ) {
      const length = readSync(descriptor, scratch);
      if (length === 0) return Buffer.concat(chunks);
      chunks.push(Buffer.from(scratch.subarray(0, length)));
      total += length;
    }
  } catch (cause) {
    const reason = codeOf(cause) === 'EISDIR' ? 'it is a directory, not a file' : causeOf(cause);
    throw new UsageError(`cannot read ${path}: ${reason}`, { cause });
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
  throw new LimitError(`${path} is too large: a text file takes at most ${MAX_MIB} MiB`);
}

function encodingOf(bytes: Buffer): 'utf-8' | 'utf-16le' | 'utf-16be' {
  const [first, second] = bytes;
  if (first === 0xff && second === 0xfe) return 'utf-16le';
  if (first === 0xfe && second === 0xff) return 'utf-16be';
  // With no mark, UTF-16 gives itself away by the zero in every ASCII character, and SQL and YAML are full of those.
  const sample = bytes.subarray(0, 4096);
  const hasManyZeros = (parity: number): boolean =>
    sample.filter((byte, index) => byte === 0 && index % 2 === parity).length > sample.length / 8;
  if (hasManyZeros(0) === hasManyZeros(1)) return 'utf-8';
  return hasManyZeros(1) ? 'utf-16le' : 'utf-16be';
}
