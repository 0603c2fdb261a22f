// New bytes in terms of old ones. A patch is a series of steps, each of three numbers and some bytes: how many bytes
// follow, the bytes, and then the length and the start of a run to copy from the old ones.
import { asBuffer, MalformedError } from './codec.js';

/** A shorter run saves nothing. */
const MIN_RUN_BYTES = 6;

/** A long stretch with nothing in common is crossed in ever longer steps. */
const STRIDE_GROWS_AFTER_BYTES = 1024;

/** Searching is bounded, so that no pair of inputs takes long. */
const SEARCH_BUDGET = { bytes: 1024 * 1024, leastSearches: 32 };

export function makePatch(oldBytes: Uint8Array, newBytes: Uint8Array): Buffer {
  const [old, fresh] = [asBuffer(oldBytes), asBuffer(newBytes)];
  const runAt = (from: number, at: number): number => {
    let length = 0;
    while (from + length < old.length && old[from + length] === fresh[at + length]) length++;
    return length;
  };
  const steps: Uint8Array[] = [];
  let searches = Math.max(SEARCH_BUDGET.leastSearches, SEARCH_BUDGET.bytes / old.length);
  let [covered, shift, searchAt] = [0, 0, MIN_RUN_BYTES];
  for (let at = 0; at + MIN_RUN_BYTES <= fresh.length; at++) {
    // Most changes leave what follows them in step with the last run.
    let from = at + shift;
    if (at >= searchAt && searches > 0 && runAt(from, at) < MIN_RUN_BYTES) {
      const sought = fresh.subarray(at, at + MIN_RUN_BYTES);
      const ahead = old.indexOf(sought, covered + shift);
      from = ahead >= 0 ? ahead : Math.max(0, old.indexOf(sought));
      searches--;
      // Ever more seldom: a run that is entered late is followed back.
      searchAt = at + Math.min(at - covered, fresh.length / 16);
    }
    let length = runAt(from, at);
    if (length < MIN_RUN_BYTES) {
      at += Math.floor((at - covered) / STRIDE_GROWS_AFTER_BYTES);
      continue;
    }
    for (; at > covered && from > 0 && old[from - 1] === fresh[at - 1]; length++) [at, from] = [at - 1, from - 1];
    steps.push(varints(at - covered), fresh.subarray(covered, at), varints(length, from));
    [covered, shift, searchAt] = [at + length, from - at, at + length + MIN_RUN_BYTES];
    at = covered;
  }
  if (covered < fresh.length) steps.push(varints(fresh.length - covered), fresh.subarray(covered), varints(0, 0));
  return Buffer.concat(steps);
}

/** Throws a MalformedError, also if the result would be longer than `maxBytes`. */
export function applyPatch(old: Uint8Array, patch: Uint8Array, maxBytes: number): Buffer {
  let bytes = 0;
  forEachPart(old, patch, (_source, _start, length) => {
    bytes += length;
  });
  if (bytes > maxBytes) throw new MalformedError('a patch makes too much');
  const result = Buffer.allocUnsafe(bytes);
  let at = 0;
  forEachPart(old, patch, (source, start, length) => {
    result.set(source.subarray(start, start + length), at);
    at += length;
  });
  return result;
}

function forEachPart(
  old: Uint8Array,
  patch: Uint8Array,
  visit: (source: Uint8Array, start: number, length: number) => void,
): void {
  let at = 0;
  const number = (): number => {
    for (let value = 0, bits = 0; bits < 28 && at < patch.length; bits += 7) {
      const byte = patch[at++] as number;
      value |= (byte & 0x7f) << bits;
      if (byte < 0x80) return value;
    }
    throw new MalformedError('a patch has a broken number');
  };
  const take = (source: Uint8Array, length: number, start: number): void => {
    if (start + length > source.length) throw new MalformedError('a patch reaches past the end');
    if (length > 0) visit(source, start, length);
  };
  while (at < patch.length) {
    const given = number();
    take(patch, given, at);
    at += given;
    take(old, number(), number());
  }
}

/** Seven bits to a byte, the lowest first. */
function varints(...numbers: number[]): Uint8Array {
  const bytes: number[] = [];
  for (let value of numbers) {
    for (; value >= 0x80; value >>>= 7) bytes.push(0x80 | (value & 0x7f));
    bytes.push(value);
  }
  return Uint8Array.from(bytes);
}
