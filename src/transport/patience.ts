import type { Clock } from '../base/world.js';

const MAX_PATIENCE_MS = 1000;
/** A link that takes 4 MB a second is worth waiting for, and a slower one for that share of the time. */
const BYTES_PER_EARNED_MS = 4000;

/** How much longer a live source may wait for a link's backlog, before it goes on at its own pace. */
export class Patience {
  readonly #clock: Clock;
  #leftMs = MAX_PATIENCE_MS;
  #asOfMs: number;
  #hasBacklog = false;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#asOfMs = clock.now();
  }

  get leftMs(): number {
    this.#update(0);
    return this.#leftMs;
  }

  setBacklog(hasBacklog: boolean): void {
    this.#update(0);
    this.#hasBacklog = hasBacklog;
  }

  earn(bytes: number): void {
    this.#update(bytes / BYTES_PER_EARNED_MS);
  }

  #update(earnedMs: number): void {
    const elapsedMs = this.#clock.now() - this.#asOfMs;
    this.#asOfMs += elapsedMs;
    const leftMs = Math.max(0, this.#leftMs + (this.#hasBacklog ? -elapsedMs : elapsedMs));
    this.#leftMs = Math.min(leftMs + earnedMs, MAX_PATIENCE_MS);
  }
}
