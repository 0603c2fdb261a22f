import { isScalar, isValue, type Scalar, type Value } from '../base/value.js';
import { type Accumulator, fitsInState } from './accumulator.js';
import { spend, weightOf } from './effort.js';
import { compile, type Row } from './evaluate.js';
import { hash } from './functions.js';
import type { SortKey } from './syntax.js';
import { compare, type Datum, elementsOf, finite, identityOf, isSamePlain, packedBytes } from './values.js';

/** What one row contributes, and what ranks it. */
type Entry = readonly [path: string, keys: readonly Datum[], values: readonly Scalar[]];

export interface Direction {
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

interface Order extends Direction {
  /** Uptimes reach a zone by different routes, so they are only known to within the delays on the way. */
  readonly isUptime: boolean;
}

/** A compiled ORDER BY. */
export interface Ordering {
  readonly orders: readonly Order[];
  readonly keysOf: (row: Row) => Datum[];
}

const TIE_SECONDS = 0.5;
const DRIFT_SECONDS = 1;
/** With keys and paths. The values alone have the usual, lower bound. */
const MAX_ENTRIES_BYTES = 64 * 1024;

export function isBareUptime({ expression }: SortKey): boolean {
  return expression.kind === 'name' && expression.name === 'uptime';
}

export function directionOf({ descending, nulls }: SortKey): Direction {
  return { descending, nullsFirst: nulls ? nulls === 'first' : descending };
}

export function compileOrdering(orderBy: readonly SortKey[]): Ordering {
  const evaluators = orderBy.map((key) => compile(key.expression));
  return {
    orders: orderBy.map((key) => ({ ...directionOf(key), isUptime: isBareUptime(key) })),
    keysOf: (row) => evaluators.map((evaluate) => evaluate(row)),
  };
}

export function first(count: number, { orders, keysOf }: Ordering): Accumulator<readonly Entry[]> {
  return ranking(count, orders, (value, row) => [[pathOf(row), keysOf(row), elementsOf(value)]]);
}

/** The first by a hash, so the sample changes only as the rows do. */
export function random(count: number, seed: number): Accumulator<readonly Entry[]> {
  return ranking(count, [{ descending: false, nullsFirst: false, isUptime: false }], (value, row) =>
    elementsOf(value).map((element) => [
      pathOf(row),
      [hash(`${seed} ${pathOf(row)} ${identityOf(element)}`)],
      [element],
    ]),
  );
}

function pathOf(row: Row): string {
  return String(row.get('path'));
}

function ranking(
  count: number,
  orders: readonly Order[],
  entriesOf: (value: Value, row: Row) => Entry[],
): Accumulator<readonly Entry[]> {
  const best = (entries: readonly Entry[]): Entry[] => take(count, ranked(entries, orders, 0));
  const accumulator: Accumulator<readonly Entry[]> = {
    lift(value, row) {
      spend(weightOf(value));
      return elementsOf(value).length === 0 ? undefined : best(entriesOf(value, row));
    },
    merge: (states) => best(states.flat()),
    finish: valuesOf,
    isState(plain) {
      if (!Array.isArray(plain) || plain.length === 0 || plain.length > count) return false;
      if (!plain.every((entry) => isEntry(entry, orders.length, count))) return false;
      const values = valuesOf(plain);
      return values.length <= count && fitsInState(values) && packedBytes(plain) <= MAX_ENTRIES_BYTES;
    },
  };
  if (!orders.some((order) => order.isUptime)) return accumulator;

  const isUptime = (key: Datum | undefined, i: number): key is number =>
    typeof key === 'number' && !!orders[i]?.isUptime;
  const isSameEntry = ([path, keys, values]: Entry, other: Entry): boolean =>
    path === other[0] &&
    isSamePlain(values, other[2]) &&
    keys.every((key, i) => {
      const otherKey = other[1][i] ?? null;
      return isUptime(key, i) && isUptime(otherKey, i)
        ? Math.abs(key - otherKey) <= DRIFT_SECONDS
        : isSamePlain(key, otherKey);
    });
  return {
    ...accumulator,
    age: (entries, seconds) =>
      entries.map(([path, keys, values]) => [
        path,
        keys.map((key, i) => (isUptime(key, i) ? finite(key + seconds) : key)),
        values,
      ]),
    equivalent: (a, b) => a.length === b.length && a.every((entry, i) => isSameEntry(entry, b[i] as Entry)),
  };
}

function valuesOf(entries: readonly Entry[]): Scalar[] {
  return entries.flatMap(([, , values]) => values);
}

function isEntry(plain: unknown, keyCount: number, count: number): plain is Entry {
  if (!Array.isArray(plain) || plain.length !== 3) return false;
  const [path, keys, values] = plain;
  return (
    typeof path === 'string' &&
    Array.isArray(keys) &&
    keys.length === keyCount &&
    keys.every((key) => key === null || isValue(key)) &&
    Array.isArray(values) &&
    values.length > 0 &&
    values.length <= count &&
    values.every(isScalar)
  );
}

/**
 * Sorts by the key at `index`, and each run of ties by the keys after it, and last by path. "Nearly equal" is not
 * transitive, so it cannot go in a comparator: a run is whatever is tied with its own head.
 */
function* ranked(entries: readonly Entry[], orders: readonly Order[], index: number): Generator<Entry> {
  const order = orders[index];
  if (!order || entries.length === 1) {
    yield* entries.toSorted((a, b) => compare(a[0], b[0]) || compare(a[2], b[2]));
    return;
  }
  const keyOf = (entry: Entry): Datum => entry[1][index] ?? null;
  let run: Entry[] = [];
  for (const entry of entries.toSorted((a, b) => compareKeys(keyOf(a), keyOf(b), order))) {
    if (run[0] && !isTied(keyOf(run[0]), keyOf(entry), order)) {
      yield* ranked(run, orders, index + 1);
      run = [];
    }
    run.push(entry);
  }
  yield* ranked(run, orders, index + 1);
}

export function compareKeys(a: Datum, b: Datum, { descending, nullsFirst }: Direction): number {
  if (a === null || b === null) return (Number(a === null) - Number(b === null)) * (nullsFirst ? -1 : 1);
  return descending ? compare(b, a) : compare(a, b);
}

function isTied(a: Datum, b: Datum, order: Order): boolean {
  if (order.isUptime && typeof a === 'number' && typeof b === 'number') return Math.abs(a - b) <= TIE_SECONDS;
  return compareKeys(a, b, order) === 0;
}

/** The leading entries, cut to `count` values in all. */
function take(count: number, entries: Iterable<Entry>): Entry[] {
  const taken: Entry[] = [];
  let room = count;
  for (const [path, keys, values] of entries) {
    taken.push([path, keys, values.slice(0, room)]);
    room -= values.length;
    if (room <= 0) break;
  }
  return taken;
}
