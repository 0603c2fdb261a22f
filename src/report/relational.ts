// What alasql does for a report: it joins and groups. It is given these two statements and tables of integers,
// never the user's text or values, so neither its code generator nor its ideas of NULL and equality come into play.
// Its UNION and EXCEPT keep duplicates, and they and its outer joins take quadratic time, so those are built on top.
import { createHash } from 'node:crypto';
import { type Datum, hexOf, isList } from '../sql/values.js';
import { engine } from './alasql.js';
import type { SetOperation } from './syntax.js';
import type { Row } from './table.js';

const JOIN = 'SELECT l.id AS a, r.id AS b FROM ? AS l JOIN ? AS r ON l.k = r.k WHERE accepts(l.id, r.id)';
const GROUP = 'SELECT ARRAY(id) AS ids FROM ? GROUP BY k';

/** Longer keys are hashed: V8 hashes a very long text by its length alone, so a Map of them takes quadratic time. */
const MAX_KEY_LENGTH = 1024;

/** A compiled statement holds the state of its run, and a join's condition may run another join. */
const idle = { [JOIN]: [], [GROUP]: [] } as Record<typeof JOIN | typeof GROUP, ReturnType<typeof engine.compile>[]>;

function run<Result>(sql: keyof typeof idle, ...tables: { id: number; k: number }[][]): Result[] {
  const statement = idle[sql].pop() ?? engine.compile(sql);
  const result = statement(tables) as Result[];
  idle[sql].push(statement);
  return result;
}

/** A text that equal rows share and no others do. NULL equals NULL, as in GROUP BY. */
export function keyOf(row: Row): string {
  const plain = (datum: Datum = null): unknown =>
    datum instanceof Uint8Array ? { bytes: hexOf(datum) } : isList(datum) ? datum.map(plain) : datum;
  const key = JSON.stringify(row.map(plain));
  return key.length > MAX_KEY_LENGTH ? createHash('sha256').update(key).digest('base64') : key;
}

/** As `keyOf`, but none for a row with a NULL, which `=` matches with nothing. */
export function matchKeyOf(row: readonly Datum[]): string | undefined {
  return row.includes(null) ? undefined : keyOf(row);
}

export type Keys = readonly (string | undefined)[];

function numbered(keys: Keys, codes = new Map<string, number>()): { id: number; k: number }[] {
  return keys.flatMap((key, id) => {
    if (key === undefined) return [];
    if (!codes.has(key)) codes.set(key, codes.size + 1);
    return { id, k: codes.get(key) as number };
  });
}

/** The pairs of positions with equal keys that `accepts`. */
export function pairs(left: Keys, right: Keys, accepts: (a: number, b: number) => boolean): { a: number; b: number }[] {
  const codes = new Map<string, number>();
  const outer = engine.fn.accepts;
  engine.fn.accepts = accepts;
  try {
    return run(JOIN, numbered(left, codes), numbered(right, codes));
  } finally {
    engine.fn.accepts = outer ?? (() => false);
  }
}

/** How many pairs `pairs` would try. */
export function countPairs(left: Keys, right: Keys): number {
  const counts = new Map<string | undefined, number>();
  for (const key of right) if (key !== undefined) counts.set(key, (counts.get(key) ?? 0) + 1);
  return left.reduce((sum, key) => sum + (counts.get(key) ?? 0), 0);
}

export type Group<T> = [T, ...T[]];

/** The items with equal values, in their order. */
export function groups<T>(items: readonly T[], valuesOf: (item: T) => Row): Group<T>[] {
  if (items.length === 0) return [];
  const grouped = run<{ ids: number[] }>(GROUP, numbered(items.map((item) => keyOf(valuesOf(item)))));
  return grouped.map(({ ids }) => ids.map((id) => items[id]) as Group<T>);
}

export function distinct<T>(items: readonly T[], valuesOf: (item: T) => Row): T[] {
  return groups(items, valuesOf).map(([first]) => first);
}

export function combine({ kind, all }: SetOperation, left: readonly Row[], right: readonly Row[]): Row[] {
  const rows = [...left, ...right];
  if (kind === 'union') return all ? rows : distinct(rows, (row) => row);
  return groups([...rows.keys()], (id) => rows[id] as Row).flatMap((ids) => {
    const inLeft = ids.filter((id) => id < left.length).length;
    const inRight = ids.length - inLeft;
    const copies = all ? inLeft : Math.min(inLeft, 1);
    const kept = kind === 'intersect' ? Math.min(copies, inRight) : Math.max(copies - inRight, 0);
    return ids.slice(0, kept).map((id) => rows[id] as Row);
  });
}
