import { BoundedMap } from '../base/bounded-map.js';
import { MINUTE_MS } from '../base/time.js';
import type { Clock } from '../base/world.js';

const MAX_PEERS = 4096;
const FIRST_SHUN_MS = 3000;
const MAX_SHUN_MS = 2 * MINUTE_MS;
/** A peer that has not failed for this long starts with a clean record. */
const FORGIVEN_MS = 5 * MINUTE_MS;

/** How peers have fared (SelectCast §2.4). One that fails again once it is trusted again is shunned twice as long. */
export class TrackRecord {
  readonly #clock: Clock;
  readonly #failures = new BoundedMap<string, { readonly atMs: number; readonly shunMs: number }>(MAX_PEERS);

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  failed(peer: string): void {
    // Whatever was under way at one crash is one failure.
    if (this.penaltyMs(peer) > 0) return;
    const atMs = this.#clock.now();
    const last = this.#failures.get(peer);
    const shunMs = last && atMs - last.atMs < FORGIVEN_MS ? Math.min(2 * last.shunMs, MAX_SHUN_MS) : FIRST_SHUN_MS;
    this.#failures.set(peer, { atMs, shunMs });
  }

  /** For how much longer others are tried first. */
  penaltyMs(peer: string): number {
    const last = this.#failures.get(peer);
    return last ? Math.max(0, last.atMs + last.shunMs - this.#clock.now()) : 0;
  }
}
