import { Fifo } from '../../base/fifo.js';
import type { Clock } from '../../base/world.js';

/** About 20 MB a second. UDP has no window, and a host's kernel holds only some 90 full datagrams unless it is tuned. */
const PIECES_PER_MS = 16;
const BURST = 32;
const FULL_AT = 256;

/** Paces the pieces that an agent sends. */
export class Outbox {
  readonly #clock: Clock;
  readonly #waiting = new Fifo<() => void>();
  #allowance = BURST;
  #refilledAtMs = 0;
  #drained: { readonly promise: Promise<void>; resolve(): void } | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** It then takes no further batch. The last one may have carried it past the mark by all of its pieces. */
  get isFull(): boolean {
    return this.#waiting.size >= FULL_AT;
  }

  /** How long the last piece will wait. */
  get delayMs(): number {
    return this.#waiting.size / PIECES_PER_MS;
  }

  add(send: () => void): void {
    this.#waiting.push(send);
    if (!this.#drained) this.#pump();
  }

  async flush(): Promise<void> {
    await this.#drained?.promise;
  }

  #pump(): void {
    const nowMs = this.#clock.now();
    this.#allowance = Math.min(BURST, this.#allowance + (nowMs - this.#refilledAtMs) * PIECES_PER_MS);
    this.#refilledAtMs = nowMs;
    for (; this.#allowance >= 1 && this.#waiting.size > 0; this.#allowance--) this.#waiting.shift()?.();
    if (this.#waiting.size === 0) {
      this.#drained?.resolve();
      this.#drained = undefined;
      return;
    }
    let resolve = (): void => {};
    this.#drained ??= { promise: new Promise((given) => (resolve = given)), resolve: () => resolve() };
    this.#clock.after(1, () => this.#pump());
  }
}
