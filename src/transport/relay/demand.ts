import { ROOT } from '../../base/path.js';
import { MINUTE_MS } from '../../base/time.js';
import type { Clock } from '../../base/world.js';

export const MAX_WANTS = 1024;
export const MAX_LEASE_MS = 10 * MINUTE_MS;

const HOST_LEASE_MS = 2 * MINUTE_MS;
/** A lease that is longer by less is the same one, come round by another way. */
const NEWS_MS = 20_000;

export type Want = [path: string, leaseMs: number];

/** Leases on the paths that the fleet needs routes for. They spread over every link, and run out by themselves. */
export class Demand {
  /** Rises with each lease that is new or longer. */
  serial = 0;
  readonly #clock: Clock;
  readonly #leases = new Map<string, { readonly untilMs: number; readonly serial: number }>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  has(path: string): boolean {
    return this.leftMs(path) > 0;
  }

  /** For this agent's own need. Returns whether the others have to be told. */
  raise(path: string): boolean {
    const leaseMs = path === ROOT ? MAX_LEASE_MS : HOST_LEASE_MS;
    return this.leftMs(path) < leaseMs / 2 && this.take([path, leaseMs]);
  }

  /** Returns whether it was news. */
  take([path, leaseMs]: Want): boolean {
    if (leaseMs < this.leftMs(path) + NEWS_MS) return false;
    if (this.#leases.size >= MAX_WANTS) this.expire();
    if (this.#leases.size >= MAX_WANTS && path !== ROOT && !this.#leases.has(path)) return false;
    this.#leases.set(path, { untilMs: this.#clock.now() + leaseMs, serial: ++this.serial });
    return true;
  }

  since(serial: number): Want[] {
    if (serial === this.serial) return [];
    return [...this.#leases].flatMap(([path, lease]): Want[] =>
      lease.serial > serial ? [[path, Math.floor(this.leftMs(path))]] : [],
    );
  }

  /** Returns whether any had run out. */
  expire(): boolean {
    return [...this.#leases.keys()].filter((path) => !this.has(path) && this.#leases.delete(path)).length > 0;
  }

  leftMs(path: string): number {
    const lease = this.#leases.get(path);
    return lease ? Math.max(0, lease.untilMs - this.#clock.now()) : 0;
  }
}
