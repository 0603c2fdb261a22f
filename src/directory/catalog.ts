import { createHash } from 'node:crypto';
import { type BloomKey, bloomKey } from '../base/bloom.js';
import { BoundedMap } from '../base/bounded-map.js';
import { LIMITS } from '../base/limits.js';
import { compareNames } from '../base/order.js';
import { depthOf, isWithin, overlaps, ROOT } from '../base/path.js';
import type { Log } from '../base/world.js';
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

type Placed = Pick<Query, 'name' | 'zone' | 'aggregation'>;

/** Another query that gives some zone an attribute of the same name. */
export function clashOf({ name, zone, aggregation }: Placed, queries: readonly Query[]) {
  const outputs = new Set(aggregation.outputs);
  for (const owner of queries) {
    if (owner.name === name || !overlaps(owner.zone, zone)) continue;
    const output = owner.aggregation.outputs.find((other) => outputs.has(other));
    if (output !== undefined) return { owner, output };
  }
  return undefined;
}

/** An installer refuses a clash that it knows of, but two admins can install before either hears of the other. */
export function warningsOnClash(query: Placed, queries: readonly Query[]): string[] {
  const clash = clashOf(query, queries);
  if (!clash) return [];
  return [
    `the aggregations "${query.name}" and "${clash.owner.name}" both have an output named "${clash.output}", so one hides the other: remove one, or rename its output with AS`,
  ];
}

/** The queries and filters in force: those in the root's table, over those that agents start with. */
export class Catalog {
  readonly builtins: readonly Query[];
  readonly #root: Table;
  readonly #log: Log;
  #queries: readonly Query[] = [];
  #filters: readonly NamedFilter[] = [];
  #builtAt = -1;

  constructor(root: Table, builtins: ReadonlyMap<string, string>, log: Log) {
    this.#root = root;
    this.#log = log;
    this.builtins = [...builtins].map(([name, sql]) => ({
      name,
      zone: ROOT,
      installedBy: null,
      ...compileQuery(sql),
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
    const known = new Set(this.#queries);
    const installed = this.#root.queries.flatMap((record) => (record.isFilter ? [] : queryOf(record)));
    const isReplaced = (builtin: Query): boolean =>
      installed.some(({ name, zone }) => name === builtin.name && zone === ROOT);
    this.#queries = [...this.builtins.filter((builtin) => !isReplaced(builtin)), ...installed].sort(
      (a, b) => depthOf(a.zone) - depthOf(b.zone) || compareNames(a.name, b.name) || compareNames(a.zone, b.zone),
    );
    this.#filters = this.#root.queries
      .flatMap((record) => (record.isFilter ? filterOf(record) : []))
      .sort((a, b) => compareNames(a.name, b.name));
    for (const query of installed.filter((one) => !known.has(one)))
      for (const warning of warningsOnClash(query, this.#queries)) this.#log('warn', warning);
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
