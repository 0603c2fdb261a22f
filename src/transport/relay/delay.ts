import * as v from 'valibot';
import type { Clock } from '../../base/world.js';
import { defineMethod, type Method } from '../../wire/frames.js';
import type { Link } from '../link.js';

const SAMPLES = 3;
/** What a relay adds by itself. It also makes the route with fewer hops win on a quick network. */
export const HOP_COST_MS = 1;

export const ECHO: Method<null, null> = defineMethod({
  name: 'echo',
  lane: 'control',
  request: v.null(),
  reply: v.null(),
});

/** Half a round trip. Undefined if there is no answer in time, which unlike a ping proves that both directions work. */
export async function measureDelay(link: Link, clock: Clock, timeoutMs: number): Promise<number | undefined> {
  const startMs = clock.now();
  return (await link.call(ECHO, () => null, { timeoutMs })) && (clock.now() - startMs) / 2;
}

/** Whether `betterMs` is enough of a gain to change anything for. */
export function isClearGain(betterMs: number, worseMs: number): boolean {
  return worseMs - betterMs > Math.max(2, worseMs / 4);
}

/** A link's cost. It follows the least of the last few delays, and only in clear steps, so noise changes no route. */
export class LinkCost {
  cost: number | undefined;
  #delaysMs: number[] = [];

  /** Returns whether the cost has changed. */
  note(delayMs: number): boolean {
    this.#delaysMs = [...this.#delaysMs, delayMs].slice(-SAMPLES);
    const cost = Math.round(Math.min(...this.#delaysMs)) + HOP_COST_MS;
    const known = this.cost;
    if (known !== undefined && !isClearGain(cost, known) && !isClearGain(known, cost)) return false;
    this.cost = cost;
    return true;
  }
}
