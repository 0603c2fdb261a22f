import { BloomFilter, bytesOf, filterIn } from '../base/bloom.js';
import { isScalar, isValue, type Scalar, type Value } from '../base/value.js';
import { type Accumulator, fitsInState, MAX_ELEMENTS } from './accumulator.js';
import { SIMPLIFIED_OR } from './content/sql-functions.js';
import { spend, weightOf } from './effort.js';
import { addExactly, approximate, type ExactSum, exactly, isExactSum } from './exact-sum.js';
import { isBitField, OPERATORS } from './operators.js';
import { compileOrdering, first, type Ordering, random } from './ranking.js';
import type { AggregateCall, AggregateName } from './syntax.js';
import { compare, elementsOf, finite, identityOf, sortedSet } from './values.js';

/** Sorting a list costs more than reading it. */
const STEPS_TO_SORT = 16;

function isCount(plain: unknown): plain is number {
  return Number.isSafeInteger(plain) && (plain as number) > 0;
}

/** An aggregate whose state is its result so far. It skips the values that `accepts` does not. */
function reducing<T extends Value>(
  accepts: (plain: unknown) => plain is T,
  combine: (a: T, b: T) => T,
): Accumulator<T> {
  return {
    lift: (value) => (accepts(value) ? value : undefined),
    merge: (states) => states.reduce(combine),
    finish: (state) => state,
    isState: accepts,
  };
}

function extreme(sign: number): Accumulator<Value> {
  return {
    ...reducing(isValue, (a, b) => (sign * compare(b, a) > 0 ? b : a)),
    isState: (plain) => isValue(plain) && fitsInState([plain]),
  };
}

const isBoolean = (plain: unknown): plain is boolean => typeof plain === 'boolean';

const COUNT: Accumulator<number> = { ...reducing(isCount, (a, b) => a + b), whenEmpty: 0, lift: () => 1 };

const SUM: Accumulator<ExactSum> = {
  lift: (value) => (typeof value === 'number' ? exactly(value) : undefined),
  merge: addExactly,
  finish: (sum) => finite(approximate(sum)),
  isState: isExactSum,
};

const AVG: Accumulator<readonly [sum: ExactSum, count: number]> = {
  lift: (value) => (typeof value === 'number' ? [exactly(value), 1] : undefined),
  merge: (states) => [addExactly(states.map(([sum]) => sum)), COUNT.merge(states.map(([, count]) => count))],
  finish: ([sum, count]) => finite(approximate(sum, count)),
  isState: (plain) => Array.isArray(plain) && plain.length === 2 && isExactSum(plain[0]) && isCount(plain[1]),
};

/** Stops once it has too many, so that a large table costs no more than a small one. */
function mergeSets<T extends Value>(sets: readonly (readonly T[])[]): T[] {
  let merged: T[] = [];
  for (const set of sets) if (merged.length <= MAX_ELEMENTS) merged = sortedSet([...merged, ...set]);
  return merged;
}

const UNION: Accumulator<readonly Scalar[]> = {
  lift(value) {
    spend(STEPS_TO_SORT * weightOf(value));
    return sortedSet(elementsOf(value));
  },
  merge: mergeSets,
  finish: (set) => set,
  isState: (plain) => Array.isArray(plain) && plain.every(isScalar) && fitsInState(plain),
};

const INTERSECTION: Accumulator<readonly Scalar[]> = {
  ...UNION,
  merge: (sets) =>
    sets.reduce((common, set) => {
      const present = new Set(set.map(identityOf));
      return common.filter((element) => present.has(identityOf(element)));
    }),
};

const COUNT_DISTINCT: Accumulator<readonly Value[]> = {
  whenEmpty: 0,
  lift: (value) => [value],
  merge: mergeSets,
  finish: (set) => set.length,
  isState: (plain) => Array.isArray(plain) && plain.every(isValue) && fitsInState(plain),
};

function isFilter(plain: unknown): plain is Uint8Array {
  return plain instanceof Uint8Array && filterIn(plain) !== undefined;
}

const BLOOM_UNION: Accumulator<Uint8Array> = {
  lift: (value) => (isFilter(value) ? BLOOM_UNION.merge([value]) : undefined),
  merge: (states) => bytesOf(BloomFilter.union(states.flatMap((bytes) => filterIn(bytes) ?? []))),
  finish: (bytes) => bytes,
  isState: isFilter,
};

const FIXED: Readonly<Record<Exclude<AggregateName, 'first' | 'random'>, Accumulator>> = {
  count: COUNT,
  sum: SUM,
  avg: AVG,
  min: extreme(-1),
  max: extreme(1),
  bool_and: reducing(isBoolean, (a, b) => a && b),
  bool_or: reducing(isBoolean, (a, b) => a || b),
  bit_and: reducing(isBitField, (a, b) => OPERATORS['&'](a, b) as number),
  bit_or: reducing(isBitField, (a, b) => OPERATORS['|'](a, b) as number),
  union: UNION,
  intersection: INTERSECTION,
  bloom_union: BLOOM_UNION,
  simplify: SIMPLIFIED_OR,
};

/** `ordering` is the query's ORDER BY, and `seed` the hash of its text. */
export function accumulatorFor(call: AggregateCall, ordering: Ordering, seed: () => number): Accumulator {
  if (call.name === 'first')
    return first(call.count, call.orderBy.length > 0 ? compileOrdering(call.orderBy) : ordering);
  if (call.name === 'random') return random(call.count, seed());
  return call.distinct ? COUNT_DISTINCT : FIXED[call.name];
}
