import * as v from 'valibot';
import { BoundedMap } from '../../base/bounded-map.js';
import { MINUTE_MS } from '../../base/time.js';
import { defineMethod, type Method } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';
import type { Link, Received } from '../link.js';
import type { Peer } from '../links.js';
import type { RelayContext } from './context.js';
import { measureDelay } from './delay.js';
import { sharedLevels } from './summarise.js';

const MAX_ASKED = 16;
const DIALLERS = 3;
/** On others' behalf. */
const MAX_DIALLING = { usual: 32, strained: 1 };
const ANSWER_MS = 1500;
const PAUSE_MS = { first: 1000, longest: 30_000, forgottenAfter: 2 * MINUTE_MS };
const MAX_REMEMBERED = 4096;

interface Enquiry extends Peer {
  /** Whether to try dialling, if there is no link. */
  readonly mayDial: boolean;
}

const REACH: Method<Enquiry, boolean> = defineMethod({
  name: 'reach',
  lane: 'control',
  request: v.object({ path: shapes.path, address: shapes.address, mayDial: v.boolean() }),
  reply: v.boolean(),
});

/**
 * Tells a host that is cut off from this agent from one that is down, by asking the neighbours. Only the first is worth
 * waking the fleet's routing for, and a neighbour that dials it makes the link that a route then takes.
 */
export class Scout {
  readonly #context: RelayContext;
  readonly #dialling = new Set<Link>();
  /** Whom the neighbours are being asked about. */
  readonly #missing = new Set<Pick<Peer, 'path'>>();
  readonly #history = new BoundedMap<string, { readonly atMs: number; readonly tries: number }>(MAX_REMEMBERED);

  constructor(context: RelayContext) {
    this.#context = context;
    context.links.serve(REACH, (call) => this.#serve(call));
  }

  /** Whether a neighbour reaches the peer. It is asked less and less often, and the answer meanwhile is no. */
  ask(peer: Peer): Promise<boolean> {
    const { world, links } = this.#context;
    const atMs = world.clock.now();
    const last = this.#history.get(peer.path);
    const tries = last && atMs - last.atMs < PAUSE_MS.forgottenAfter ? last.tries : 0;
    if (last && tries > 0 && atMs - last.atMs < Math.min(PAUSE_MS.first * 2 ** (tries - 1), PAUSE_MS.longest)) {
      return Promise.resolve(false);
    }
    this.#history.set(peer.path, { atMs, tries: tries + 1 });

    const neighbours = new Map(
      links.open().flatMap((link) => (link.via || link.quiet ? [] : [[link.peerPath ?? '', link]])),
    );
    neighbours.delete(peer.path);
    const nearestFirst = [...neighbours].sort(([a], [b]) => sharedLevels(b, peer.path) - sharedLevels(a, peer.path));
    // Each further try starts with others.
    const start = (tries * DIALLERS) % (nearestFirst.length || 1);
    const asked = [...nearestFirst.slice(start), ...nearestFirst.slice(0, start)].slice(0, MAX_ASKED);
    const sought = { path: peer.path };
    this.#missing.add(sought);
    return new Promise<boolean>((resolve) => {
      const answers = asked.map(async ([, link], at) => {
        const enquiry = { path: peer.path, address: peer.address, mayDial: at < DIALLERS };
        if ((await link.call(REACH, () => enquiry, { timeoutMs: 2 * ANSWER_MS }))?.body) resolve(true);
      });
      void Promise.all(answers).then(() => resolve(false));
    }).finally(() => this.#missing.delete(sought));
  }

  /** The peer has been reached, so that the next trouble with it is new. */
  reset(path: string): void {
    this.#history.delete(path);
  }

  async #serve({ body: { mayDial, ...peer } }: Received<Enquiry>): Promise<boolean> {
    const { world, links, carries, self } = this.#context;
    if (!carries || peer.path === self) return false;
    for (const link of this.#dialling) if (link.remote || link.closure) this.#dialling.delete(link);
    const open = links.openTo(peer.path).find(({ via, quiet }) => !via && !quiet);
    // Two agents that have both lost the peer would wait for each other.
    if (!open && [...this.#missing].some(({ path }) => path === peer.path)) return false;
    // One more handshake would only add to the load of a peer that is merely slow.
    const known = open ?? links.directTo(peer);
    const isFree = this.#dialling.size < MAX_DIALLING[links.strain.isHigh ? 'strained' : 'usual'];
    const link = known ?? (mayDial && isFree && links.dial(peer, 'direct'));
    if (link && link !== known && !link.remote && !link.closure) this.#dialling.add(link);
    // To answer twice the peer has to go through all its sockets, so a slow one has answered the asker by then too.
    const answers = async (): Promise<boolean> =>
      link && (await measureDelay(link, world.clock, ANSWER_MS)) !== undefined;
    return (await answers()) && answers();
  }
}
