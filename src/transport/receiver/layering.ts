import type { Clock } from '../../base/world.js';
import { LossHistory } from './loss-history.js';
import { type Reader, ReaderWatch } from './reader-watch.js';
import type { Reorderer } from './reorderer.js';

/** Chooses how many layers one subscriber gets: as many as both the network and its own reading keep up with. */
export class Layering {
  readonly history: LossHistory;
  readonly #clock: Clock;
  readonly #reader: ReaderWatch;
  readonly #onChange: (intact: number) => void;

  constructor(clock: Clock, repairMs: number, reader: Reader, onChange: (intact: number) => void) {
    this.#clock = clock;
    this.history = new LossHistory(repairMs);
    this.#reader = new ReaderWatch(reader);
    this.#onChange = onChange;
  }

  shrunk(intact: number): void {
    this.history.shrunk(this.#clock.now());
    this.#onChange(intact);
  }

  review<T>(reorderer: Reorderer<T>): void {
    const nowMs = this.#clock.now();
    const { intact, tracks } = reorderer;
    const affordable = this.#reader.affordable(intact, nowMs);
    if (affordable < intact) {
      reorderer.intact = affordable;
      this.shrunk(affordable);
      reorderer.drain();
    } else if (intact < tracks.length && this.#reader.keepsUp && reorderer.isLevel) {
      const deserved = this.history.deserved(intact, tracks.length, nowMs);
      if (deserved === intact) return;
      reorderer.grow(deserved);
      this.history.restored(nowMs);
      this.#onChange(deserved);
    }
  }
}
