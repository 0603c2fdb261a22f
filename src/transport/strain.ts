import type { Clock } from '../base/world.js';

const REMEMBER_MS = 10_000;
const STRETCH = 3;

/**
 * Tells a slow fleet from a broken one. Whatever is done about a quiet peer, a handshake with another router or a search
 * for a relay, is more work for hosts that may only be overloaded, and makes more of them quiet. So once two peers have
 * been doubted and then answered after all, this agent waits longer for everyone. One slow peer changes nothing.
 */
export class Strain {
  readonly #clock: Clock;
  #last = { peer: '', atMs: Number.NEGATIVE_INFINITY };
  #untilMs = Number.NEGATIVE_INFINITY;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get isHigh(): boolean {
    return this.#clock.now() < this.#untilMs;
  }

  /** By how much to multiply the time that a peer is given. */
  get stretch(): number {
    return this.isHigh ? STRETCH : 1;
  }

  answeredLate(peer: string): void {
    if (peer !== this.#last.peer) this.#untilMs = this.#last.atMs + REMEMBER_MS;
    this.#last = { peer, atMs: this.#clock.now() };
  }
}
