import { createHash } from 'node:crypto';
import { type BloomKey, bloomKey } from '../base/bloom.js';
import { BoundedMap } from '../base/bounded-map.js';
import { LIMITS } from '../base/limits.js';
import { compareNames } from '../base/order.js';
import { depthOf, isWithin, ROOT } from '../base/path.js';
import { type Aggregation, compileAggregation, compilePredicate, type Predicate } from '../sql/index.js';
import type { QueryRecord } from './records.js';
import type { Table } from './table.js';

export interface Query {
  /** A hash of the SQL, under which rows carry its state. */
  readonly id: number;
  readonly name: string;
  readonly zone: string;
  readonly aggregation: Aggregation;
  /** Null for a query that agents start with. */
  readonly installedBy: string | null;
}

/** A predicate whose bit each host sets in its Bloom filter while it holds (SelectCast §2.5). */
export interface NamedFilter {
  readonly name: string;
  readonly predicate: Predicate;
  readonly key: BloomKey;
  readonly installedBy: string;
}

/** The space keeps it apart from the topics, which share the Bloom filter. */
export function filterKeyOf(sql: string): BloomKey {
  return bloomKey(`where ${sql}`);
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

/** The queries and filters in force: those in the root's table, over those that agents start with. */
export class Catalog {
  readonly builtins: readonly Query[];
  readonly #root: Table;
  #queries: readonly Query[] = [];
  #filters: readonly NamedFilter[] = [];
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
    this.#build();
    return this.#queries;
  }

  /** By name. */
  get filters(): readonly NamedFilter[] {
    this.#build();
    return this.#filters;
  }

  applyingTo(zone: string): Query[] {
    return this.queries.filter((query) => isWithin(zone, query.zone));
  }

  #build(): void {
    if (this.#builtAt === this.revision) return;
    this.#builtAt = this.revision;
    const installed = this.#root.queries.flatMap((record) => (record.isFilter ? [] : queryOf(record)));
    const isReplaced = (builtin: Query): boolean =>
      installed.some(({ name, zone }) => name === builtin.name && zone === ROOT);
    this.#queries = [...this.builtins.filter((builtin) => !isReplaced(builtin)), ...installed].sort(
      (a, b) => depthOf(a.zone) - depthOf(b.zone) || compareNames(a.name, b.name) || compareNames(a.zone, b.zone),
    );
    this.#filters = this.#root.queries
      .flatMap((record) => (record.isFilter ? filterOf(record) : []))
      .sort((a, b) => compareNames(a.name, b.name));
  }
}

const queryOf = readOnce(compileQuery);
const filterOf = readOnce((sql) => ({ predicate: compilePredicate(sql), key: filterKeyOf(sql) }));

type Installed<T> = T & Pick<Query, 'name' | 'zone'> & { readonly installedBy: string };

/** What a record installs: one thing, or none. */
function readOnce<T>(compile: (sql: string) => T): (record: QueryRecord) => Installed<T>[] {
  const read = ({ name, zone, sql, signer }: QueryRecord): Installed<T>[] => {
    try {
      return sql === null ? [] : [{ ...compile(sql), name, zone, installedBy: signer.path }];
    } catch {
      // A later release may have installed it. It is passed on, but has no effect here.
      return [];
    }
  };
  const known = new WeakMap<QueryRecord, Installed<T>[]>();
  return (record) => {
    if (!known.has(record)) known.set(record, read(record));
    return known.get(record) as Installed<T>[];
  };
}
