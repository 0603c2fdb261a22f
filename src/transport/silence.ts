import type { Cancel, Clock } from '../base/world.js';

/** `doubtful`: worth trying another peer as well. `silent`: not worth waiting for, unless there is no other. */
export type Quiet = 'doubtful' | 'silent';

// Silence is counted in ticks and not in time. When this agent's own event loop is late its ticks are too, so its
// patience stretches instead of blaming the peer.
const TICK_MS = 250;
const PING_TICKS = 2;
const USUAL_TICKS = { doubtful: 4, silent: 8, dead: 40 };
/** A call with the usual deadline of 5 s still has time for another router, or to name who is silent. */
const STRAINED_TICKS = { doubtful: 12, silent: 16, dead: 120 };
const MAX_DETOUR_TICKS = 8;

export interface SilenceEvents {
  isWaiting(): boolean;
  isStrained(): boolean;
  /** The round trip of a tunnel. It adds up those of several links, and is no silence. */
  detourMs(): number;
  ping(): void;
  quiet(level: Quiet): void;
  /** The peer has spoken again, after long enough to be doubted. */
  late(): void;
  dead(): void;
}

/** Notices a peer that says nothing while something is expected of it. An idle link runs no timer. */
export class SilenceWatch {
  level: Quiet | undefined;
  readonly #clock: Clock;
  readonly #events: SilenceEvents;
  #quietTicks = 0;
  #hasSpoken = false;
  #cancel: Cancel | undefined;

  constructor(clock: Clock, events: SilenceEvents) {
    this.#clock = clock;
    this.#events = events;
  }

  expect(): void {
    this.#cancel ??= this.#clock.after(TICK_MS, () => this.#tick());
  }

  heard(): void {
    // The first word may have waited for a lost packet or a relay, which says nothing of load.
    if (this.#hasSpoken && this.#hasLasted(USUAL_TICKS.doubtful)) this.#events.late();
    this.#hasSpoken = true;
    this.#quietTicks = 0;
    this.level = undefined;
    if (!this.#events.isWaiting()) this.stop();
  }

  stop(): void {
    this.#cancel?.();
    this.#cancel = undefined;
  }

  #tick(): void {
    this.#cancel = undefined;
    this.expect();
    const { doubtful, silent, dead } = this.#events.isStrained() ? STRAINED_TICKS : USUAL_TICKS;
    if (++this.#quietTicks === PING_TICKS) this.#events.ping();
    else if (this.level === undefined && this.#hasLasted(doubtful)) this.#fallTo('doubtful');
    else if (this.level === 'doubtful' && this.#hasLasted(silent)) this.#fallTo('silent');
    else if (this.level === 'silent' && this.#hasLasted(dead)) this.#events.dead();
  }

  #hasLasted(ticks: number): boolean {
    const overdue = this.#quietTicks - ticks;
    return overdue >= 0 && overdue >= Math.min(Math.floor(this.#events.detourMs() / TICK_MS), MAX_DETOUR_TICKS);
  }

  #fallTo(level: Quiet): void {
    this.level = level;
    this.#events.quiet(level);
  }
}
