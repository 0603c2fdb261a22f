import { Packr, RESET_BUFFER_MODE } from 'msgpackr/pack';
import * as v from 'valibot';
import { messageOf } from '../base/errors.js';
import { unpackChecked } from '../base/message-pack.js';

/** Bytes that break the protocol. Whoever sent them loses its connection. */
export class MalformedError extends Error {}

export type Shape<T> = v.GenericSchema<unknown, T>;

const FIRST_ISSUE_ONLY = { abortEarly: true, message: 'unexpected' };

/** Less than this is quicker to copy than to handle apart. */
export const BULK_BYTES = 8192;
const TAG = { shortMap: 0x80, shortArray: 0x90, bytes32: 0xc6 };
const MAX_SHORT_ITEMS = 15;

const packr = new Packr({
  useRecords: false,
  structuredClone: false,
  variableMapSize: true,
  encodeUndefinedAsNil: true,
  int64AsType: 'number',
});

export function encode(value: unknown): Buffer {
  return packr.pack(value);
}

/** As `encode`, but it leaves no garbage: the next value that is encoded overwrites the result. */
export function encodeBriefly(value: unknown): Buffer {
  return packr.pack(value, RESET_BUFFER_MODE);
}

/** As `encode`, but long byte strings are not copied: each is a part by itself, which the caller must not change. */
export function encodeInParts(value: unknown): Uint8Array[] {
  const parts: Uint8Array[] = [];
  let small: Uint8Array[] = [];
  const add = (item: unknown): void => {
    if (!holdsBulk(item)) {
      small.push(encode(item));
    } else if (item instanceof Uint8Array) {
      const head = Buffer.of(TAG.bytes32, 0, 0, 0, 0);
      head.writeUInt32BE(item.length, 1);
      parts.push(Buffer.concat([...small, head]), item);
      small = [];
    } else if (Array.isArray(item)) {
      small.push(Buffer.of(TAG.shortArray + item.length));
      for (const element of item) add(element);
    } else {
      const entries = Object.entries(item as object);
      small.push(Buffer.of(TAG.shortMap + entries.length));
      for (const entry of entries) for (const half of entry) add(half);
    }
  };
  add(value);
  return small.length > 0 ? [...parts, Buffer.concat(small)] : parts;
}

/** Looks only into short arrays and objects. */
function holdsBulk(value: unknown): boolean {
  if (value instanceof Uint8Array) return value.length >= BULK_BYTES;
  if (typeof value !== 'object' || value === null) return false;
  const items = Array.isArray(value) ? value : Object.values(value);
  return items.length <= MAX_SHORT_ITEMS && items.some(holdsBulk);
}

/** Byte strings in the result are views into `bytes`. */
export function decode<T>(bytes: Uint8Array, shape: Shape<T>): T {
  return conform(decodeUnchecked(bytes), shape);
}

/** Bounded in size and depth, but of any shape. */
export function decodeUnchecked(bytes: Uint8Array): unknown {
  try {
    return unpackChecked(packr, asBuffer(bytes));
  } catch (error) {
    throw new MalformedError(error instanceof RangeError ? 'the data ends too soon' : messageOf(error));
  }
}

export function conform<T>(value: unknown, shape: Shape<T>): T {
  const result = v.safeParse(shape, value, FIRST_ISSUE_ONLY);
  if (result.success) return result.output;
  throw new MalformedError(`unexpected value at ${v.getDotPath(result.issues[0])?.slice(0, 80) ?? 'the top'}`);
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** A copy with memory of its own. A view that is kept for long would pin the whole buffer that it came in. */
export function ownCopy(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}
