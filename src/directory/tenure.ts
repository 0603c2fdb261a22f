import type { Clock } from '../base/world.js';

/** Room for clock drift and rounding in an age that has come from another host. */
const DRIFT = 1.002;
const ROUNDING_MS = 20;

/** How long this run of the agent has lasted, and whether it has found its place in the fleet yet. */
export class Tenure {
  isPlaced = false;
  readonly placed: Promise<void>;
  readonly #clock: Clock;
  readonly #startedAtMs: number;
  #resolvePlaced: () => void = () => {};

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#startedAtMs = clock.now();
    this.placed = new Promise((resolve) => {
      this.#resolvePlaced = resolve;
    });
  }

  get uptimeMs(): number {
    return this.#clock.now() - this.#startedAtMs;
  }

  /** The agent has its tables, and has signed its rows. */
  place(): void {
    this.isPlaced = true;
    this.#resolvePlaced();
  }

  /**
   * Whether to answer for a zone to a caller who goes by a row of this age. An older row meant an earlier run of this
   * agent, which knew the zone. This run may know nobody in it, and would report that as complete.
   */
  answersFor(rowAgeMs: number): boolean {
    return this.isPlaced && rowAgeMs <= this.uptimeMs * DRIFT + ROUNDING_MS;
  }
}
