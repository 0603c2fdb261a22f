import { LimitError, UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import {
  type Address,
  type AdvertisedAddress,
  DEFAULT_PORT,
  type ListenAddress,
  parseAdvertisedAddress,
  parseListenAddress,
  parsePeerAddress,
  parseStandingAddress,
} from './address.js';
import type { DatagramOptions } from './datagram-options.js';

const MAX_DIALLED_ADDRESSES = 256;

/** How an agent reaches its fleet, and is reached. */
export interface ReachOptions {
  /** `HOST:PORT`, `[IPv6]:PORT`, `HOST` or `:PORT`; all interfaces and port 7654 unless given. Port 0 picks one. */
  readonly listen?: string | undefined;
  /** Where other agents dial this one, if that cannot be worked out: up to 4, tried in order. Ports may be left out. */
  readonly advertise?: string | readonly string[] | undefined;
  /** Listens on nothing. It needs `join` or `peers`. */
  readonly outboundOnly?: boolean | undefined;
  /** Addresses of members, in any zone. */
  readonly join?: string | readonly string[] | undefined;
  /** Addresses to keep a link to, such as another site's gateway. They are joined through, too. */
  readonly peers?: string | readonly string[] | undefined;
  /** False carries nothing for other agents. */
  readonly relay?: boolean | undefined;
  /** How many levels of other zones the routing table tells apart: 1 unless given. 16 turns summarising off. */
  readonly routeDepth?: number | undefined;
}

export interface ReachSettings {
  /** Undefined for an outbound-only agent. */
  readonly listen: ListenAddress | undefined;
  readonly advertise: readonly AdvertisedAddress[];
  readonly join: readonly Address[];
  readonly peers: readonly Address[];
  readonly relay: boolean | undefined;
  readonly routeDepth: number | undefined;
}

export function reachSettingsOf(options: ReachOptions & DatagramOptions): ReachSettings {
  const { outboundOnly, relay, routeDepth } = options;
  const join = listed(options.join).map(parsePeerAddress);
  const peers = listed(options.peers).map(parseStandingAddress);
  if (Math.max(join.length, peers.length) > MAX_DIALLED_ADDRESSES) {
    const what = join.length > peers.length ? 'join addresses' : 'peers';
    throw new LimitError(`an agent takes at most ${MAX_DIALLED_ADDRESSES} ${what}; a few are enough`);
  }
  checkOutboundOnly(options);
  if (outboundOnly && join.length + peers.length === 0) {
    throw new UsageError('nobody can dial an outbound-only agent, so it needs an address to join or to peer with');
  }
  if (routeDepth !== undefined) checkRouteDepth(routeDepth);
  const listen = outboundOnly ? undefined : parseListenAddress(options.listen ?? `:${DEFAULT_PORT}`);
  return { listen, advertise: parseAdvertised(listed(options.advertise)), join, peers, relay, routeDepth };
}

export function checkOutboundOnly(options: ReachOptions & DatagramOptions): void {
  if (!options.outboundOnly) return;
  const given = (['listen', 'advertise', 'multicast'] as const).find((name) => listed(options[name]).length > 0);
  const conflict = given ?? (options.datagrams && 'datagrams');
  if (conflict) throw new UsageError(`an outbound-only agent listens on nothing, so it cannot have "${conflict}"`);
}

export function checkRouteDepth(depth: number): void {
  if (Number.isInteger(depth) && depth >= 1 && depth <= LIMITS.pathLevels) return;
  throw new UsageError(`the route depth is a whole number from 1 to ${LIMITS.pathLevels}, not ${depth}`);
}

export function parseAdvertised(texts: readonly string[]): AdvertisedAddress[] {
  if (texts.length > LIMITS.addresses) {
    throw new LimitError(`an agent advertises at most ${LIMITS.addresses} addresses`);
  }
  return texts.map(parseAdvertisedAddress);
}

function listed(texts: string | readonly string[] | undefined): string[] {
  return [texts ?? []].flat();
}
