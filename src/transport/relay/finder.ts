import { ROOT } from '../../base/path.js';
import { sleep, within } from '../../base/time.js';
import type { Peer } from '../links.js';
import type { Circuit, Circuits } from './circuits.js';
import type { RelayContext } from './context.js';
import type { Routing } from './routing.js';
import { Scout } from './scout.js';

/** A peer that was only slow has answered by then, and nothing need be woken. */
const SECOND_THOUGHT_MS = 100;
/** How long news takes to turn into routes, and how often they are tried meanwhile. */
const SETTLING = { tries: { usual: 8, strained: 60 }, everyMs: 80 };

/** Gets a circuit to a peer, by whatever it takes: the routes as they are, a route of its own, or waking the fleet's routing. */
export class Finder {
  readonly scout: Scout;
  readonly #context: RelayContext;
  readonly #routing: Routing;
  readonly #circuits: Circuits;

  constructor(context: RelayContext, routing: Routing, circuits: Circuits) {
    this.scout = new Scout(context);
    this.#context = context;
    this.#routing = routing;
    this.#circuits = circuits;
  }

  /** The neighbours are waited for `patienceMs`. A later answer still wakes the routing, for the next try. */
  async find(peer: Peer, patienceMs: number, isNeeded: () => boolean): Promise<Circuit | undefined> {
    const { clock } = this.#context.world;
    const routing = this.#routing;
    const first = await this.#circuits.open(peer.path);
    if (first || !isNeeded()) return first;

    const isNewlyWanted = routing.isAwake && routing.want(peer.path);
    const isReached = this.scout.ask(peer).then(async (isNear) => {
      if (isNear) await sleep(clock, SECOND_THOUGHT_MS);
      if (isNear && isNeeded()) routing.want(ROOT);
      return isNear;
    });
    if (!isNewlyWanted && !(await within(clock, patienceMs, isReached))) return undefined;
    for (
      let tries = 0;
      tries < SETTLING.tries[this.#context.links.strain.isHigh ? 'strained' : 'usual'] && isNeeded();
      tries++
    ) {
      await sleep(clock, SETTLING.everyMs);
      const circuit = await this.#circuits.open(peer.path);
      if (circuit) return circuit;
      if (tries > 0) routing.want(peer.path);
    }
    return undefined;
  }
}
