import type { Clock } from '../base/world.js';
import { type Patch, patchBetween } from './record-wire.js';
import type { DirectoryRecord } from './records.js';

/** How long a record is passed on unasked. After that, tables are compared first. */
const NEWS_MS = 2000;
const MAX_NEWS = 256;

export interface NewsItem {
  readonly serial: number;
  readonly record: DirectoryRecord;
  /** Whose table it is in. */
  readonly zone: string;
  /** Whatever brought it, so that it is not sent straight back. */
  readonly source: object | undefined;
  /** For a peer that has had the news up to `serial`, if it is likely to hold the version before. */
  patchFor(serial: number): Patch | undefined;
}

/** The records that were signed a moment ago and are still held, in order of arrival. */
export class News {
  lastSerial = 0;
  readonly #clock: Clock;
  readonly #isHeld: (record: DirectoryRecord) => boolean;
  #items: NewsItem[] = [];

  constructor(clock: Clock, isHeld: (record: DirectoryRecord) => boolean) {
    this.#clock = clock;
    this.#isHeld = isHeld;
  }

  /** `previous` is the version that `record` has replaced. */
  add(record: DirectoryRecord, zone: string, source: object | undefined, previous: DirectoryRecord | undefined): void {
    const serial = ++this.lastSerial;
    if (!this.#isRecent(record)) return;
    const previousSerial = previous && this.#isRecent(previous) ? this.#serialOf(previous) : 0;
    let patch: Patch | undefined;
    const patchFor = (sentSerial: number): Patch | undefined => {
      if (sentSerial < previousSerial) return undefined;
      if (previous) [patch, previous] = [patchBetween(previous, record), undefined];
      return patch;
    };
    this.#items.push({ serial, record, zone, source, patchFor });
    if (this.#items.length > 2 * MAX_NEWS || !this.#isRecent((this.#items[0] as NewsItem).record)) this.prune();
  }

  after(serial: number): NewsItem[] {
    if (serial >= this.lastSerial) return [];
    const isNews = (item: NewsItem): boolean =>
      item.serial > serial && this.#isRecent(item.record) && this.#isHeld(item.record);
    return this.#items.filter(isNews).slice(-MAX_NEWS);
  }

  prune(): void {
    this.#items = this.after(0);
  }

  #isRecent({ signedAtMs }: DirectoryRecord): boolean {
    return signedAtMs > this.#clock.now() - NEWS_MS;
  }

  /** One that has been pruned may have come at any time so far. */
  #serialOf(record: DirectoryRecord): number {
    return this.#items.findLast((item) => item.record === record)?.serial ?? this.lastSerial - 1;
  }
}
