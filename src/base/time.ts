import { messageOf } from './errors.js';
import type { Cancel, Clock, Log } from './world.js';

export const SECOND_MS = 1000;
export const MINUTE_MS = 60 * SECOND_MS;
export const HOUR_MS = 60 * MINUTE_MS;

const MAX_HOP_MARGIN_MS = 2 * SECOND_MS;

export function sleep(clock: Clock, delayMs: number): Promise<void> {
  return new Promise((resolve) => clock.after(delayMs, resolve));
}

/** The result of `work`, or undefined if that takes longer than `timeoutMs`. The work goes on regardless. */
export function within<T>(clock: Clock, timeoutMs: number, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const cancel = clock.after(Math.max(0, timeoutMs), () => resolve(undefined));
    work.then(resolve, reject).finally(cancel);
  });
}

/** For what a program's callback returns, which may be a library's own kind of promise. */
export function isPending(result: unknown): result is PromiseLike<unknown> {
  return typeof (result as Partial<PromiseLike<unknown>> | undefined)?.then === 'function';
}

/** Lets work that nobody waits for go on, without its failure bringing the process down. */
export function detach(log: Log, work: Promise<unknown>): void {
  work.catch((error: unknown) => reportBug(log, error));
}

export function reportBug(log: Log, error: unknown): void {
  log('error', `internal error: ${(error as Error)?.stack ?? messageOf(error)}`);
}

/** A moment on this host's monotonic clock. Between hosts it travels as the time remaining. */
export class Deadline {
  readonly #clock: Clock;
  readonly #afterMs: number;
  readonly #atMs: number;

  constructor(clock: Clock, afterMs: number) {
    this.#clock = clock;
    this.#afterMs = afterMs;
    this.#atMs = clock.now() + afterMs;
  }

  /** As long again, from now. */
  renewed(): Deadline {
    return new Deadline(this.#clock, this.#afterMs);
  }

  get remainingMs(): number {
    return Math.max(0, Math.round(this.#atMs - this.#clock.now()));
  }

  /** What the next hop may use: a little less, so that its partial answer is back before this one gives up. */
  get nextHopMs(): number {
    const { remainingMs } = this;
    return Math.round(remainingMs - Math.min(remainingMs * 0.15, MAX_HOP_MARGIN_MS));
  }
}

/** A clock whose timers can all be silenced at once, which ends every loop that waits on it. What a timer throws is logged. */
export class StoppableClock implements Clock {
  readonly #clock: Clock;
  readonly #log: Log;
  #stopped = false;

  constructor(clock: Clock, log: Log) {
    this.#clock = clock;
    this.#log = log;
  }

  now(): number {
    return this.#clock.now();
  }

  wallMs(): number {
    return this.#clock.wallMs();
  }

  after(delayMs: number, task: () => void): Cancel {
    if (this.#stopped) return () => {};
    return this.#clock.after(delayMs, () => {
      try {
        if (!this.#stopped) task();
      } catch (error) {
        reportBug(this.#log, error);
      }
    });
  }

  get isStopped(): boolean {
    return this.#stopped;
  }

  stop(): void {
    this.#stopped = true;
  }
}
