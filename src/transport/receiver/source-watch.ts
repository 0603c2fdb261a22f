import type { Cancel, Clock } from '../../base/world.js';
import type { Place } from '../stream/place.js';

/** Time for a fail-over or two on the way. */
const GRACE_MS = 3000;
const PROMISE_SLACK = 1.25;
const STALL_MS = 500;

/** Tells an idle source from a dead one: each packet says within how long the next will come. */
export class SourceWatch {
  readonly #clock: Clock;
  readonly #onSilent: () => void;
  #latest: Pick<Place, 'atMs' | 'beat' | 'nextMs'> = { atMs: -1, beat: 0, nextMs: 0 };
  #dueMs = 0;
  #heardAtMs = 0;
  #isSilent = false;
  #timer: { readonly atMs: number; readonly cancel: Cancel } | undefined;

  constructor(clock: Clock, onSilent: () => void) {
    this.#clock = clock;
    this.#onSilent = onSilent;
  }

  /** False once the source has said that it rests or has ended. */
  get expectsMore(): boolean {
    return this.#latest.nextMs > 0;
  }

  get freshness(): { readonly age: number; readonly silent: boolean } {
    return { age: Math.round(this.#clock.now() - this.#heardAtMs), silent: this.#isSilent };
  }

  heard({ atMs, beat, nextMs }: Place): void {
    [this.#heardAtMs, this.#isSilent] = [this.#clock.now(), false];
    // Within one millisecond, a heartbeat is taken for the later: it may be the last word.
    if ((atMs - this.#latest.atMs || beat - this.#latest.beat) >= 0) this.#latest = { atMs, beat, nextMs };
    this.#dueMs = this.#clock.now() + this.#latest.nextMs * PROMISE_SLACK + GRACE_MS;
    if (!this.expectsMore) this.stop();
    else if (!this.#timer || this.#timer.atMs > this.#dueMs) this.#arm();
  }

  stop(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  #arm(): void {
    const atMs = this.#dueMs;
    this.stop();
    const cancel = this.#clock.after(Math.max(0, atMs - this.#clock.now()), () => {
      this.#timer = undefined;
      // An agent that has been paused itself has yet to read what came meanwhile.
      if (this.#clock.now() - atMs > STALL_MS) this.#dueMs = Math.max(this.#dueMs, this.#clock.now() + GRACE_MS);
      this.#isSilent = this.#dueMs <= atMs;
      if (this.#isSilent) this.#onSilent();
      else this.#arm();
    });
    this.#timer = { atMs, cancel };
  }
}
