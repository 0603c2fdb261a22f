import type { Attributes } from '../../base/value.js';
import { excerpt, sqlError } from '../diagnostics.js';
import type { Expression, SortKey } from '../syntax.js';
import type { Datum } from '../values.js';
import type { Column } from './columns.js';
import type { Forms } from './expressions.js';
import type { Statement } from './parse.js';
import type { Entry, Layout } from './table.js';

export interface Grid {
  readonly columns: string[];
  readonly rows: readonly (readonly Datum[])[];
}

/** How one kind of query turns rows into entries, and entries into its result. Call both under `withinEffort`. */
export interface Plan {
  readonly unit: 'rows' | 'groups';
  readonly layout: Layout;
  /** The keys of GROUP BY and ORDER BY, with positions and aliases resolved. */
  readonly groupBy: readonly Expression[];
  readonly orderBy: readonly SortKey[];
  /** The names that stand for columns, not attributes, within HAVING and ORDER BY. */
  readonly aliases: ReadonlySet<string>;
  /** Of a row that has passed WHERE. */
  entryOf(row: Attributes): Entry;
  conclude(entries: readonly Entry[]): Grid;
}

export function windowOf<T>({ offset, limit }: Statement, rows: readonly T[]): T[] {
  return rows.slice(offset, offset + limit);
}

/** Rows that DISTINCT makes one could differ in any other key. */
export function checkDistinctOrder(
  text: string,
  columns: readonly Column[],
  keys: readonly SortKey[],
  forms: Forms,
): void {
  const selected = new Set(columns.map(({ expression }) => forms.of(expression)));
  const stray = keys.find(({ expression }) => !selected.has(forms.of(expression)))?.expression;
  if (!stray) return;
  const advice = `Select ${excerpt(text, stray)} too, or use GROUP BY in place of DISTINCT and sort by an aggregate.`;
  throw sqlError(text, stray.start, 'expected one of the columns: SELECT DISTINCT sorts by nothing else', advice);
}
