import { throttledLog } from '../base/throttled-log.js';
import type { Clock, Log } from '../base/world.js';

export type RefusalKind = 'connections' | 'frames' | 'signatures' | 'rights' | 'replays' | 'datagrams';

/** Counts what the agent turns away, and logs it at a bounded rate. */
export class RefusalCounter {
  readonly counts: Record<RefusalKind, number> = {
    connections: 0,
    frames: 0,
    signatures: 0,
    rights: 0,
    replays: 0,
    datagrams: 0,
  };
  readonly #logs: Partial<Record<RefusalKind, Log>> = {};
  readonly #clock: Clock;
  readonly #log: Log;

  constructor(clock: Clock, log: Log) {
    this.#clock = clock;
    this.#log = log;
  }

  /** `info` is for what honest peers cause too. */
  note(kind: RefusalKind, what: string, level: 'info' | 'warn' = 'warn'): void {
    this.counts[kind]++;
    this.#logs[kind] ??= throttledLog(this.#clock, this.#log);
    this.#logs[kind](level, `refused ${what}`);
  }
}
