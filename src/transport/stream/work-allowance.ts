import { Allowance } from '../../base/allowance.js';
import type { Clock } from '../../base/world.js';
import type { Link } from '../link.js';

const RATE = { burst: 8192, unitsPerMs: 20 };

/** Bounds the work that one link can ask for. What is refused is asked again. */
export class WorkAllowance {
  readonly #clock: Clock;
  readonly #byLink = new WeakMap<Link, Allowance>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Returns false, and spends nothing, if the link has used its allowance up. */
  spend(link: Link, units: number): boolean {
    const allowance = this.#byLink.get(link) ?? new Allowance(this.#clock, RATE);
    this.#byLink.set(link, allowance);
    if (allowance.waitMs > 0) return false;
    allowance.spend(units);
    return true;
  }
}
