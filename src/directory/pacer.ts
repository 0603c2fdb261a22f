import type { Cancel, Clock } from '../base/world.js';

/** Urgent runs may come this many at once, before they have to keep their distance. */
const URGENT_BURST = 8;
const LAZY_GAP_MS = 2000;

export interface Demand {
  /** Somebody is waiting. */
  readonly urgent: boolean;
  /** The zone's members have to be told something. */
  readonly spread: boolean;
}

/**
 * Runs one job at a time, at a bounded rate. All who ask before a run starts share it, so a storm of changes costs
 * no more than a trickle.
 */
export class Pacer<T> {
  readonly #clock: Clock;
  readonly #urgentGapMs: () => number;
  readonly #job: (demand: Demand) => Promise<T>;
  #next: { demand: Demand; readonly result: Promise<T>; readonly start: (result: Promise<T>) => void } | undefined;
  #running = false;
  #cancelTimer: Cancel | undefined;
  #lastRunMs = Number.NEGATIVE_INFINITY;
  /** When the urgent runs so far will have been paid for. */
  #paidUpMs = Number.NEGATIVE_INFINITY;

  constructor(clock: Clock, urgentGapMs: () => number, job: (demand: Demand) => Promise<T>) {
    this.#clock = clock;
    this.#urgentGapMs = urgentGapMs;
    this.#job = job;
  }

  /** The result of a run that starts after this call. */
  request(demand: Demand): Promise<T> {
    if (!this.#next) {
      let start: (result: Promise<T>) => void = () => {};
      const result = new Promise<T>((resolve) => {
        start = resolve;
      });
      this.#next = { demand, result, start };
    }
    const next = this.#next;
    next.demand = { urgent: next.demand.urgent || demand.urgent, spread: next.demand.spread || demand.spread };
    this.#schedule();
    return next.result;
  }

  #schedule(): void {
    if (this.#running || !this.#next) return;
    const dueMs = this.#next.demand.urgent
      ? this.#paidUpMs - (URGENT_BURST - 1) * this.#urgentGapMs()
      : this.#lastRunMs + LAZY_GAP_MS;
    this.#cancelTimer?.();
    this.#cancelTimer = this.#clock.after(Math.max(0, dueMs - this.#clock.now()), () => this.#run());
  }

  #run(): void {
    const next = this.#next;
    if (!next) return;
    this.#next = undefined;
    this.#running = true;
    this.#lastRunMs = this.#clock.now();
    this.#paidUpMs = Math.max(this.#paidUpMs, this.#lastRunMs) + this.#urgentGapMs();
    const finished = (): void => {
      this.#running = false;
      this.#schedule();
    };
    const result = this.#job(next.demand);
    result.then(finished, finished);
    next.start(result);
  }
}
