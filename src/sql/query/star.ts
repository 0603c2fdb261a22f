import { type Attributes, isValue } from '../../base/value.js';
import { compare, type Datum, type Plain } from '../values.js';
import { MAX_VALUES, tooLarge } from './bounds.js';
import { type Column, Headings } from './columns.js';
import type { Grid } from './plan.js';
import type { Cargo, Entry } from './table.js';

/** The path is in the entry's first cell already, and the others are for routers. */
const LEFT_OUT: ReadonlySet<string> = new Set(['path', 'topics', 'interest']);

/** What `*` adds to an entry: names and values in turn. */
export const ALL_ATTRIBUTES: Cargo = {
  isValid: (plain) =>
    Array.isArray(plain) &&
    plain.length % 2 === 0 &&
    plain.every((part, i) => (i % 2 === 0 ? typeof part === 'string' && !LEFT_OUT.has(part) : isValue(part))),
  merge: ([ofTheSameHost]) => ofTheSameHost as Plain,
};

export function attributesOf(row: Attributes): Plain {
  const flat: Plain[] = [];
  for (const [name, value] of row) if (!LEFT_OUT.has(name)) flat.push(name, value);
  return flat;
}

/** Inserts, before column `at`, each attribute that some entry has and that the query does not select by name. */
export function expandStar(
  at: number,
  columns: readonly Column[],
  rows: Grid['rows'],
  entries: readonly Entry[],
): Grid {
  const hosts = entries.map(readAttributes);
  const names = new Set(['path', ...hosts.flatMap((host) => [...host.keys()])]);
  const headings = new Headings();
  for (const { name, expression } of columns) {
    headings.claim(name);
    if (expression.kind === 'name' && expression.name === name) names.delete(name);
  }
  // Hosts that share no names would fill a square with NULLs.
  if (names.size * rows.length > MAX_VALUES) throw tooLarge('rows');
  const added = [...names].sort((a, b) => Number(b === 'path') - Number(a === 'path') || compare(a, b));
  const insert = <T>(named: readonly T[], more: readonly T[]): T[] => named.slice(0, at).concat(more, named.slice(at));
  return {
    columns: insert(
      columns.map(({ name }) => name),
      added.map((name) => headings.claim(name)),
    ),
    rows: rows.map((row, i) =>
      insert(
        row,
        added.map((name) => hosts[i]?.get(name) ?? null),
      ),
    ),
  };
}

function readAttributes(entry: Entry): Map<string, Datum> {
  const flat = entry.at(-1) as readonly Datum[];
  const attributes = new Map([['path', entry[0] as Datum]]);
  for (let i = 0; i < flat.length; i += 2) attributes.set(flat[i] as string, flat[i + 1] as Datum);
  return attributes;
}
