import type { Clock } from '../../base/world.js';
import type { Link } from '../link.js';

const UNITS_PER_MS = 20;
const MAX_UNITS = 8192;

/** Bounds the work that one link can ask for. What is refused is asked again. */
export class WorkAllowance {
  readonly #clock: Clock;
  readonly #buckets = new WeakMap<Link, { readonly units: number; readonly atMs: number }>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Returns false, and spends nothing, if the link has used its allowance up. */
  spend(link: Link, units: number): boolean {
    const atMs = this.#clock.now();
    const last = this.#buckets.get(link);
    const left = last ? Math.min(MAX_UNITS, last.units + (atMs - last.atMs) * UNITS_PER_MS) : MAX_UNITS;
    if (left <= 0) return false;
    this.#buckets.set(link, { units: left - units, atMs });
    return true;
  }
}
