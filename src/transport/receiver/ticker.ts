import type { Cancel, Clock } from '../../base/world.js';

const TICK_MS = 20;
/** A tick that is later than this counts for no more, so that an agent that has stalled does not blame the network. */
const MAX_STEP_MS = 100;

/** A receiver's time. It passes only while something is being waited for. */
export class Ticker {
  nowMs = 0;
  readonly #clock: Clock;
  readonly #onTick: () => void;
  #cancel: Cancel | undefined;

  constructor(clock: Clock, onTick: () => void) {
    this.#clock = clock;
    this.#onTick = onTick;
  }

  /** Asks for one more tick. */
  wind(): void {
    if (this.#cancel) return;
    const startMs = this.#clock.now();
    this.#cancel = this.#clock.after(TICK_MS, () => {
      this.#cancel = undefined;
      this.nowMs += Math.min(this.#clock.now() - startMs, MAX_STEP_MS);
      this.#onTick();
    });
  }

  stop(): void {
    this.#cancel?.();
    this.#cancel = undefined;
  }
}
