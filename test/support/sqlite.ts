import initSqlJs, { type Database } from 'sql.js';
import type { Value } from '../../src/base/value.js';
import { ATTRIBUTE_NAMES, type Host, rowOf } from './random-sql.js';

const SQL = await initSqlJs();

const HOSTS_IN_ZONE = `WITH hosts AS (SELECT * FROM fleet WHERE :zone = '/' OR instr(path || '/', :zone || '/') = 1)`;

/** SQLite, holding a fleet, as the judge of what a predicate or an aggregation should give. */
export class Oracle {
  readonly #database: Database = new SQL.Database();

  constructor(hosts: readonly Host[]) {
    const rows = hosts.map(rowOf);
    const names = [...new Set(['path', 'name', 'zone', ...ATTRIBUTE_NAMES, ...rows.flatMap((row) => [...row.keys()])])];
    // Columns have no declared type, so that SQLite converts nothing.
    this.#database.run(`PRAGMA case_sensitive_like = ON; CREATE TABLE fleet (${names.map((name) => `"${name}"`)})`);
    const insert = this.#database.prepare(`INSERT INTO fleet VALUES (${names.map(() => '?')})`);
    for (const row of rows) insert.run(names.map((name) => toCell(row.get(name))));
    insert.free();
  }

  /** The sorted paths of the hosts in `zone` for which the predicate is true. */
  select(predicate: string, zone = '/'): string[] {
    const [result] = this.#run(`SELECT path FROM hosts WHERE ${predicate} ORDER BY path`, zone);
    return result?.values.map(([path]) => path as string) ?? [];
  }

  /** The outputs that are not NULL, over the hosts in `zone`. A column named `x:json` is parsed and returned as `x`. */
  aggregate(query: string, zone = '/'): Record<string, Value> {
    const [{ columns, values }] = this.#run(query, zone);
    const outputs = columns.flatMap((column, i) => {
      const cell = values[0][i];
      const [name, format] = column.split(':');
      if (cell === null) return [];
      return [[name, format === 'json' ? JSON.parse(cell as string) : cell === 0 ? 0 : cell]]; // no -0
    });
    return Object.fromEntries(outputs);
  }

  close(): void {
    this.#database.close();
  }

  #run(query: string, zone: string) {
    return this.#database.exec(`${HOSTS_IN_ZONE} ${query}`, { ':zone': zone });
  }
}

function toCell(value: Value | undefined) {
  if (Array.isArray(value)) return JSON.stringify(value);
  return typeof value === 'boolean' ? Number(value) : ((value as string | number | Uint8Array | undefined) ?? null);
}
