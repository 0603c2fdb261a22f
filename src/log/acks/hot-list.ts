import { BoundedMap } from '../../base/bounded-map.js';
import { HOUR_MS } from '../../base/time.js';

/** A run of answers that is less likely than this is no chance. */
const LEAST_CHANCE = 1e-6;
const IGNORE_MS = HOUR_MS;
const MAX_FAULTY = 1024;

/** Finds the secondaries that answer selections whatever their probability (§2.3.3). */
export class HotList {
  /** For each that answered the last selection, the chance of its unbroken run of answers. */
  #runs = new Map<string, number>();
  readonly #ignoredUntilMs = new BoundedMap<string, number>(MAX_FAULTY);

  has(path: string, nowMs: number): boolean {
    return nowMs < (this.#ignoredUntilMs.get(path) ?? Number.NEGATIVE_INFINITY);
  }

  note(answered: Iterable<string>, probability: number, nowMs: number): void {
    this.#runs = new Map([...answered].map((path) => [path, (this.#runs.get(path) ?? 1) * probability]));
    for (const [path, chance] of this.#runs)
      if (chance < LEAST_CHANCE) this.#ignoredUntilMs.set(path, nowMs + IGNORE_MS);
  }
}
