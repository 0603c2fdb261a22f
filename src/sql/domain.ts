import { BloomFilter, type BloomKey, bloomKey } from '../base/bloom.js';
import { BoundedMap } from '../base/bounded-map.js';
import type { Scalar } from '../base/value.js';
import {
  ANY_SCALAR,
  ANY_VALUE,
  compare,
  type Datum,
  elementsOf,
  identityOf,
  isList,
  LIST,
  NULL,
  packedBytes,
  sortedSet,
  type Types,
  typeOf,
} from './values.js';

/**
 * What an attribute or an expression may be, over a set of hosts. It may allow too much, but never too little.
 * The optional fields each restrict the *contents*: the values that are scalars, and the elements of those that are
 * lists. A missing field restricts nothing.
 */
export interface Domain {
  /** Includes NULL if some host may lack a value. */
  readonly types: Types;
  readonly elementTypes: Types;
  /** In the total order of `compare`. */
  readonly lowest?: Scalar | undefined;
  readonly highest?: Scalar | undefined;
  /** Sorted and distinct. */
  readonly values?: readonly Scalar[] | undefined;
  readonly filter?: BloomFilter | undefined;
}

export const MAX_VALUES = 32;
const MAX_VALUES_BYTES = 256;
export const MAX_DOMAIN_BYTES = 2048;
const MAX_BOUND_LENGTH = 64;
/** A round bound on numbers is off by at most a quarter of their range. */
const ROUND_BOUND_BITS = 3;
const MIN_FILTER_BYTES = 16;
/** A filter that is fuller than this is not worth its bytes. */
const MAX_FALSE_POSITIVE_RATE = 0.5;

export const ABSENT: Domain = listing(NULL, 0, []);
export const ANYTHING: Domain = ofTypes(ANY_VALUE | NULL);

export function ofTypes(types: Types): Domain {
  return { types, elementTypes: types & LIST ? ANY_SCALAR : 0 };
}

export function listing(types: Types, elementTypes: Types, contents: readonly Scalar[]): Domain {
  const values = sortedSet(contents);
  return { types, elementTypes, lowest: values[0], highest: values.at(-1), values };
}

export function domainOf(data: readonly Datum[]): Domain {
  const typesOf = (some: readonly Datum[]): Types => some.reduce<Types>((types, datum) => types | typeOf(datum), 0);
  const contents = data.flatMap((datum) => (datum === null ? [] : elementsOf(datum)));
  return listing(typesOf(data), typesOf(data.filter(isList).flat()), contents);
}

export function contentTypes(domain: Domain): Types {
  return (domain.types & ANY_SCALAR) | domain.elementTypes;
}

export function mayContain(domain: Domain, value: Scalar): boolean {
  const { lowest, highest, values, filter } = domain;
  if (!(contentTypes(domain) & typeOf(value))) return false;
  if (lowest !== undefined && compare(value, lowest) < 0) return false;
  if (highest !== undefined && compare(value, highest) > 0) return false;
  if (values) return values.some((known) => compare(known, value) === 0);
  return !filter || filter.has(keyOf(value));
}

const MAX_CACHED_IDENTITY_LENGTH = 128;
const keys = new BoundedMap<string, BloomKey>(16_384);

/** Tables are merged again at every change, and mostly hold the same values as before. */
export function keyOf(value: Scalar): BloomKey {
  const identity = identityOf(value);
  return identity.length > MAX_CACHED_IDENTITY_LENGTH
    ? bloomKey(identity)
    : keys.obtain(identity, () => bloomKey(identity));
}

/** Allows whatever any of the domains allows. */
export function unite(domains: readonly Domain[]): Domain {
  const types = domains.reduce((all, domain) => all | domain.types, 0);
  const elementTypes = domains.reduce((all, domain) => all | domain.elementTypes, 0);
  const filled = domains.filter(contentTypes);
  const listed = filled.flatMap((domain) => domain.values ?? []);
  const unlisted = filled.filter((domain) => !domain.values);
  if (unlisted.length === 0) return listing(types, elementTypes, listed);

  const filters = unlisted.flatMap((domain) => domain.filter ?? []);
  return {
    types,
    elementTypes,
    lowest: outermost(
      filled.map((domain) => domain.lowest),
      -1,
    ),
    highest: outermost(
      filled.map((domain) => domain.highest),
      1,
    ),
    filter:
      filters.length === unlisted.length
        ? BloomFilter.union([...filters, BloomFilter.of(listed.map(keyOf))], MAX_DOMAIN_BYTES)
        : undefined,
  };
}

function outermost(bounds: readonly (Scalar | undefined)[], sign: number): Scalar | undefined {
  return bounds.reduce((a, b) => (a === undefined || b === undefined ? undefined : sign * compare(a, b) > 0 ? a : b));
}

/** Says less, so as to take about `allowanceBytes` at most. With none, only the types are left. */
export function shrink(domain: Domain, allowanceBytes: number): Domain {
  const { types, elementTypes, values } = domain;
  if (allowanceBytes === 0) return { types, elementTypes };
  const valuesBytes = Math.min(allowanceBytes, MAX_VALUES_BYTES);
  if (values && values.length <= MAX_VALUES && packedBytes(values) <= valuesBytes) return domain;

  const boundLength = Math.min(MAX_BOUND_LENGTH, allowanceBytes / 4);
  const lowest = clipDown(domain.lowest, boundLength);
  const highest = clipUp(domain.highest, boundLength);
  const filterBytes = allowanceBytes - packedBytes([lowest ?? null, highest ?? null]);
  const whole = filterBytes < MIN_FILTER_BYTES ? undefined : values ? BloomFilter.of(values.map(keyOf)) : domain.filter;
  const filter = whole && BloomFilter.union([whole], filterBytes);
  const useful = filter && filter.falsePositiveRate <= MAX_FALSE_POSITIVE_RATE;
  return { types, elementTypes, lowest, highest, filter: useful ? filter : undefined };
}

/** Moves the bounds outwards, to where values like those between them seldom pass them. */
export function withRoundBounds(domain: Domain): Domain {
  const { lowest, highest } = domain;
  if (typeof lowest === 'string' && typeof highest === 'string' && lowest !== highest) {
    const others = [...highest];
    const shared = [...lowest, ''].findIndex((character, at) => character !== others[at]);
    return { ...domain, lowest: clipDown(lowest, shared), highest: clipUp(highest, shared) };
  }
  if (typeof lowest !== 'number' || typeof highest !== 'number') return domain;
  const step = 2 ** Math.ceil(Math.log2(highest - lowest) - ROUND_BOUND_BITS);
  const [down, up] = [Math.floor(lowest / step) * step + 0, Math.ceil(highest / step) * step + 0];
  const holds = down <= lowest && up >= highest && Number.isFinite(up - down);
  return holds ? { ...domain, lowest: down, highest: up } : domain;
}

/** A prefix is never above the whole. */
function clipDown(bound: Scalar | undefined, length: number): Scalar | undefined {
  if (typeof bound === 'string' && bound.length > length)
    return [...bound.slice(0, 2 * length)].slice(0, length).join('');
  return bound instanceof Uint8Array && bound.length > length ? Uint8Array.from(bound.subarray(0, length)) : bound;
}

/** A prefix followed by the last character of all is almost always above it. */
function clipUp(bound: Scalar | undefined, length: number): Scalar | undefined {
  if (bound instanceof Uint8Array && bound.length > length) return undefined;
  if (typeof bound !== 'string' || bound.length <= length) return bound;
  const clipped = `${clipDown(bound, length)}\u{10ffff}`;
  return compare(clipped, bound) >= 0 ? clipped : undefined;
}
