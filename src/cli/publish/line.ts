// One line of the input of `publish`.
import type { Stream } from '../../agent/api.js';
import { LimitError, UsageError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';

/** What the number at the start of each line is, if there is one. */
export type Prefix = 'layer' | 'serial' | undefined;

const MAX_PREFIX_BYTES = 32;
export const MAX_LINE_BYTES = LIMITS.messageBytes + MAX_PREFIX_BYTES;

const CARRIAGE_RETURN = 0x0d;
/** Read as Latin-1, so that a character is a byte: a byte-order mark, the padding of `nl`, the number, one blank. */
const PREFIX = /^(?:\xef\xbb\xbf)? {0,10}(\d{1,16})(?:[ \t]|$)/;
const UTF_16 = /^(?:\xff\xfe|\xfe\xff)|\0/;

/** `held` is the stream's request to wait. A blank line that should have had a prefix is `skipped`. */
export function writeLine(
  stream: Pick<Stream, 'write'>,
  raw: Buffer,
  number: number,
  prefix: Prefix,
): 'written' | 'held' | 'skipped' {
  const line = raw.at(-1) === CARRIAGE_RETURN ? raw.subarray(0, -1) : raw;
  try {
    if (!prefix) return stream.write(line) ? 'written' : 'held';
    if (line.length === 0) return 'skipped';
    const start = line.toString('latin1', 0, MAX_PREFIX_BYTES);
    const match = PREFIX.exec(start);
    if (match) return stream.write(line.subarray(match[0].length), { [prefix]: Number(match[1]) }) ? 'written' : 'held';
    const found = UTF_16.test(start) ? 'this looks like UTF-16' : `not ${JSON.stringify(line.toString('utf8', 0, 20))}`;
    throw new UsageError(`a line starts with its ${prefix} and a space or tab, as in "0 hello"; ${found}`);
  } catch (cause) {
    if (cause instanceof LimitError) throw new LimitError(`line ${number} is too long: ${cause.message}`, { cause });
    if (cause instanceof UsageError) throw new UsageError(`line ${number}: ${cause.message}`, { cause });
    throw cause;
  }
}
