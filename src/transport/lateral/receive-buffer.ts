import type { World } from '../../base/world.js';

/** Node.js reads up to 32 datagrams from a socket in one turn, so it drains the kernel faster than this handles them. */
const HANDLED_PER_TURN = 16;

/**
 * Takes datagrams off the kernel, whose buffer drops them in runs. When this one is full it drops one at random, and
 * scattered losses are what repairs are good at (Ricochet §4.2.6).
 */
export class ReceiveBuffer<T extends { readonly kind: string }> {
  overflowed = 0;
  readonly #world: Pick<World, 'clock' | 'random'>;
  readonly #capacity: number;
  readonly #handle: (datagram: T) => void;
  /** Pieces go first, or a repair would rebuild one that is only waiting. */
  readonly #pieces: T[] = [];
  readonly #repairs: T[] = [];
  #isDue = false;

  constructor(world: Pick<World, 'clock' | 'random'>, capacity: number, handle: (datagram: T) => void) {
    this.#world = world;
    this.#capacity = capacity;
    this.#handle = handle;
  }

  get size(): number {
    return this.#pieces.length + this.#repairs.length;
  }

  add(datagram: T): void {
    if (this.size >= this.#capacity) {
      const at = Math.floor(this.#world.random() * this.size);
      if (at < this.#pieces.length) this.#pieces.splice(at, 1);
      else this.#repairs.splice(at - this.#pieces.length, 1);
      this.overflowed++;
    }
    (datagram.kind === 'piece' ? this.#pieces : this.#repairs).push(datagram);
    this.#handleSoon();
  }

  #handleSoon(): void {
    if (this.#isDue || this.size === 0) return;
    this.#isDue = true;
    this.#world.clock.after(0, () => {
      const turn = this.#pieces.splice(0, HANDLED_PER_TURN);
      turn.push(...this.#repairs.splice(0, HANDLED_PER_TURN - turn.length));
      this.#isDue = false;
      this.#handleSoon();
      for (const datagram of turn) this.#handle(datagram);
    });
  }
}
