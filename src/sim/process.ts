import { messageOf } from '../base/errors.js';
import type { Cancel } from '../base/world.js';
import type { Scheduler } from './scheduler.js';

/** One life of a program: its event loop, which can be paused, and which runs nothing once it has ended. */
export class SimProcess {
  readonly #scheduler: Scheduler;
  readonly #name: string;
  #alive = true;
  #resumesAtMs: number | undefined;
  /** At most one entry for each timer, and for each socket, that the process had when it was paused or got since. */
  readonly #lateTimers: (() => void)[] = [];
  readonly #unreadInput: (() => void)[] = [];

  constructor(scheduler: Scheduler, name: string) {
    this.#scheduler = scheduler;
    this.#name = name;
  }

  get alive(): boolean {
    return this.#alive;
  }

  get paused(): boolean {
    return this.#resumesAtMs !== undefined;
  }

  setTimer(delayMs: number, task: () => void): Cancel {
    let wanted = true;
    const fire = () => {
      if (this.paused) this.#lateTimers.push(fire);
      else if (wanted) this.call(task);
    };
    const cancel = this.#scheduler.after(delayMs, fire);
    return () => {
      wanted = false;
      cancel();
    };
  }

  /** Runs `read` when the pause is over, or when the process has ended. */
  afterPause(read: () => void): void {
    this.#unreadInput.push(read);
  }

  /** Runs the program's own code. What it throws would have ended a real process, so it ends the simulation. */
  call(callback: () => void): void {
    if (!this.#alive) return;
    try {
      callback();
    } catch (cause) {
      const when = this.#scheduler.nowMs.toFixed(3);
      this.#scheduler.fail(new Error(`${this.#name} threw at ${when} ms: ${messageOf(cause)}`, { cause }));
    }
  }

  pause(durationMs: number): void {
    const resumesAtMs = this.#scheduler.nowMs + durationMs;
    if (!this.#alive || resumesAtMs <= (this.#resumesAtMs ?? this.#scheduler.nowMs)) return;
    this.#resumesAtMs = resumesAtMs;
    this.#scheduler.after(durationMs, () => {
      if (this.#resumesAtMs === resumesAtMs) this.#resume();
    });
  }

  end(): void {
    this.#alive = false;
    this.#resume();
  }

  /** Timers fire before input is read, as in Node.js: a deadline can expire with its answer already in the socket. */
  #resume(): void {
    this.#resumesAtMs = undefined;
    for (const task of [...this.#lateTimers.splice(0), ...this.#unreadInput.splice(0)]) this.#scheduler.after(0, task);
  }
}
