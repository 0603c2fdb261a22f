import { LIMITS } from '../base/limits.js';
import { compareNames } from '../base/order.js';
import type { Clock } from '../base/world.js';
import {
  compareVersions,
  type DirectoryRecord,
  isRetainedEntry,
  type QueryRecord,
  RETENTION_MS,
  type Row,
  type Verdict,
  type Version,
} from './records.js';
import { RetainedSet } from './retained-set.js';
import { RevocationSet } from './revocation-set.js';

/** Room for every live child, and for a day of those that have failed or left. */
export const MAX_TABLE_RECORDS = 8 * LIMITS.zoneChildren;
const MAX_QUERY_RECORDS = 4 * LIMITS.aggregations;
const HASH_MODULUS = 2 ** 48;

/** A row with its standing. `gone` rows have left or been forgotten, and are kept only so that they stay so. */
export interface Entry {
  readonly row: Row;
  readonly verdict: Verdict | undefined;
  readonly state: 'alive' | 'failed' | 'gone';
  /** Outranked, and held only because a later row `keeps` it. Such a row is never alive. */
  readonly isKept: boolean;
  /** When this run of the row's signer came to have that state here, or last took over from another signer. */
  readonly sinceMs: number;
}

export function recordsOf({ row, verdict }: Entry): (Row | Verdict)[] {
  return verdict ? [row, verdict] : [row];
}

/**
 * The domain table of one zone (SelectCast §2.1). A child zone has one row as a rule, but several for as long as
 * several agents speak for it. Tables that have been given the same records hold the same ones, in whatever order.
 */
export class Table {
  readonly zone: string;
  /** Rises with every change to a row or a verdict. */
  revision = 0;
  /** Rises with every change to a query. */
  queryRevision = 0;
  /** The sum of the ids held. */
  hash = 0;
  /** Empty but in the root's table. Use `put` to add to them. */
  readonly retained: RetainedSet = new RetainedSet((added, removed) => this.#swap(added, removed));
  readonly revocations: RevocationSet = new RevocationSet((added, removed) => this.#swap(added, removed));
  readonly #clock: Clock;
  readonly #byId = new Map<number, DirectoryRecord>();
  /** By child, then by `slotOf`. */
  readonly #children = new Map<string, Map<Slot, Entry>>();
  readonly #queries = new Map<string, QueryRecord>();
  #sorted: readonly Entry[] | undefined;
  #live: readonly Row[] | undefined;

  constructor(zone: string, clock: Clock) {
    this.zone = zone;
    this.#clock = clock;
  }

  /** Sorted by path, then by signer. */
  get entries(): readonly Entry[] {
    this.#sorted ??= [...this.#children.values()]
      .flatMap((rows) => [...rows.values()])
      .sort(
        ({ row: a }, { row: b }) =>
          compareNames(a.path, b.path) ||
          compareNames(a.signer.path, b.signer.path) ||
          compareVersions(b.version, a.version),
      );
    return this.#sorted;
  }

  get liveRows(): readonly Row[] {
    this.#live ??= this.entries.filter(({ state }) => state === 'alive').map(({ row }) => row);
    return this.#live;
  }

  get queries(): QueryRecord[] {
    return [...this.#queries.values()];
  }

  /** Each row comes before its verdict. */
  get records(): DirectoryRecord[] {
    return [...this.#byId.values()];
  }

  byId(id: number): DirectoryRecord | undefined {
    return this.#byId.get(id);
  }

  entriesFor(child: string): Entry[] {
    return [...(this.#children.get(child)?.values() ?? [])];
  }

  entry(child: string, signer: string): Entry | undefined {
    return this.#children.get(child)?.get(signer);
  }

  isAlive(row: Row): boolean {
    const entry = this.entry(row.path, row.signer.path);
    return entry?.row === row && entry.state === 'alive';
  }

  /** The highest version of `signer`'s row for `child` that is held, or that another row has replaced. */
  latestVersion(child: string, signer: string): Version | undefined {
    const versions = this.entriesFor(child).flatMap(({ row }) => {
      if (row.signer.path === signer) return [row.version];
      return row.kind === 'zone' ? row.replaces.filter(([path]) => path === signer).map(([, version]) => version) : [];
    });
    return versions.sort(compareVersions).at(-1);
  }

  /** Returns whether the record was news. */
  put(record: DirectoryRecord): boolean {
    if (this.#byId.has(record.id)) return false;
    if (record.kind === 'query') return this.#putQuery(record);
    if (record.kind === 'revocation') return this.revocations.put(record);
    if (isRetainedEntry(record)) return this.retained.put(record);
    return record.kind === 'verdict' ? this.#putVerdict(record) : this.#putRow(record);
  }

  /** Takes out a record that it holds. Without its verdict, a row counts as alive until it is judged again. */
  drop(record: DirectoryRecord): void {
    if (!this.#byId.has(record.id)) return;
    if (record.kind === 'revocation') this.revocations.remove(record);
    else if (isRetainedEntry(record)) this.retained.remove(record);
    else if (record.kind === 'verdict') {
      const { row, isKept } = this.#accusedBy(record) as Entry;
      this.#set(row, undefined, isKept);
    } else if (record.kind !== 'query') this.#discard(record);
    else {
      this.#queries.delete(keyOf(record));
      this.#unindex(record);
      this.queryRevision++;
    }
  }

  expire(nowMs: number): void {
    this.retained.expire(nowMs);
    for (const { row } of this.entries) {
      if (nowMs - row.signedAtMs > RETENTION_MS) this.#discard(row);
    }
  }

  #putRow(row: Row): boolean {
    const held = this.entry(row.path, row.signer.path)?.row;
    const latest = this.latestVersion(row.path, row.signer.path);
    // Only two agents with one certificate can sign the same version twice.
    if (latest && (compareVersions(row.version, latest) || row.id - (held?.id ?? row.id)) <= 0) {
      if (!this.#isKept(row) || !this.#makeRoom()) return false;
      this.#set(row, undefined, true);
      return true;
    }
    if (!held && !this.#makeRoom()) return false;
    const before = this.entriesFor(row.path);
    for (const [signer, version] of row.kind === 'zone' ? row.replaces : []) {
      const replaced = this.entry(row.path, signer)?.row;
      if (replaced && compareVersions(replaced.version, version) <= 0) this.#remove(row.path, signer);
    }
    this.#set(row, undefined, false);
    this.#settleKept(before);
    return true;
  }

  /** Of `entries`, holds the outranked ones that some row keeps, and no others. */
  #settleKept(entries: readonly Entry[]): void {
    for (const { row, verdict, isKept } of entries) {
      if (isKept && !this.#isKept(row)) this.#remove(row.path, row.id);
      else if (!this.#byId.has(row.id) && this.#isKept(row)) this.#set(row, verdict, true);
    }
  }

  #isKept({ kind, path, id }: Row): boolean {
    const isKeeper = ({ row, isKept }: Entry): boolean => !isKept && row.kind === 'zone' && row.keeps.includes(id);
    return kind === 'zone' && this.entriesFor(path).some(isKeeper);
  }

  #accusedBy({ path, rowSigner, version }: Verdict): Entry | undefined {
    return this.entriesFor(path).find(
      ({ row }) => row.signer.path === rowSigner && compareVersions(row.version, version) === 0,
    );
  }

  #putVerdict(verdict: Verdict): boolean {
    const entry = this.#accusedBy(verdict);
    if (!entry) return false;
    const held = entry.verdict;
    if (held && (WEIGHT[verdict.finding] - WEIGHT[held.finding] || verdict.id - held.id) <= 0) return false;
    this.#set(entry.row, verdict, entry.isKept);
    return true;
  }

  #putQuery(query: QueryRecord): boolean {
    const held = this.#queries.get(keyOf(query));
    if (held && compareQueries(query, held) <= 0) return false;
    this.#unindex(held);
    this.#index(query);
    this.#queries.set(keyOf(query), query);
    if (this.#queries.size > MAX_QUERY_RECORDS) {
      // The oldest tombstone goes first.
      const [dropped] = this.queries.sort((a, b) => Number(!!a.sql) - Number(!!b.sql) || compareQueries(a, b));
      if (dropped) this.#queries.delete(keyOf(dropped));
      this.#unindex(dropped);
      if (dropped === query) return false;
    }
    this.queryRevision++;
    return true;
  }

  #makeRoom(): boolean {
    if (this.#byId.size - this.retained.size - this.revocations.size < MAX_TABLE_RECORDS) return true;
    const [oldest] = this.entries
      .filter(({ state }) => state !== 'alive')
      .sort((a, b) => a.row.signedAtMs - b.row.signedAtMs);
    if (oldest) this.#discard(oldest.row);
    return oldest !== undefined;
  }

  #set(row: Row, verdict: Verdict | undefined, isKept: boolean): void {
    const slot = slotOf(row, isKept);
    const [held, state] = [this.#children.get(row.path)?.get(slot), stateOf(row, verdict, isKept)];
    const sinceMs = held?.state === state && continues(row, held.row) ? held.sinceMs : this.#clock.now();
    const entry: Entry = { row, verdict, state, isKept, sinceMs };
    // Most changes are a new version in the same place, which spares sorting again.
    const sorted = held && this.#sorted?.with(this.#sorted.indexOf(held), entry);
    this.#remove(row.path, slot);
    const rows = this.#children.get(row.path) ?? new Map<Slot, Entry>();
    this.#children.set(row.path, rows.set(slot, entry));
    this.#sorted = sorted;
    this.#index(row);
    if (verdict) this.#index(verdict);
  }

  /** Takes out a row, and those that only it has kept. */
  #discard(row: Row): void {
    const entry = this.entriesFor(row.path).find((held) => held.row.id === row.id);
    if (entry) this.#remove(row.path, slotOf(row, entry.isKept));
    this.#settleKept(this.entriesFor(row.path));
  }

  #remove(child: string, slot: Slot): void {
    const rows = this.#children.get(child);
    this.#unindex(rows?.get(slot)?.row);
    this.#unindex(rows?.get(slot)?.verdict);
    rows?.delete(slot);
    if (rows?.size === 0) this.#children.delete(child);
    this.#sorted = this.#live = undefined;
    this.revision++;
  }

  #swap(added: DirectoryRecord | undefined, removed: DirectoryRecord | undefined): void {
    this.#unindex(removed);
    if (added) this.#index(added);
  }

  #index(record: DirectoryRecord): void {
    this.#byId.set(record.id, record);
    this.hash = (this.hash + record.id) % HASH_MODULUS;
  }

  #unindex(record: DirectoryRecord | undefined): void {
    if (record && this.#byId.delete(record.id)) this.hash = (this.hash - record.id + HASH_MODULUS) % HASH_MODULUS;
  }
}

const WEIGHT: Record<Verdict['finding'], number> = { unwitnessed: 0, failed: 1, forgotten: 2 };

/** A takeover may have brought in a part of the zone that has lived apart. */
function continues(row: Row, earlier: Row): boolean {
  const takeovers = (of: Row): string => (of.kind === 'zone' ? of.replaces.join() : '');
  return row.version[1] === earlier.version[1] && takeovers(row) === takeovers(earlier);
}

type Slot = string | number;

/** A signer has one row for a child, beside any that are kept. */
function slotOf(row: Row, isKept: boolean): Slot {
  return isKept ? row.id : row.signer.path;
}

export function stateOf(row: Row, verdict: Verdict | undefined, isKept = false): Entry['state'] {
  if (verdict?.finding === 'forgotten' || (row.kind === 'host' ? row.left : !row.summary)) return 'gone';
  // The last host to leave a zone signs a row of size 0, which still describes the hosts that had failed.
  return verdict || isKept || (row.kind === 'zone' && row.size === 0) ? 'failed' : 'alive';
}

function keyOf(query: QueryRecord): string {
  return `${query.isFilter} ${query.zone} ${query.name}`;
}

function compareQueries(a: QueryRecord, b: QueryRecord): number {
  return (
    a.counter - b.counter ||
    compareNames(a.signer.path, b.signer.path) ||
    a.signer.issue - b.signer.issue ||
    a.id - b.id
  );
}
