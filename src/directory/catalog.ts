import { createHash } from 'node:crypto';
import { BoundedMap } from '../base/bounded-map.js';
import { LIMITS } from '../base/limits.js';
import { depthOf, isWithin, ROOT } from '../base/path.js';
import { type Aggregation, compileAggregation } from '../sql/index.js';
import { compareText, type Table } from './table.js';

export interface Query {
  /** A hash of the SQL, under which rows carry its state. */
  readonly id: number;
  readonly name: string;
  readonly zone: string;
  readonly aggregation: Aggregation;
  /** Null for a query that agents start with. */
  readonly installedBy: string | null;
}

type Compiled = Pick<Query, 'id' | 'aggregation'>;

const compiled = new BoundedMap<string, Compiled>(2 * LIMITS.aggregations);

/** Throws a SqlError. */
export function compileQuery(sql: string): Compiled {
  return compiled.obtain(sql, () => ({
    aggregation: compileAggregation(sql),
    id: createHash('sha256').update(sql).digest().readUIntBE(0, 6),
  }));
}

/** The aggregation queries in force: those in the root's table, over those that agents start with. */
export class Catalog {
  readonly builtins: readonly Query[];
  readonly #root: Table;
  #queries: readonly Query[] = [];
  #builtAt = -1;

  constructor(root: Table, builtins: ReadonlyMap<string, string>) {
    this.#root = root;
    this.builtins = [...builtins].map(([name, sql]) => ({
      ...compileQuery(sql),
      name,
      zone: ROOT,
      installedBy: null,
    }));
  }

  get revision(): number {
    return this.#root.queryRevision;
  }

  /** From the widest zone to the narrowest, and then by name. */
  get queries(): readonly Query[] {
    if (this.#builtAt !== this.revision) {
      const installed = this.#installed();
      const isReplaced = (builtin: Query): boolean =>
        installed.some(({ name, zone }) => name === builtin.name && zone === ROOT);
      this.#queries = [...this.builtins.filter((builtin) => !isReplaced(builtin)), ...installed].sort(
        (a, b) => depthOf(a.zone) - depthOf(b.zone) || compareText(a.name, b.name) || compareText(a.zone, b.zone),
      );
      this.#builtAt = this.revision;
    }
    return this.#queries;
  }

  applyingTo(zone: string): Query[] {
    return this.queries.filter((query) => isWithin(zone, query.zone));
  }

  #installed(): Query[] {
    return this.#root.queries.flatMap(({ name, zone, sql, signer }) => {
      try {
        return sql === null ? [] : [{ ...compileQuery(sql), name, zone, installedBy: signer.path }];
      } catch {
        // A later release may have installed it. It is passed on, but gives no value here.
        return [];
      }
    });
  }
}
