/** How fast two monotonic clocks may drift apart. */
export const MAX_DRIFT = 0.0005;
/** The peer chooses the time in its frames, so the result needs a bound. */
const MAX_LATE_MS = 60 * 60_000;
const ROUNDING_MS = 2;

/**
 * Tells how much longer a frame took than the quickest one on its link. Ages and deadlines travel as durations, and
 * would be wrong by the time that a frame spent in a stalled network or a paused process.
 */
export class TransitMeter {
  #quickestMs = Number.POSITIVE_INFINITY;
  #lastAtMs = Number.NEGATIVE_INFINITY;

  /**
   * An answer cannot have been sent before it was asked for. If it seems so, the peer's clock has stood still, as in a
   * machine that was suspended, and all its frames would look late from then on.
   */
  noteAnswer(sentAtMs: number, askedAtMs: number): void {
    if (sentAtMs + this.#quickestMs < askedAtMs - ROUNDING_MS) this.#quickestMs = Number.POSITIVE_INFINITY;
  }

  lateMs(sentAtMs: number, nowMs: number): number {
    const driftMs = (nowMs - this.#lastAtMs) * MAX_DRIFT;
    this.#lastAtMs = nowMs;
    this.#quickestMs = Math.min(this.#quickestMs + driftMs, nowMs - sentAtMs);
    return Math.min(nowMs - sentAtMs - this.#quickestMs, MAX_LATE_MS);
  }
}
