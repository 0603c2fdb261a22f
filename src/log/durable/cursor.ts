import type { Clock } from '../../base/world.js';
import { distinct } from '../../directory/row.js';
import type { Peer } from '../../transport/links.js';
import type { SourceWatch } from '../../transport/receiver/source-watch.js';
import type { Listed } from '../inventory.js';

/** One that has been replaced keeps its part, so a long stream has many. */
const MAX_KEEPERS = 256;
const FIRST_RETRY_MS = 10;
const MAX_RETRY_MS = 2000;

/** One subscriber's place in one logged stream. */
export class Cursor {
  readonly stream: string;
  readonly topic: string;
  readonly from: string;
  readonly rank: readonly [number, number];
  /** Everything before this has been passed to the subscriber. */
  next: number;
  /** The stream is known to have got this far. */
  known = 0;
  /** Only a stream whose predecessors have been looked for is read. */
  standing: 'new' | 'vetting' | 'vetted' = 'new';
  /** From here on, routers have known of the subscription. */
  liveFrom: number | undefined;
  keepers: readonly Peer[] = [];
  /** Since when reading has got nowhere, and since when every keeper has said that it lacks the next message. */
  stalledSinceMs: number | undefined;
  unloggedSinceMs: number | undefined;
  /** When a read last brought nothing. */
  failedAtMs = 0;
  retryAtMs = 0;
  /** Only of a stream that has been heard live. */
  watch: SourceWatch | undefined;
  #epoch = -1;
  #retryMs = FIRST_RETRY_MS;

  constructor({ stream, topic, from, rank }: Pick<Listed, 'stream' | 'topic' | 'from' | 'rank'>, next: number) {
    this.stream = stream;
    this.topic = topic;
    this.from = from;
    this.rank = rank;
    this.next = next;
  }

  get isBehind(): boolean {
    return this.next < this.known;
  }

  /** Whether its publisher opened it, on the same topic, before `other`. */
  precedes(other: Cursor): boolean {
    return (
      this.from === other.from &&
      this.topic === other.topic &&
      (this.rank[0] - other.rank[0] || this.rank[1] - other.rank[1]) < 0
    );
  }

  /** The source's word on its keepers goes first. Earlier ones may be the only ones with its earlier part. */
  appointed(epoch: number, keepers: readonly Peer[]): void {
    if (epoch <= this.#epoch) return;
    this.#epoch = epoch;
    this.keepers = distinct([...keepers, ...this.keepers]).slice(0, MAX_KEEPERS);
  }

  foundAt(keeper: Peer): void {
    const others = this.keepers.filter(({ path }) => path !== keeper.path);
    const isKnown = others.length < this.keepers.length;
    this.keepers = isKnown
      ? this.keepers.map((other) => (other.path === keeper.path ? keeper : other))
      : [...others.slice(0, MAX_KEEPERS - 1), keeper];
  }

  moveTo(next: number): void {
    this.next = next;
    this.stalledSinceMs = undefined;
    this.unloggedSinceMs = undefined;
    [this.retryAtMs, this.#retryMs] = [0, FIRST_RETRY_MS];
  }

  backOff(clock: Clock): void {
    this.stalledSinceMs ??= clock.now();
    this.retryAtMs = clock.now() + this.#retryMs;
    this.#retryMs = Math.min(2 * this.#retryMs, MAX_RETRY_MS);
  }
}
