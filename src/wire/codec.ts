import { Packr } from 'msgpackr/pack';
import * as v from 'valibot';
import { messageOf } from '../base/errors.js';
import { checkStructure } from '../base/message-pack.js';

/** Bytes that break the protocol. Whoever sent them loses its connection. */
export class MalformedError extends Error {}

export type Shape<T> = v.GenericSchema<unknown, T>;

const FIRST_ISSUE_ONLY = { abortEarly: true, message: 'unexpected' };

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

/** Byte strings in the result are views into `bytes`. */
export function decode<T>(bytes: Uint8Array, shape: Shape<T>): T {
  let value: unknown;
  try {
    const buffer = asBuffer(bytes);
    checkStructure(buffer);
    value = packr.unpack(buffer);
  } catch (error) {
    throw new MalformedError(error instanceof RangeError ? 'the data ends too soon' : messageOf(error));
  }
  return conform(value, shape);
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
