import { throttledLog } from '../base/throttled-log.js';
import type { Clock, Log } from '../base/world.js';

export type RefusalKind = 'connections' | 'frames' | 'signatures' | 'rights' | 'replays';

/** Counts what the agent turns away, and logs it at a bounded rate. */
export class RefusalCounter {
  readonly counts: Record<RefusalKind, number> = { connections: 0, frames: 0, signatures: 0, rights: 0, replays: 0 };
  readonly #logs: Partial<Record<RefusalKind, Log>> = {};
  readonly #clock: Clock;
  readonly #log: Log;

  constructor(clock: Clock, log: Log) {
    this.#clock = clock;
    this.#log = log;
  }

  note(kind: RefusalKind, what: string): void {
    this.counts[kind]++;
    this.#logs[kind] ??= throttledLog(this.#clock, this.#log);
    // A retry through another router looks just like a replay, and is no cause for alarm.
    this.#logs[kind](kind === 'replays' ? 'info' : 'warn', `refused ${what}`);
  }
}
