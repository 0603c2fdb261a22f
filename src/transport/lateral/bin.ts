import type { Quota } from './bin-plan.js';
import type { Tuning } from './tuning.js';

/** A repair in the making. Its targets are drawn first, so that one with none costs nothing but a count (§4.2.5). */
export interface Draft<M, P> {
  readonly targets: readonly M[];
  readonly parts: P[];
  count: number;
}

/** Gathers r packets for a repair (Ricochet §4.2.1), into `stagger` repairs in turn (§4.2.2). */
export class Bin<M, P> {
  readonly #quotas: readonly Quota<M>[];
  readonly #r: number;
  readonly #random: () => number;
  readonly #drafts: (Draft<M, P> | undefined)[];
  #turn = 0;

  constructor(quotas: readonly Quota<M>[], { r, stagger }: Pick<Tuning, 'r' | 'stagger'>, random: () => number) {
    this.#quotas = quotas;
    this.#r = r;
    this.#random = random;
    this.#drafts = Array(stagger).fill(undefined);
  }

  /** Returns the repair that this packet has completed, if it is for anyone. */
  add(packet: P): Draft<M, P> | undefined {
    this.#turn = (this.#turn + 1) % this.#drafts.length;
    const draft = this.#drafts[this.#turn] ?? { targets: this.#draw(), parts: [], count: 0 };
    const isWanted = draft.targets.length > 0;
    if (isWanted) draft.parts.push(packet);
    const isFull = ++draft.count === this.#r;
    this.#drafts[this.#turn] = isFull ? undefined : draft;
    return isFull && isWanted ? draft : undefined;
  }

  /** Returns the unfinished repairs that are for anyone, and starts afresh. */
  empty(): Draft<M, P>[] {
    const wanted = this.#drafts.filter((draft): draft is Draft<M, P> => Boolean(draft?.parts.length));
    this.#drafts.fill(undefined);
    return wanted;
  }

  #draw(): M[] {
    const targets: M[] = [];
    for (const { region, count } of this.#quotas) {
      // Rounded up as often as it takes to keep the average.
      let wanted = Math.floor(count + this.#random());
      for (let at = 0; wanted > 0 && at < region.length; at++) {
        if (this.#random() * (region.length - at) >= wanted) continue;
        targets.push(region[at] as M);
        wanted--;
      }
    }
    return targets;
  }
}
