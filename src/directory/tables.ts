import { childToward, isWithin, zonesAbove } from '../base/path.js';
import type { Clock } from '../base/world.js';
import { News } from './news.js';
import { tableOf } from './record-format.js';
import type { DirectoryRecord } from './records.js';
import { Table } from './table.js';

/** The tables that an agent holds: one for each zone on its path, indexed by depth. */
export class Tables {
  readonly path: string;
  readonly all: readonly Table[];
  readonly news: News;
  /** Whether a record's signer has been revoked. */
  isBarred: (record: DirectoryRecord) => boolean = () => false;
  readonly #clock: Clock;
  readonly #listeners = new Set<() => void>();

  constructor(path: string, clock: Clock) {
    this.path = path;
    this.all = zonesAbove(path).map((zone) => new Table(zone, clock));
    this.news = new News(clock, (record) => this.byId(record.id) !== undefined);
    this.#clock = clock;
  }

  get root(): Table {
    return this.at(0);
  }

  /** Rises with every change to a row or a verdict. */
  get revision(): number {
    return this.all.reduce((sum, table) => sum + table.revision, 0);
  }

  /** The depth of the table that holds the host's own row. */
  get leafDepth(): number {
    return this.all.length - 1;
  }

  at(depth: number): Table {
    const table = this.all[depth];
    if (!table) throw new RangeError(`${this.path} has no table at depth ${depth}`);
    return table;
  }

  /** -1 when the zone is not on this agent's path. */
  depthOf(zone: string): number {
    return this.all.findIndex((table) => table.zone === zone);
  }

  of(zone: string): Table | undefined {
    return this.all[this.depthOf(zone)];
  }

  /** The child, in the table at `depth`, that is or holds this host. */
  ownChild(depth: number): string {
    return this.all[depth + 1]?.zone ?? childToward(this.at(depth).zone, this.path);
  }

  /** The tables that the host at `path` holds too. */
  sharedWith(path: string): Table[] {
    return this.all.filter(({ zone }) => path !== zone && isWithin(path, zone));
  }

  byId(id: number): DirectoryRecord | undefined {
    for (const table of this.all) {
      const record = table.byId(id);
      if (record) return record;
    }
    return undefined;
  }

  /** Takes records that have been verified. Returns whether any was news. */
  put(records: readonly DirectoryRecord[], source?: object): boolean {
    const serialBefore = this.news.lastSerial;
    for (const record of records) {
      const table = this.isBarred(record) ? undefined : this.of(tableOf(record));
      const isRow = record.kind === 'host' || record.kind === 'zone';
      const previous = isRow ? table?.entry(record.path, record.signer.path)?.row : undefined;
      if (table?.put(record)) this.news.add(record, table.zone, source, previous);
    }
    if (this.news.lastSerial === serialBefore) return false;
    this.#changed();
    return true;
  }

  drop(isDoomed: (record: DirectoryRecord) => boolean): void {
    const doomed = this.all.flatMap(({ records }) => records.filter(isDoomed));
    for (const record of doomed) this.of(tableOf(record))?.drop(record);
    if (doomed.length > 0) this.#changed();
  }

  expire(): void {
    for (const table of this.all) table.expire(this.#clock.now());
    this.news.prune();
  }

  onChange(listener: () => void): void {
    this.#listeners.add(listener);
  }

  #changed(): void {
    for (const listener of this.#listeners) listener();
  }
}
