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
  #sent = 0;
  /** By how many pieces have to have been sent. One for each piece that waits, at most. */
  readonly #flushes = new Map<number, { readonly done: Promise<void>; resolve(): void }>();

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
    if (this.#waiting.size === 1) this.#pump();
  }

  /** Waits for the pieces that are here now. Under a flood the queue is never empty. */
  async flush(): Promise<void> {
    if (this.#waiting.size === 0) return;
    const mark = this.#sent + this.#waiting.size;
    let resolve = (): void => {};
    const flush = this.#flushes.get(mark) ?? { done: new Promise<void>((given) => (resolve = given)), resolve };
    this.#flushes.set(mark, flush);
    await flush.done;
  }

  #pump(): void {
    const nowMs = this.#clock.now();
    this.#allowance = Math.min(BURST, this.#allowance + (nowMs - this.#refilledAtMs) * PIECES_PER_MS);
    this.#refilledAtMs = nowMs;
    for (; this.#allowance >= 1 && this.#waiting.size > 0; this.#allowance--) {
      this.#waiting.shift()?.();
      this.#flushes.get(++this.#sent)?.resolve();
      this.#flushes.delete(this.#sent);
    }
    if (this.#waiting.size > 0) this.#clock.after(1, () => this.#pump());
  }
}
