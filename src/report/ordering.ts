import type { SortKey } from '../sql/syntax.js';
import { compare } from '../sql/values.js';
import type { Row } from './table.js';

/** Sorts by the cells at `index`. NULL is the largest value, as in PostgreSQL. */
export function sorted(rows: readonly Row[], keys: readonly (SortKey & { index: number })[]): readonly Row[] {
  if (keys.length === 0) return rows;
  return rows.toSorted((a, b) => {
    for (const { index, descending, nulls } of keys) {
      const [x, y] = [a[index] ?? null, b[index] ?? null];
      if (x === y) continue;
      const nullsFirst = nulls ? nulls === 'first' : descending;
      if (x === null || y === null) return (x === null) === nullsFirst ? -1 : 1;
      const order = compare(x, y);
      if (order !== 0) return descending ? -order : order;
    }
    return 0;
  });
}
