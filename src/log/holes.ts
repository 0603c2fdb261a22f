import { BoundedMap } from '../base/bounded-map.js';
import { Deadline } from '../base/time.js';
import type { Clock } from '../base/world.js';
import type { Recovered } from '../cast/logs.js';
import { distinct } from '../directory/row.js';
import type { Peer } from '../transport/links.js';
import type { LogPlace } from '../transport/stream/place.js';
import type { Span } from '../transport/stream/spans.js';
import type { Locator } from './locator.js';
import type { LogReader } from './reader.js';

const MAX_HOLES_AT_ONCE = 16;
/** After an answer with no packets: the log may be a moment behind the stream, or a multicast is on its way. */
const HOLD_OFF_MS = 150;
const MAX_HELD_OFF = 4096;
/** A search crosses the fleet, so it is for holes that a log which is merely behind would have filled by now. */
const SEARCH_AFTER_MS = 1000;
/** Also the time between two searches. Several fit in the time for which a hole is waited for. */
const SEARCH_MS = 3000;
const FOUND_LASTS_MS = 15_000;
const MAX_FOUND = 64;
const MAX_SEARCHES = 256;

/** Fills the holes that live subscribers on this host find in a logged stream. They ask at every tick. */
export class Holes {
  readonly #clock: Clock;
  readonly #reader: LogReader;
  readonly #locator: Locator;
  /** By hole: when it first and last got no packets. */
  readonly #lacks = new BoundedMap<string, { readonly firstMs: number; readonly lastMs: number }>(MAX_HELD_OFF);
  /** By topic: the latest search for its keepers. */
  readonly #searches = new BoundedMap<string, { readonly atMs: number; found: readonly Peer[] }>(MAX_SEARCHES);

  constructor(clock: Clock, reader: LogReader, locator: Locator) {
    this.#clock = clock;
    this.#reader = reader;
    this.#locator = locator;
  }

  async recover(stream: string, topic: string, place: LogPlace, spans: readonly Span[]): Promise<Recovered> {
    const { graceMs = 0 } = place;
    const keepers = distinct([...place.keepers, ...this.#found(topic)]);
    const reads = spans
      .slice(0, MAX_HOLES_AT_ONCE)
      .map(async ([, from, to]): Promise<Pick<Recovered, 'packets' | 'expired'>> => {
        const key = `${stream} ${from}`;
        const earlier = this.#lacks.get(key);
        if (earlier && this.#clock.now() < earlier.lastMs + HOLD_OFF_MS) return { packets: [], expired: [] };
        const { packets, lack } = await this.#reader.read({ stream, from, to, keepers, graceMs });
        if (lack?.why === 'dropped') return { packets, expired: [[0, from, Math.min(to, lack.to ?? from)]] };
        if (lack) await this.#noteLack(key, topic);
        return { packets, expired: [] };
      });
    const found = await Promise.all(reads);
    return {
      packets: found.flatMap(({ packets }) => packets),
      expired: found.flatMap(({ expired }) => expired),
      skipped: [],
    };
  }

  /** A subscriber that was cut off has not heard of the keepers that came and went meanwhile. */
  async #noteLack(key: string, topic: string): Promise<void> {
    const nowMs = this.#clock.now();
    const firstMs = this.#lacks.get(key)?.firstMs ?? nowMs;
    this.#lacks.set(key, { firstMs, lastMs: nowMs });
    const last = this.#searches.get(topic);
    if (nowMs - firstMs < SEARCH_AFTER_MS || (last && nowMs - last.atMs < SEARCH_MS)) return;
    const search = { atMs: nowMs, found: this.#found(topic) };
    this.#searches.set(topic, search);
    const { keepers } = await this.#locator.locate([topic], new Deadline(this.#clock, SEARCH_MS));
    search.found = keepers.slice(0, MAX_FOUND);
  }

  #found(topic: string): readonly Peer[] {
    const search = this.#searches.get(topic);
    return search && this.#clock.now() - search.atMs < FOUND_LASTS_MS ? search.found : [];
  }
}
