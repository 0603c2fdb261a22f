// Paths ignore letter case, but in SQL they are text, which does not. So a file's /EU/Web1 would quietly match no host.
import { quoteText } from '../sql/diagnostics.js';
import type { Context } from './context.js';
import { FLEET_TABLES } from './fleet-tables.js';
import { typed } from './scope.js';
import type { Casing, Heading, Table } from './table.js';

const PATH_COLUMNS = ['path', 'zone', 'name'];

/** Gives a `casing` to the fleet's paths, and to the columns of files that spell one of them otherwise. */
export function withCasing(tables: ReadonlyMap<string, Table>): Map<string, Table> {
  const holdsPaths = (table: string, { name }: Heading): boolean =>
    FLEET_TABLES.has(table) && PATH_COLUMNS.includes(name);
  const paths = new Set(
    [...tables].flatMap(([table, { headings, rows }]) =>
      headings.flatMap((heading, i) => (holdsPaths(table, heading) ? rows.map((row) => row[i]) : [])),
    ),
  );
  const isMiscased = (cell: unknown): boolean =>
    typeof cell === 'string' && !paths.has(cell) && paths.has(cell.toLowerCase());

  return new Map(
    [...tables].map(([table, { headings, rows }]) => {
      const casingOf = (heading: Heading, i: number): Casing | undefined => {
        if (holdsPaths(table, heading)) return 'fleet';
        if (FLEET_TABLES.has(table) || paths.size === 0) return undefined;
        const row = rows.find((candidate) => isMiscased(candidate[i]));
        return row && { column: `${table}.${typed(heading.name)}`, example: String(row[i]) };
      };
      return [table, { headings: headings.map((heading, i) => ({ ...heading, casing: casingOf(heading, i) })), rows }];
    }),
  );
}

/** For two things that are compared as they are. */
export function warnOfCasing(a: Casing | undefined, b: Casing | undefined, context: Context): void {
  const other = a === 'fleet' ? b : b === 'fleet' ? a : undefined;
  if (typeof other !== 'object') return;
  const { column, example } = other;
  context.warn(
    `${column} has ${quoteText(example)}, which does not equal the fleet's ${quoteText(example.toLowerCase())}; ` +
      'put LOWER(...) around the column where it is compared',
  );
}
