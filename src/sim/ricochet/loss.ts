import type { Random } from '../random.js';

/** What one host's receiving end loses (Ricochet §5): a share of all packets, in bursts of exactly one length. */
export class BurstyLoss {
  readonly #burst: number;
  readonly #startChance: number;
  readonly #random: Random;
  #left = 0;

  /** Bursts of 1 are uniform loss. */
  constructor(share: number, burst: number, random: Random) {
    this.#burst = burst;
    this.#startChance = share / (share + burst * (1 - share));
    this.#random = random;
  }

  losesNext(): boolean {
    if (this.#left === 0 && this.#random() < this.#startChance) this.#left = this.#burst;
    if (this.#left === 0) return false;
    this.#left--;
    return true;
  }

  /** For a packet that shares the others' fate, but is not counted among them. */
  losesStray(): boolean {
    return this.#burst === 1 ? this.#random() < this.#startChance : this.#left > 0;
  }
}
