import type { Clock } from './world.js';

/** A token bucket that may go into debt, so that one large expense is never refused for good. */
export class Allowance {
  readonly #clock: Clock;
  readonly #unitsPerMs: number;
  readonly #burstMs: number;
  /** When all that has been spent will have been earned again. */
  #paidUpMs = Number.NEGATIVE_INFINITY;

  constructor(clock: Clock, { burst, unitsPerMs }: { burst: number; unitsPerMs: number }) {
    this.#clock = clock;
    this.#unitsPerMs = unitsPerMs;
    this.#burstMs = burst / unitsPerMs;
  }

  /** Until it is out of debt. */
  get waitMs(): number {
    return Math.max(0, this.#paidUpMs - this.#burstMs - this.#clock.now());
  }

  spend(units: number): void {
    this.#paidUpMs = Math.max(this.#paidUpMs, this.#clock.now()) + units / this.#unitsPerMs;
  }
}
