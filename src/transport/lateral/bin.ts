import type { Quota } from './bin-plan.js';
import type { Tuning } from './tuning.js';

/**
 * Hosts that take the same topics would all cut the same packets into the same repairs, and two losses close together
 * would defeat every one of them. So such hosts keep this share of packets, each its own, for their next repair.
 */
const DEFERRED = 0.3;

/** A repair in the making. Its targets are drawn first, so that one with none costs nothing but a count (§4.2.5). */
export interface Draft<M, P> {
  readonly targets: readonly M[];
  readonly parts: P[];
  count: number;
}

/** Gathers r packets for a repair (Ricochet §4.2.1), into `stagger` repairs in turn (§4.2.2). */
export class Bin<M, P> {
  addedAtMs = 0;
  readonly #quotas: readonly Quota<M>[];
  readonly #r: number;
  readonly #random: () => number;
  readonly #deferred: number;
  /** For each turn, its repair and then its next one. */
  readonly #drafts: (Draft<M, P> | undefined)[];
  #turn = 0;

  constructor(quotas: readonly Quota<M>[], { r, stagger }: Pick<Tuning, 'r' | 'stagger'>, random: () => number) {
    this.#quotas = quotas;
    this.#r = r;
    this.#random = random;
    this.#deferred = quotas.some(({ region }) => region.length > 1) ? DEFERRED : 0;
    this.#drafts = Array(2 * stagger).fill(undefined);
  }

  /** Returns the repair that this packet has completed, if it is for anyone. */
  add(packet: P): Draft<M, P> | undefined {
    const drafts = this.#drafts;
    this.#turn = (this.#turn + 2) % drafts.length;
    const next = this.#turn + 1;
    const at = this.#deferred > 0 && this.#random() < this.#deferred ? next : this.#turn;
    const draft = drafts[at] ?? { targets: this.#draw(), parts: [], count: 0 };
    const isWanted = draft.targets.length > 0;
    drafts[at] = draft;
    if (isWanted) draft.parts.push(packet);
    if (++draft.count < this.#r) return undefined;
    drafts[at] = drafts[next];
    drafts[next] = undefined;
    return isWanted ? draft : undefined;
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
