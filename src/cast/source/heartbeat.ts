import type { Cancel, Clock } from '../../base/world.js';

/** A busy source beats this often too, for the subscribers from whom a filter keeps all of its messages. */
const BUSY_BEAT_MS = 1000;
/** Of the time for which a message is kept. The rest is for its repair. */
const LAST_CALL_SHARE = 0.95;

export interface HeartbeatSettings {
  readonly minMs: number;
  readonly maxMs: number;
  readonly backoff: number;
  /** Stop on reaching `maxMs`, for a stream that nobody will ever close. */
  readonly mayRest: boolean;
}

/** Beats soon after the last message, where a loss would otherwise go unseen, and ever more seldom from then on. */
export class Heartbeat {
  readonly #clock: Clock;
  readonly #settings: HeartbeatSettings;
  readonly #keptMs: number;
  readonly #beat: (nextMs: number) => void;
  #intervalMs = 0;
  /** The backoff does not leap over this, or a subscriber that was back in time would hear of its loss too late. */
  #lastCallMs = 0;
  #idleDueMs = Number.POSITIVE_INFINITY;
  #busyDueMs = Number.POSITIVE_INFINITY;
  #timer: { readonly atMs: number; readonly cancel: Cancel } | undefined;

  /**
   * `keptMs` is how long a message can be repaired. `beat` is given the time within which the source will be heard
   * again, or 0 if it now rests.
   */
  constructor(clock: Clock, settings: HeartbeatSettings, keptMs: number, beat: (nextMs: number) => void) {
    this.#clock = clock;
    this.#settings = settings;
    this.#keptMs = keptMs;
    this.#beat = beat;
  }

  /** What a packet that leaves now can promise. */
  get nextMs(): number {
    return this.#timer ? Math.ceil(Math.max(this.#intervalMs, BUSY_BEAT_MS)) : 0;
  }

  noteData(): void {
    const nowMs = this.#clock.now();
    this.#intervalMs = this.#settings.minMs;
    this.#idleDueMs = nowMs + this.#intervalMs;
    this.#lastCallMs = nowMs + this.#keptMs * LAST_CALL_SHARE;
    this.#busyDueMs = Math.min(this.#busyDueMs, nowMs + Math.max(this.#intervalMs, BUSY_BEAT_MS));
    this.#arm();
  }

  stop(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  /** A timer that is early is left to run, so that a busy stream does not set one for each packet. */
  #arm(): void {
    const atMs = Math.min(this.#idleDueMs, this.#busyDueMs);
    if (this.#timer && this.#timer.atMs <= atMs) return;
    this.stop();
    this.#timer = { atMs, cancel: this.#clock.after(Math.max(0, atMs - this.#clock.now()), () => this.#fire(atMs)) };
  }

  #fire(dueMs: number): void {
    const { maxMs, backoff, mayRest } = this.#settings;
    this.#timer = undefined;
    const isIdle = dueMs >= this.#idleDueMs;
    const isDue = isIdle || dueMs >= this.#busyDueMs;
    const rests = isIdle && mayRest && this.#intervalMs >= maxMs;
    if (isDue) this.#busyDueMs = Number.POSITIVE_INFINITY;
    if (isIdle) {
      this.#intervalMs = Math.min(this.#intervalMs * backoff, maxMs);
      this.#idleDueMs = this.#clock.now() + this.#intervalMs;
      if (dueMs < this.#lastCallMs) this.#idleDueMs = Math.min(this.#idleDueMs, this.#lastCallMs);
    }
    if (!rests) this.#arm();
    if (isDue) this.#beat(this.nextMs);
  }
}
