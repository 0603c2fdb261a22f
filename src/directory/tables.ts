import { childToward, isWithin, zonesAbove } from '../base/path.js';
import type { Clock } from '../base/world.js';
import { tableOf } from './record-format.js';
import type { DirectoryRecord } from './records.js';
import { Table } from './table.js';

/** How long a record is passed on unasked. After that, tables are compared first. */
const NEWS_MS = 2000;
const MAX_NEWS = 256;

export interface News {
  readonly serial: number;
  readonly record: DirectoryRecord;
  /** Whatever brought it, so that it is not sent straight back. */
  readonly source: object | undefined;
}

/** The tables that an agent holds: one for each zone on its path, indexed by depth. */
export class Tables {
  readonly path: string;
  readonly all: readonly Table[];
  /** Whether a record's signer has been revoked. */
  isBarred: (record: DirectoryRecord) => boolean = () => false;
  readonly #clock: Clock;
  readonly #listeners = new Set<() => void>();
  #news: News[] = [];
  #lastSerial = 0;

  constructor(path: string, clock: Clock) {
    this.path = path;
    this.all = zonesAbove(path).map((zone) => new Table(zone));
    this.#clock = clock;
  }

  get root(): Table {
    return this.at(0);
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
    const taken = records.filter((record) => !this.isBarred(record) && this.of(tableOf(record))?.put(record));
    if (taken.length === 0) return false;
    for (const record of taken) this.#news.push({ serial: ++this.#lastSerial, record, source });
    if (this.#news.length > 2 * MAX_NEWS || !this.#isNews(this.#news[0] as News)) this.#news = this.newsAfter(0);
    this.#changed();
    return true;
  }

  /** Of the latest news. */
  get lastSerial(): number {
    return this.#lastSerial;
  }

  /** Records that were signed a moment ago, in order of arrival. */
  newsAfter(serial: number): News[] {
    return this.#news.filter((news) => news.serial > serial && this.#isNews(news)).slice(-MAX_NEWS);
  }

  drop(isDoomed: (record: DirectoryRecord) => boolean): void {
    const doomed = this.all.flatMap(({ records }) => records.filter(isDoomed));
    for (const record of doomed) this.of(tableOf(record))?.drop(record);
    if (doomed.length > 0) this.#changed();
  }

  expire(): void {
    for (const table of this.all) table.expire(this.#clock.now());
    this.#news = this.newsAfter(0);
  }

  onChange(listener: () => void): void {
    this.#listeners.add(listener);
  }

  #isNews({ record }: News): boolean {
    return record.signedAtMs > this.#clock.now() - NEWS_MS && this.byId(record.id) !== undefined;
  }

  #changed(): void {
    for (const listener of this.#listeners) listener();
  }
}
