import type { Cancel, Clock } from '../base/world.js';

/** Node.js runs a timer with a longer delay at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

export class SystemClock implements Clock {
  readonly #pending = new Set<Cancel>();
  #isClosed = false;

  now(): number {
    return performance.now();
  }

  wallMs(): number {
    return Date.now();
  }

  after(delayMs: number, task: () => void): Cancel {
    if (this.#isClosed) return () => {};
    const dueMs = this.now() + delayMs;
    let immediate: NodeJS.Immediate | undefined;
    let timer: NodeJS.Timeout | undefined;

    const cancel = (): void => {
      this.#pending.delete(cancel);
      clearImmediate(immediate);
      clearTimeout(timer);
    };
    // Node.js may wake a timer a millisecond early, and a task must never find that its own deadline is still ahead.
    const runOrWait = (): void => {
      const remainingMs = dueMs - this.now();
      if (remainingMs > 0) {
        wait(remainingMs);
      } else {
        this.#pending.delete(cancel);
        task();
      }
    };
    const wait = (ms: number): void => {
      timer = setTimeout(runOrWait, Math.min(Math.ceil(ms), MAX_TIMER_MS));
    };

    if (delayMs > 0) wait(delayMs);
    else immediate = setImmediate(runOrWait);
    this.#pending.add(cancel);
    return cancel;
  }

  /** Cancels every task, now and to come, so that none keeps the process alive. */
  close(): void {
    this.#isClosed = true;
    for (const cancel of this.#pending) cancel();
  }
}
