const MIN_HOLD_MS = 1000;
const MAX_HOLD_MS = 16_000;
/** A layer that is lost again this soon after its return came back too early. */
const RELAPSE_MS = 10_000;
/** Repair can make up for this much. */
const TOLERATED_LOSS = 0.02;

/** Watches the layers that are not intact, and says when they can come back (Terracast §4.4.2). */
export class LossHistory {
  readonly #firstHoldMs: number;
  readonly #counts = new Map<number, { all: number; lost: number }>();
  #holdMs: number;
  #sinceMs = 0;
  #restoredAtMs = Number.NEGATIVE_INFINITY;

  constructor(repairMs: number) {
    this.#firstHoldMs = Math.max(MIN_HOLD_MS, 2 * repairMs);
    this.#holdMs = this.#firstHoldMs;
  }

  note(layer: number, count: number, isLost: boolean): void {
    const counts = this.#counts.get(layer) ?? { all: 0, lost: 0 };
    this.#counts.set(layer, counts);
    counts.all += count;
    if (isLost) counts.lost += count;
  }

  /** Each failed return holds the lower layers up for a repair timeout, so the next one is tried later. */
  shrunk(nowMs: number): void {
    const isRelapse = nowMs - this.#restoredAtMs < RELAPSE_MS;
    if (isRelapse) this.#holdMs = Math.max(this.#holdMs, Math.min(2 * this.#holdMs, MAX_HOLD_MS));
    else if (Number.isFinite(this.#restoredAtMs)) this.#holdMs = this.#firstHoldMs;
    this.#restoredAtMs = Number.NEGATIVE_INFINITY;
    this.#startOver(nowMs);
  }

  /** How many layers have done well enough, at most twice as many as now. */
  deserved(intact: number, layers: number, nowMs: number): number {
    if (nowMs - this.#sinceMs < this.#holdMs) return intact;
    let deserved = intact;
    for (; deserved < Math.min(layers, 2 * intact); deserved++) {
      const { all = 0, lost = 0 } = this.#counts.get(deserved) ?? {};
      if (lost > all * TOLERATED_LOSS) break;
    }
    if (deserved === intact) this.#startOver(nowMs);
    return deserved;
  }

  restored(nowMs: number): void {
    this.#restoredAtMs = nowMs;
    this.#startOver(nowMs);
  }

  #startOver(nowMs: number): void {
    this.#sinceMs = nowMs;
    this.#counts.clear();
  }
}
