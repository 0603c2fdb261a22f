/** Whether a caller still waits. */
export type IsWanted = () => boolean;

interface Waiter {
  readonly isMet: () => boolean;
  readonly isWanted: IsWanted | undefined;
  readonly resolve: () => void;
  readonly reject: (error: Error) => void;
}

/** Callers that each wait for a condition. One that has given up is forgotten, so asking again and again costs nothing. */
export class Waiters {
  readonly #waiters = new Set<Waiter>();
  /** Looking only when their number has doubled keeps many calls at once from costing its square. */
  #reviewAt = 0;

  get size(): number {
    return this.#waiters.size;
  }

  until(isMet: () => boolean, isWanted?: IsWanted): Promise<void> {
    if (isMet()) return Promise.resolve();
    if (this.#waiters.size >= this.#reviewAt) this.review();
    return new Promise((resolve, reject) => this.#waiters.add({ isMet, isWanted, resolve, reject }));
  }

  /** For whenever a condition may have come true. */
  review(): void {
    for (const waiter of this.#waiters) {
      const isMet = waiter.isMet();
      if (isMet) waiter.resolve();
      if (isMet || waiter.isWanted?.() === false) this.#waiters.delete(waiter);
    }
    this.#reviewAt = 2 * this.#waiters.size;
  }

  fail(error: Error): void {
    for (const { reject } of this.#waiters) reject(error);
    this.#waiters.clear();
  }
}
