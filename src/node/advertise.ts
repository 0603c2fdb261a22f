import { isIPv4 } from 'node:net';
import { UsageError } from '../base/errors.js';
import { type Address, type AdvertisedAddress, formatAddress, isLoopback, isWildcard } from './address.js';
import type { HostNetwork } from './host-network.js';

export interface Placement {
  /** The host that the user asked to listen on, if any. */
  readonly listenHost: string | undefined;
  /** The IP address and port that the listener got. */
  readonly bound: Address;
  readonly advertise: AdvertisedAddress | undefined;
  readonly join: readonly Address[];
}

export interface Advertisement {
  readonly address: string;
  readonly warning: string | undefined;
}

/** Works out the address that other agents should dial. A guess that may be wrong is refused, or comes with a warning. */
export async function chooseAdvertisement(placement: Placement, network: HostNetwork): Promise<Advertisement> {
  const { listenHost, bound, advertise } = placement;
  const at = (host: string, warning?: string): Advertisement => ({
    address: formatAddress({ host, port: advertise?.port ?? bound.port }),
    warning,
  });

  const stated = advertise?.host ?? (isWildcard(bound.host) ? undefined : listenHost);
  if (stated !== undefined) {
    const ownIps = advertise ? await network.resolve(stated) : [bound.host];
    const peer = ownIps.some(isLoopback) && (await resolveAll(placement.join, network)).find(isRemote);
    if (!peer) return at(stated);
    return at(
      stated,
      `${stated} is loopback on this host, so ${formatAddress(peer)} may not be able to dial this agent; ` +
        `give ${advertise ? '--advertise' : '--listen'} an address that other hosts can reach`,
    );
  }

  // A route over loopback says nothing of how other hosts get here: the join address may be this host's own name.
  const peers = await resolveAll(placement.join, network);
  const remotePeers = peers.filter(isRemote);
  const isServed = (ip: string): boolean => bound.host === '::' || isIPv4(ip);
  for (const peer of remotePeers.filter(({ host }) => isServed(host))) {
    const source = await network.sourceToward(peer);
    if (source !== undefined && !isLoopback(source)) return at(source);
  }

  const candidates = [...new Set(network.externalAddresses())].filter(isServed);
  // An interface often has several IPv6 addresses, some of them short-lived, beside its one IPv4 address.
  const [best, ...others] = candidates.some(isIPv4) ? candidates.filter(isIPv4) : candidates;
  if (best !== undefined && others.length === 0) return at(best);
  if (best === undefined || (peers.length > 0 && remotePeers.length === 0)) {
    return at(
      listenHost === '::' ? '::1' : '127.0.0.1',
      'advertising a loopback address, which only agents on this host can reach; use --advertise to give another',
    );
  }
  throw new UsageError(
    `cannot tell which address other agents can reach this host at: it has ${candidates.join(', ')}; ` +
      `choose one, as in --advertise ${best}`,
  );
}

function isRemote({ host }: Address): boolean {
  return !isLoopback(host);
}

async function resolveAll(addresses: readonly Address[], network: HostNetwork): Promise<Address[]> {
  const resolved = addresses.map(async ({ host, port }) =>
    (await network.resolve(host)).map((ip) => ({ host: ip, port })),
  );
  return (await Promise.all(resolved)).flat();
}
