import * as v from 'valibot';
import type { Connection, ConnectionEvents } from '../../base/world.js';
import { defineMethod, type Method } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';
import type { Link, Received } from '../link.js';
import type { RelayContext } from './context.js';
import { type Leg, Legs, splice } from './legs.js';
import { HOP_LIMIT } from './route-table.js';
import type { Routing } from './routing.js';
import { TunnelEnd } from './tunnel-end.js';

const TIMEOUT_MS = 5000;

export const TRAIL: v.GenericSchema<unknown, readonly string[]> = shapes.list(shapes.path, HOP_LIMIT);

interface Opening {
  readonly leg: number;
  readonly to: string;
  /** The hosts that it has passed, from the one that dials. Nothing rests on them: TLS tells who is who. */
  readonly trail: readonly string[];
}

/** The reply is the relays from the one that answers on. */
const OPEN: Method<Opening, readonly string[]> = defineMethod({
  name: 'circuit',
  lane: 'control',
  request: v.object({ leg: v.pipe(shapes.natural, v.minValue(1)), to: shapes.path, trail: TRAIL }),
  reply: TRAIL,
});

/** A way through other agents that has yet to be used. */
export interface Circuit {
  readonly leg: Leg;
  readonly via: readonly string[];
}

/** Lays circuits hop by hop along the routes. A relay passes their bytes on, and cannot read them. */
export class Circuits {
  /** Those that pass through this agent. */
  carried = 0;
  readonly #context: RelayContext;
  readonly #routing: Routing;
  readonly #legs: Legs;

  constructor(context: RelayContext, routing: Routing) {
    this.#context = context;
    this.#routing = routing;
    this.#legs = new Legs(context.links);
    context.links.serve(OPEN, (call) => this.#serve(call));
  }

  open(to: string): Promise<Circuit | undefined> {
    return this.#extend(to, []);
  }

  /** Runs TLS over the circuit, as the side that dials. */
  secure(circuit: Circuit, to: string, events: ConnectionEvents): Connection {
    return this.#terminate('caller', circuit, to, () => events);
  }

  linkClosed(link: Link): void {
    this.#legs.linkClosed(link);
  }

  #terminate(
    role: 'caller' | 'callee',
    { leg, via }: Circuit,
    peer: string | undefined,
    eventsFor: (connection: Connection) => ConnectionEvents,
  ): Connection {
    const { network } = this.#context.world;
    const end = new TunnelEnd(leg, `${peer}, by relay`);
    end.secured = network.secure(role, end, (connection) => {
      const events = eventsFor(Object.assign(connection, { via, knock: () => end.knock() }));
      end.events = events;
      return events;
    });
    return end.secured;
  }

  async #extend(to: string, passed: readonly string[]): Promise<Circuit | undefined> {
    const trail = [...passed, this.#context.self];
    const link = this.#routing.nextHop(to);
    // Routes are free of loops once they have settled. These two rules hold while they have not.
    if (!link || trail.length > HOP_LIMIT || trail.includes(link.peerPath ?? '')) return undefined;
    const leg = this.#legs.add(link);
    if (!leg) return undefined;
    const via = await new Promise<readonly string[] | undefined>((resolve) => {
      const options = { timeoutMs: TIMEOUT_MS, onQuiet: () => resolve(undefined) };
      void link.call(OPEN, () => ({ leg: leg.number, to, trail }), options).then((reply) => resolve(reply?.body));
    });
    if (via && !leg.isClosed) return { leg, via };
    leg.close('given up');
    return undefined;
  }

  async #serve({ body: { leg: number, to, trail }, link }: Received<Opening>): Promise<string[] | undefined> {
    const { self, carries, links } = this.#context;
    const leg = !link.via && (to === self || carries) ? this.#legs.add(link, number) : undefined;
    if (!leg) return undefined;
    if (to === self) {
      const circuit = { leg, via: trail.slice(1).reverse() };
      this.#terminate('callee', circuit, trail[0], (connection) => links.accept(connection));
      return [];
    }
    const onward = await this.#extend(to, trail);
    if (!onward || leg.isClosed || onward.via.length >= HOP_LIMIT) {
      for (const unused of [leg, onward?.leg]) unused?.close('no route');
      return undefined;
    }
    this.carried++;
    splice(leg, onward.leg, () => this.carried--);
    return [self, ...onward.via];
  }
}
