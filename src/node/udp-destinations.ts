import { isIP, isIPv4 } from 'node:net';
import type { Clock } from '../base/world.js';
import { type Address, isMulticast, isWildcard, parsePeerAddress, unmapped } from './address.js';
import type { HostNetwork } from './host-network.js';

const MAX_DESTINATIONS = 4096;
/** Look-ups share a few threads with the disk. */
const MAX_LOOKUPS = 8;
const REFRESH_MS = 60_000;
const RETRY_MS = 5000;

interface Destination {
  target: Address | undefined;
  /** Undefined if the address is an IP address, or none at all. */
  readonly named: Address | undefined;
  lookUpAtMs: number;
}

/** Turns the addresses that peers advertise into ones that a socket can send to. Each is a single host's. */
export class UdpDestinations {
  readonly #boundHost: string;
  readonly #clock: Pick<Clock, 'now'>;
  readonly #resolver: Pick<HostNetwork, 'resolve'>;
  /** Oldest first. */
  readonly #known = new Map<string, Destination>();
  #lookups = 0;

  constructor(boundHost: string, clock: Pick<Clock, 'now'>, resolver: Pick<HostNetwork, 'resolve'>) {
    this.#boundHost = boundHost;
    this.#clock = clock;
    this.#resolver = resolver;
  }

  /** Never waits: a name leads nowhere until its first look-up is back, and to its last answer during later ones. */
  find(address: string): Address | undefined {
    const destination = this.#known.get(address) ?? this.#add(address);
    const { named, lookUpAtMs } = destination;
    if (named && this.#lookups < MAX_LOOKUPS && this.#clock.now() >= lookUpAtMs) void this.#lookUp(named, destination);
    return destination.target;
  }

  #add(address: string): Destination {
    const [oldest] = this.#known.keys();
    if (oldest !== undefined && this.#known.size >= MAX_DESTINATIONS) this.#known.delete(oldest);
    const parsed = parsedOrNothing(address);
    const destination: Destination =
      parsed && isIP(parsed.host)
        ? { target: this.#choose([parsed.host], parsed.port), named: undefined, lookUpAtMs: 0 }
        : { target: undefined, named: parsed, lookUpAtMs: Number.NEGATIVE_INFINITY };
    this.#known.set(address, destination);
    return destination;
  }

  async #lookUp({ host, port }: Address, destination: Destination): Promise<void> {
    destination.lookUpAtMs = Number.POSITIVE_INFINITY;
    this.#lookups++;
    const ips = await this.#resolver.resolve(host);
    this.#lookups--;
    // A resolver that is down does not mean that the peer has moved.
    if (ips.length > 0) destination.target = this.#choose(ips, port);
    destination.lookUpAtMs = this.#clock.now() + (ips.length > 0 ? REFRESH_MS : RETRY_MS);
  }

  #choose(ips: readonly string[], port: number): Address | undefined {
    const isDualStack = this.#boundHost === '::';
    const isReachable = (ip: string): boolean => isDualStack || isIPv4(ip) === isIPv4(this.#boundHost);
    const ip = ips.map(unmapped).filter(isOneHost).find(isReachable);
    return ip === undefined ? undefined : { host: isDualStack && isIPv4(ip) ? `::ffff:${ip}` : ip, port };
  }
}

/** The kernel refuses a subnet's broadcast address by itself, since no socket here asks for broadcast. */
function isOneHost(ip: string): boolean {
  return !isMulticast(ip) && !isWildcard(ip) && ip !== '255.255.255.255';
}

function parsedOrNothing(address: string): Address | undefined {
  try {
    return parsePeerAddress(address);
  } catch {
    return undefined;
  }
}
