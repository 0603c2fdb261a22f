import type { Cancel, Clock } from '../base/world.js';

/** `doubtful`: worth trying another peer as well. `silent`: not worth waiting for, unless there is no other. */
export type Quiet = 'doubtful' | 'silent';

// Silence is counted in ticks and not in time. When this agent's own event loop is late its ticks are too, so its
// patience stretches instead of blaming the peer.
const TICK_MS = 250;
const PING_TICKS = 2;
const DOUBTFUL_TICKS = 4;
const SILENT_TICKS = 8;
const DEAD_TICKS = 40;

export interface SilenceEvents {
  isWaiting(): boolean;
  /** How many ticks count as one. */
  stretch(): number;
  ping(): void;
  quiet(level: Quiet): void;
  /** The peer has spoken, after long enough to be doubted. */
  late(): void;
  dead(): void;
}

/** Notices a peer that says nothing while something is expected of it. An idle link runs no timer. */
export class SilenceWatch {
  readonly #clock: Clock;
  readonly #events: SilenceEvents;
  #ticks = 0;
  /** Those of them that are held against the peer. */
  #quietTicks = 0;
  #cancel: Cancel | undefined;

  constructor(clock: Clock, events: SilenceEvents) {
    this.#clock = clock;
    this.#events = events;
  }

  get level(): Quiet | undefined {
    if (this.#quietTicks < DOUBTFUL_TICKS) return undefined;
    return this.#quietTicks < SILENT_TICKS ? 'doubtful' : 'silent';
  }

  expect(): void {
    this.#cancel ??= this.#clock.after(TICK_MS, () => this.#tick());
  }

  heard(): void {
    if (this.#ticks >= DOUBTFUL_TICKS) this.#events.late();
    this.#ticks = 0;
    this.#quietTicks = 0;
    if (!this.#events.isWaiting()) this.stop();
  }

  stop(): void {
    this.#cancel?.();
    this.#cancel = undefined;
  }

  #tick(): void {
    this.#cancel = undefined;
    this.expect();
    if (++this.#ticks === PING_TICKS) this.#events.ping();
    if (this.#ticks % this.#events.stretch() !== 0) return;
    if (++this.#quietTicks === DOUBTFUL_TICKS) this.#events.quiet('doubtful');
    else if (this.#quietTicks === SILENT_TICKS) this.#events.quiet('silent');
    else if (this.#quietTicks === DEAD_TICKS) this.#events.dead();
  }
}
