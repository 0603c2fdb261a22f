import { isIPv4 } from 'node:net';
import { networkInterfaces } from 'node:os';
import type { Clock, DatagramPort, Log } from '../base/world.js';
import { type Address, formatAddress, isLoopback, isWildcard, parsePeerAddress } from './address.js';
import { causeOf, codeOf } from './files.js';
import { hostNetwork } from './host-network.js';
import { bindError } from './listener.js';
import { UdpDestinations } from './udp-destinations.js';
import { UdpSocket } from './udp-socket.js';

interface Membership {
  readonly socket: UdpSocket;
  readonly group: Address;
}

/** One socket beside the TCP listener, and one for each multicast group. */
export class UdpPort implements DatagramPort {
  readonly #bound: Address;
  readonly #unicast: UdpSocket;
  readonly #destinations: UdpDestinations;
  readonly #log: Log;
  readonly #memberships = new Map<string, Membership>();
  #take: Parameters<DatagramPort['listen']>[0] = () => {};

  /** `bound` is the IP address and port that the TCP listener got. */
  static async bind(bound: Address, clock: Clock, log: Log): Promise<UdpPort> {
    const unicast = await UdpSocket.bind(bound, false, log).catch((cause) => {
      throw bindError(bound, cause, 'UDP port');
    });
    return new UdpPort(bound, unicast, clock, log);
  }

  private constructor(bound: Address, unicast: UdpSocket, clock: Clock, log: Log) {
    this.#bound = bound;
    this.#unicast = unicast;
    this.#destinations = new UdpDestinations(bound.host, clock, hostNetwork);
    this.#log = log;
    unicast.onDatagram = (bytes) => this.#take(bytes, undefined);
  }

  /** Those that could be joined. */
  get groups(): readonly string[] {
    return [...this.#memberships.keys()];
  }

  /** Joins on the interface of the address listened on or, if that is all of them, of the `advertised` one. */
  async join(groups: readonly Address[], advertised: string): Promise<void> {
    if (groups.length === 0) return;
    const ownHost = isWildcard(this.#bound.host) ? parsePeerAddress(advertised).host : this.#bound.host;
    const ownIps = await hostNetwork.resolve(ownHost);
    const ownIp = ownIps.find((ip) => !isLoopback(ip)) ?? ownIps[0] ?? ownHost;
    for (const group of groups) {
      await this.#join(group, ownIp).catch((error) => {
        const cause = this.#explain(error, group, ownIp);
        this.#log('warn', `cannot join the multicast group ${formatAddress(group)}: ${cause}; going on without it`);
      });
    }
  }

  listen(take: (bytes: Uint8Array, group: string | undefined) => void): void {
    this.#take = take;
  }

  send(address: string, bytes: Uint8Array): void {
    const membership = this.#memberships.get(address);
    const target = membership?.group ?? this.#destinations.find(address);
    if (target) (membership?.socket ?? this.#unicast).send(target, bytes);
  }

  async close(): Promise<void> {
    await Promise.all([this.#unicast.close(), ...[...this.#memberships.values()].map(({ socket }) => socket.close())]);
  }

  async #join(group: Address, ownIp: string): Promise<void> {
    const { onInterface, scope } = interfaceFor(group.host, ownIp);
    // Bound to the group's own address, it hears nothing else that comes to that port.
    const socket = await UdpSocket.bind({ host: group.host + scope, port: group.port }, true, this.#log);
    try {
      socket.join(group.host, onInterface);
    } catch (error) {
      await socket.close();
      throw error;
    }
    const name = formatAddress(group);
    socket.onDatagram = (bytes) => this.#take(bytes, name);
    this.#memberships.set(name, { socket, group });
  }

  #explain(error: unknown, group: Address, ownIp: string): string {
    if (codeOf(error) === 'EADDRNOTAVAIL') return `this host has no address ${ownIp}; give --listen one that it has`;
    if (codeOf(error) !== 'EADDRINUSE') return causeOf(error);
    const holder = group.port === this.#bound.port ? 'this agent listens on' : 'another program holds';
    return `${holder} UDP port ${group.port}, so the group needs another`;
  }
}

/** IPv4 names an interface by an address, and IPv6 by a scope. It is never left to the kernel, which may pick any. */
function interfaceFor(groupIp: string, ownIp: string): { onInterface: string; scope: string } {
  if (isIPv4(groupIp) && isIPv4(ownIp)) return { onInterface: ownIp, scope: '' };
  const [unscoped] = ownIp.split('%');
  const [label, addresses] =
    Object.entries(networkInterfaces()).find(([, candidates]) =>
      candidates?.some(({ address }) => address === unscoped || (isLoopback(address) && isLoopback(ownIp))),
    ) ?? [];
  if (label === undefined) throw new Error(`no interface that is up has the address ${ownIp}`);
  const [name] = label.split(':');
  if (!isIPv4(groupIp)) return { onInterface: `::%${name}`, scope: `%${name}` };
  const ipv4 = addresses?.find(({ address }) => isIPv4(address));
  if (!ipv4) throw new Error(`the interface ${name} has no IPv4 address`);
  return { onInterface: ipv4.address, scope: '' };
}
