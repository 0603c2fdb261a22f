import { BoundedMap } from '../base/bounded-map.js';
import type { Clock } from '../base/world.js';
import type { Recovered } from '../cast/logs.js';
import type { LogPlace } from '../transport/stream/place.js';
import type { Span } from '../transport/stream/spans.js';
import type { LogReader } from './reader.js';

const MAX_HOLES_AT_ONCE = 16;
/** After an answer with no packets: the log may be a moment behind the stream, or a multicast is on its way. */
const HOLD_OFF_MS = 150;
const MAX_HELD_OFF = 4096;

/** Fills the holes that live subscribers on this host find in a logged stream. They ask at every tick. */
export class Holes {
  readonly #clock: Clock;
  readonly #reader: LogReader;
  readonly #heldOffUntilMs = new BoundedMap<string, number>(MAX_HELD_OFF);

  constructor(clock: Clock, reader: LogReader) {
    this.#clock = clock;
    this.#reader = reader;
  }

  async recover(stream: string, { keepers, graceMs = 0 }: LogPlace, spans: readonly Span[]): Promise<Recovered> {
    const reads = spans
      .slice(0, MAX_HOLES_AT_ONCE)
      .map(async ([, from, to]): Promise<Pick<Recovered, 'packets' | 'expired'>> => {
        const key = `${stream} ${from}`;
        if (this.#clock.now() < (this.#heldOffUntilMs.get(key) ?? 0)) return { packets: [], expired: [] };
        const { packets, lack } = await this.#reader.read({ stream, from, to, keepers, graceMs });
        if (lack?.why === 'dropped') return { packets, expired: [[0, from, Math.min(to, lack.to ?? from)]] };
        if (lack) this.#heldOffUntilMs.set(key, this.#clock.now() + HOLD_OFF_MS);
        return { packets, expired: [] };
      });
    const found = await Promise.all(reads);
    return {
      packets: found.flatMap(({ packets }) => packets),
      expired: found.flatMap(({ expired }) => expired),
      skipped: [],
    };
  }
}
