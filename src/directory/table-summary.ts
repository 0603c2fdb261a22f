import { hashOf } from '../base/hash.js';
import { mergeSummaries, type Summary } from '../sql/index.js';
import type { Row } from './records.js';
import { gistOf, summaryOf } from './row.js';
import type { Table } from './table.js';

/** A larger table is merged in this many groups, so that one row's change costs a fraction of the whole. */
const GROUPS = 32;

interface Merged {
  readonly gist: string;
  readonly summary: Summary;
}

const merged = new WeakMap<Table, { whole?: Merged; readonly groups: (Merged | undefined)[] }>();

/** Of every live and failed host in the table's zone. */
export function summaryOfTable(table: Table): Summary {
  const rows = table.entries.filter(({ state }) => state !== 'gone').map(({ row }) => row);
  const cache = merged.get(table) ?? { groups: [] };
  merged.set(table, cache);
  cache.whole = reuse(cache.whole, rows, () => {
    if (rows.length <= GROUPS) return mergeRows(rows);
    const groups = Array.from({ length: GROUPS }, (): Row[] => []);
    for (const row of rows) groups[hashOf(row.path) % GROUPS]?.push(row);
    return mergeSummaries(
      groups.map((group, at) => {
        cache.groups[at] = reuse(cache.groups[at], group, () => mergeRows(group));
        return cache.groups[at].summary;
      }),
    );
  });
  return cache.whole.summary;
}

function reuse(known: Merged | undefined, rows: readonly Row[], merge: () => Summary): Merged {
  const gist = rows.map(gistOf).join();
  return known?.gist === gist ? known : { gist, summary: merge() };
}

function mergeRows(rows: readonly Row[]): Summary {
  return mergeSummaries(rows.flatMap((row) => summaryOf(row) ?? []));
}
