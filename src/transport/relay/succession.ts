import { addressesOf, joinAddresses } from '../../base/address.js';
import { ROOT } from '../../base/path.js';
import { detach, sleep } from '../../base/time.js';
import type { Link } from '../link.js';
import { IDLE, type Peer, peerOf, SUPERSEDED, type Way } from '../links.js';
import type { RelayContext } from './context.js';
import { HOP_COST_MS, isClearGain, measureDelay } from './delay.js';
import type { Routing } from './routing.js';
import type { TracedHop, Tracer } from './tracer.js';

const CHECK_MS = 1000;
const FIRST_ECHO_MS = 10_000;
const POLL_MS = 50;
const POLLS_PER_RETRY = 8;
const STRAINED_WAIT_MS = 7000;
const DIRECT_PAUSE_MS = { first: 1000, longest: 8000 };
const REROUTE_EVERY_MS = 20_000;
/** A link that has given way is closed once nothing has come by it for this long. */
const DRAINED_MS = 2000;

/** Sees to it that the link in use is the best to be had: direct where that works, and else by a route that does. */
export class Succession {
  readonly #context: RelayContext;
  readonly #routing: Routing;
  readonly #tracer: Tracer;
  readonly #tunnels = new Set<Link>();
  readonly #beingBypassed = new Set<Link>();

  constructor(context: RelayContext, routing: Routing, tracer: Tracer) {
    this.#context = context;
    this.#routing = routing;
    this.#tracer = tracer;
  }

  get tunnelCount(): number {
    return this.#tunnels.size;
  }

  opened(link: Link): void {
    if (!link.via && this.#tunnels.size === 0) return;
    const { links, world } = this.#context;
    const rivals = links
      .openTo(link.peerPath ?? '')
      .filter((other) => other !== link && other.remote?.instance === link.remote?.instance);
    if (!link.via) {
      if (rivals.some(({ via }) => via)) links.prefer(link);
      return;
    }
    this.#tunnels.add(link);
    // Its quickest call tells the link how long an answer takes, and the others may all be long ones.
    void measureDelay(link, world.clock, FIRST_ECHO_MS);
    // Of two tunnels that the two sides have dialled at once, both keep the same one.
    const stands = (other: Link): boolean =>
      other.via !== undefined &&
      !other.quiet &&
      other.isDialled !== link.isDialled &&
      other.isDialled === this.#context.self < (link.peerPath ?? '');
    if (!rivals.some((other) => stands(other) && links.isPreferred(other))) links.prefer(link);
    for (const rival of rivals) detach(world.log, this.#judge(rival));
    detach(world.log, this.#keep(link));
  }

  closed(link: Link): void {
    this.#tunnels.delete(link);
  }

  /** Looks for another way to the peer, for as long as this one stays quiet. */
  async bypass(link: Link): Promise<void> {
    const { links } = this.#context;
    if (this.#beingBypassed.has(link) || !links.isPreferred(link)) return;
    this.#beingBypassed.add(link);
    const attempts = new Map<Way, Link>();
    if (links.strain.isHigh && !link.via) await link.isHeardWithin(STRAINED_WAIT_MS);
    for (let polls = 0; link.quiet && !link.closure && links.isPreferred(link); polls++) {
      // NAT may have forgotten the connection. Where nothing is relayed, a busy peer is likelier, and is spared a handshake for longer.
      const mayRedial = !link.via && link.isDialled && (this.#routing.isAwake || link.quiet === 'silent');
      for (const way of mayRedial ? (['relayed', 'direct'] as const) : (['relayed'] as const)) {
        const isDue = !attempts.has(way) || (attempts.get(way)?.closure && polls % POLLS_PER_RETRY === 0);
        if (isDue) attempts.set(way, links.dial(way === 'direct' ? redialOf(link) : peerOf(link), way));
      }
      await link.isHeardWithin(POLL_MS * links.strain.stretch);
    }
    if (link.quiet && !links.isPreferred(link)) link.channel.close({ cause: 'broken', detail: SUPERSEDED });
    for (const attempt of attempts.values()) {
      if (!attempt.remote && !link.closure) attempt.channel.close({ cause: 'ended', detail: IDLE });
    }
    this.#beingBypassed.delete(link);
  }

  /** A tunnel has opened beside this link, so one of the two sides has doubts about it. */
  async #judge(link: Link): Promise<void> {
    const { links, world } = this.#context;
    // A tunnel that still stirs may be slow to echo for all that it carries, and is left to drain.
    const works = !link.quiet && (link.via || (await measureDelay(link, world.clock, CHECK_MS)) !== undefined);
    if (!works) link.channel.close({ cause: 'broken', detail: SUPERSEDED });
    else if (!link.via) links.prefer(link);
  }

  /** Runs for the life of a tunnel. Both sides try the direct way, since either may be the one that can dial. */
  async #keep(tunnel: Link): Promise<void> {
    const { links, world } = this.#context;
    const { clock } = world;
    const peer = peerOf(tunnel);
    let direct: Link | undefined;
    let pauseMs = DIRECT_PAUSE_MS.first;
    let dialAtMs = clock.now() + (tunnel.isDialled ? pauseMs : 0);
    let rerouteAtMs = clock.now() + REROUTE_EVERY_MS;
    for (await sleep(clock, 0); !tunnel.closure; await sleep(clock, CHECK_MS)) {
      if (!links.isPreferred(tunnel) && !links.adopt(tunnel)) {
        if (!tunnel.isBusy && clock.now() - tunnel.lastUsedMs > DRAINED_MS) tunnel.channel.end('ended', IDLE);
        continue;
      }
      this.#routing.want(ROOT);
      if (direct?.closure) [direct, dialAtMs] = [undefined, clock.now() + pauseMs];
      if (!direct && clock.now() >= dialAtMs && addressesOf(peer.address).length > 0) {
        direct = links.dial(peer, 'direct');
        pauseMs = Math.min(2 * pauseMs, DIRECT_PAUSE_MS.longest);
      }
      if (tunnel.isDialled && clock.now() >= rerouteAtMs) {
        rerouteAtMs = clock.now() + REROUTE_EVERY_MS;
        detach(world.log, this.#reroute(tunnel));
      }
    }
  }

  async #reroute(tunnel: Link): Promise<void> {
    const peer = peerOf(tunnel);
    const best = await this.#tracer.trace(peer.path, null);
    if (!best || best.map(({ path }) => path).join() === [...(tunnel.via ?? []), peer.path].join()) return;
    const present = await this.#tracer.trace(peer.path, tunnel.via ?? []);
    const isWorthIt = present && isClearGain(costOf(best), costOf(present));
    if (isWorthIt && this.#context.links.isPreferred(tunnel)) this.#context.links.dial(peer, 'relayed');
  }
}

/** The address that has worked comes first: a gateway's public one may not be among those that it advertises. */
function redialOf(link: Link): Peer {
  const { path, address } = peerOf(link);
  return { path, address: joinAddresses([...new Set([link.dialledAddress ?? address, address].flatMap(addressesOf))]) };
}

function costOf(hops: readonly TracedHop[]): number {
  return hops.reduce((sum, { delayMs }) => sum + delayMs + HOP_COST_MS, 0);
}
