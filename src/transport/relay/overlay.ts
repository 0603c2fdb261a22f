import { addressesOf } from '../../base/address.js';
import { ROOT } from '../../base/path.js';
import { detach, sleep } from '../../base/time.js';
import type { Connection, ConnectionEvents } from '../../base/world.js';
import type { Link } from '../link.js';
import type { Peer, Underlay, Way } from '../links.js';
import { Circuits } from './circuits.js';
import type { RelayContext } from './context.js';
import { ECHO, measureDelay } from './delay.js';
import { Finder } from './finder.js';
import { Race } from './race.js';
import { Routing } from './routing.js';
import { Succession } from './succession.js';
import { type TracedHop, Tracer } from './tracer.js';

const STANDING_CHECK_MS = 2000;

export interface RelayStatus {
  /** Hosts and zones in the routing table. It is empty while no agent needs a relay. */
  readonly routes: number;
  /** This agent's links that go through others. */
  readonly tunnels: number;
  /** Others' links that go through this agent. */
  readonly carried: number;
}

/** Gives `Links` a connection to any host that some chain of links leads to. Nothing above `Links` knows of it. */
export class Overlay implements Underlay {
  readonly #context: RelayContext;
  readonly #routing: Routing;
  readonly #circuits: Circuits;
  readonly #finder: Finder;
  readonly #tracer: Tracer;
  readonly #succession: Succession;

  constructor(context: RelayContext) {
    this.#context = context;
    this.#routing = new Routing(context);
    this.#circuits = new Circuits(context, this.#routing);
    this.#finder = new Finder(context, this.#routing, this.#circuits);
    this.#tracer = new Tracer(context, this.#routing);
    this.#succession = new Succession(context, this.#routing, this.#tracer);
    context.links.serve(ECHO, () => null);
    context.links.underlay = this;
  }

  start(): void {
    const { world, standing } = this.#context;
    if (standing.length > 0 || addressesOf(world.network.address).length === 0) detach(world.log, this.#stand());
  }

  get status(): RelayStatus {
    return { routes: this.#routing.table.size, tunnels: this.#succession.tunnelCount, carried: this.#circuits.carried };
  }

  get isRouting(): boolean {
    return this.#routing.isAwake;
  }

  /** The hops of a link, measured now. */
  async hopsOf(link: Link, timeoutMs: number): Promise<readonly TracedHop[] | undefined> {
    const { clock } = this.#context.world;
    const path = link.peerPath ?? '';
    // The first round trip waits for the link to open, or to be bypassed.
    if ((await measureDelay(link, clock, timeoutMs)) === undefined) return undefined;
    if (link.via) return this.#tracer.trace(path, link.via);
    const delayMs = await measureDelay(link, clock, timeoutMs);
    return delayMs === undefined ? undefined : [{ path, delayMs }];
  }

  connect(peer: Peer, way: Way, events: ConnectionEvents): Connection {
    return new Race({ context: this.#context, finder: this.#finder, circuits: this.#circuits }, peer, way, events);
  }

  opened(link: Link): void {
    if (!link.via) this.#routing.linksChanged();
    this.#succession.opened(link);
  }

  quiet(link: Link): void {
    this.#routing.doubt(link);
    detach(this.#context.world.log, this.#succession.bypass(link));
  }

  closed(link: Link): void {
    this.#routing.forget(link);
    this.#circuits.linkClosed(link);
    this.#succession.closed(link);
  }

  /** A standing link, or a host that nobody can dial, says by itself that routes will be needed. */
  async #stand(): Promise<void> {
    const { world, links, standing } = this.#context;
    for (;;) {
      this.#routing.want(ROOT);
      for (const address of standing) void links.to({ address }).ping(STANDING_CHECK_MS);
      await sleep(world.clock, STANDING_CHECK_MS);
    }
  }
}
