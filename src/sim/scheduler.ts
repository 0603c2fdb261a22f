import { SelectCastError } from '../base/errors.js';
import type { Cancel } from '../base/world.js';
import { EventQueue } from './event-queue.js';

/** What was awaited did not happen within the simulated time allowed. */
export class TimeLimitError extends SelectCastError {
  constructor(limitMs: number, nowMs: number) {
    super('time_limit', `still waiting after ${limitMs} ms of simulated time, at ${nowMs.toFixed(3)} ms`);
  }
}

/** The real event loop gets a turn this often, for signals, progress reports and test timeouts. */
const EVENTS_PER_TURN = 1024;
/** What happens exactly at a limit is still within it. */
const GRACE_MS = 0.001;
const SETTLED = Promise.resolve();

/**
 * Virtual time. It moves only while somebody waits in `run`, one event at a time, and every promise reaction that
 * an event causes runs before the next event does. So the order of everything follows from the seed alone.
 */
export class Scheduler {
  readonly #queue = new EventQueue();
  #nowMs = 0;
  #events = 0;
  /** How to fail each call of `run` that is still waiting. */
  readonly #waiting = new Set<(error: Error) => void>();
  #pumping = false;
  #outsideWork: Promise<unknown> | undefined;
  #failure: Error | undefined;

  get nowMs(): number {
    return this.#nowMs;
  }

  /** How many events have run. */
  get events(): number {
    return this.#events;
  }

  after(delayMs: number, task: () => void): Cancel {
    const event = this.#queue.add(this.#nowMs + Math.max(delayMs || 0, 0), task);
    return () => this.#queue.cancel(event);
  }

  /** Does not move time by itself. */
  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Moves time until `promise` settles. Calls may nest and overlap. */
  run<T>(promise: PromiseLike<T> | T, limitMs: number): Promise<T> {
    return new Promise((resolve, reject) => {
      // Finishing is an event too, so that the caller resumes in a world that is at rest.
      const finish = (settle: () => void) => () => {
        cancelLimit();
        this.#waiting.delete(reject);
        settle();
      };
      const giveUp = finish(() => reject(new TimeLimitError(limitMs, this.#nowMs)));
      const cancelLimit = this.after(limitMs + GRACE_MS, giveUp);
      const finishSoon = (settle: () => void) => this.after(0, finish(settle));
      Promise.resolve(promise).then(
        (value) => finishSoon(() => resolve(value)),
        (error) => finishSoon(() => reject(error)),
      );
      this.#waiting.add(reject);
      if (!this.#pumping) void SETTLED.then(this.#pumpAtRest);
      this.#pumping = true;
    });
  }

  /** Does work that takes real time, such as issuing a certificate, in call order and with the clock stopped. */
  outsideTime<T>(work: () => Promise<T>): Promise<T> {
    const result = Promise.resolve(this.#outsideWork).then(microtasksDone).then(work);
    const forget = () => {
      if (this.#outsideWork === done) this.#outsideWork = undefined;
    };
    const done = result.then(forget, forget);
    this.#outsideWork = done;
    return result;
  }

  /** Ends the simulation: every `run`, now or later, rejects with the first failure. */
  fail(error: Error): void {
    this.#failure ??= error;
  }

  /** No loop with `await`: its promises would take a tenth of all that a simulation allocates. */
  readonly #pump = (): void => {
    if (this.#outsideWork) {
      void this.#outsideWork.then(this.#pumpAtRest);
    } else if (this.#failure || this.#waiting.size === 0) {
      this.#pumping = false;
      for (const reject of this.#waiting) reject(this.#failure as Error);
      this.#waiting.clear();
    } else {
      this.#step();
      if (this.#events % EVENTS_PER_TURN === 0) setImmediate(this.#pump);
      else void SETTLED.then(this.#pumpAtRest);
    }
  };

  /** For a promise reaction to call: see `microtasksDone`. */
  readonly #pumpAtRest = (): void => process.nextTick(this.#pump);

  #step(): void {
    // Each waiting `run` has an event for its limit, so the queue is not empty.
    const { atMs, task } = this.#queue.take() as { atMs: number; task: () => void };
    this.#nowMs = atMs;
    this.#events++;
    try {
      task();
    } catch (error) {
      this.fail(error instanceof Error ? error : new Error(String(error)));
    }
  }
}

/**
 * Called from a promise reaction, a tick waits until no reaction is left, however long the chains are.
 * That costs a small fraction of a turn of the event loop.
 */
function microtasksDone(): Promise<void> {
  return new Promise((resolve) => process.nextTick(resolve));
}
