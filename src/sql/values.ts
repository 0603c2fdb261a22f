import type { Scalar, Value } from '../base/value.js';

/** A value, or NULL. */
export type Datum = Value | null;

/** Data that MessagePack carries unchanged. */
export type Plain = null | boolean | number | string | Uint8Array | readonly Plain[];

/** A set of types, one bit for each. Values of different types sort in the order of these bits. */
export type Types = number;
export const NULL: Types = 1;
export const BOOLEAN: Types = 2;
export const NUMBER: Types = 4;
export const TEXT: Types = 8;
export const BYTES: Types = 16;
export const LIST: Types = 32;
export const ANY_SCALAR: Types = BOOLEAN | NUMBER | TEXT | BYTES;
export const ANY_VALUE: Types = ANY_SCALAR | LIST;

/** Longer results are NULL, so that no expression can fill the memory. In UTF-16 units. */
export const MAX_TEXT_LENGTH = 64 * 1024;

export function typeOf(datum: Datum): Types {
  if (typeof datum === 'string') return TEXT;
  if (typeof datum === 'number') return NUMBER;
  if (typeof datum === 'boolean') return BOOLEAN;
  if (datum === null) return NULL;
  return datum instanceof Uint8Array ? BYTES : LIST;
}

export function isList(datum: Datum): datum is readonly Scalar[] {
  return Array.isArray(datum);
}

/** Wherever a list is expected, a single value stands for a list of one. */
export function elementsOf(value: Value): readonly Scalar[] {
  return isList(value) ? value : [value];
}

/** NULL for an overflow or a NaN. Also turns -0, which does not survive the wire, into 0. */
export function finite(number: number): number | null {
  return Number.isFinite(number) ? number + 0 : null;
}

/** A total order: by type, then within the type. */
export function compare(a: Value, b: Value): number {
  if (a === b) return 0;
  if (typeof a === 'string' && typeof b === 'string') return compareText(a, b);
  const byType = typeOf(a) - typeOf(b);
  if (byType !== 0) return byType;
  if (typeof a !== 'object' || typeof b !== 'object') return a < b ? -1 : 1;
  for (let i = 0; i < a.length && i < b.length; i++) {
    const order = compare(a[i] as Scalar, b[i] as Scalar);
    if (order !== 0) return order;
  }
  return a.length - b.length;
}

/** By code point, as PostgreSQL's "C" collation does. JavaScript's `<` puts emoji before U+E000. */
function compareText(a: string, b: string): number {
  const rank = (unit: number): number => (unit >= 0xd800 && unit < 0xe000 ? unit + 0x10000 : unit);
  for (let i = 0; i < a.length && i < b.length; i++) {
    if (a.charCodeAt(i) !== b.charCodeAt(i)) return rank(a.charCodeAt(i)) - rank(b.charCodeAt(i));
  }
  return a.length - b.length;
}

export function sortedSet<T extends Value>(values: readonly T[]): T[] {
  return values.toSorted(compare).filter((value, i, all) => i === 0 || compare(all[i - 1] as T, value) !== 0);
}

/** A text that equal scalars share and no others do. */
export function identityOf(value: Scalar): string {
  return `${typeOf(value)}:${value instanceof Uint8Array ? hexOf(value) : value}`;
}

export function hexOf(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('hex');
}

/** Half of a surrogate pair, which UTF-8 cannot carry. */
export const LONE_SURROGATE = /\p{Surrogate}/u;

/** At least the bytes that MessagePack needs. */
export function packedBytes(plain: Plain): number {
  if (typeof plain === 'number') return Number.isInteger(plain) && Math.abs(plain) < 0x8000 ? 3 : 9;
  if (plain === null || typeof plain === 'boolean') return 1;
  if (typeof plain === 'string') return withHeader(Buffer.byteLength(plain));
  if (plain instanceof Uint8Array) return withHeader(plain.length) + 1;
  let bytes = withHeader(plain.length) - plain.length;
  for (const element of plain) bytes += packedBytes(element);
  return bytes;
}

function withHeader(length: number): number {
  return length + (length < 16 ? 1 : length < 0x10000 ? 3 : 5);
}

export function isSamePlain(a: Plain, b: Plain): boolean {
  if (a === b) return true;
  if (a instanceof Uint8Array) return b instanceof Uint8Array && Buffer.compare(a, b) === 0;
  return Array.isArray(a) && Array.isArray(b) && a.length === b.length && a.every((x, i) => isSamePlain(x, b[i]));
}
