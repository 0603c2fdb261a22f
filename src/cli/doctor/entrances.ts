// Tries the join and peer addresses that doctor was given, from its own process.
import { NO_ADDRESS } from '../../base/address.js';
import { formatAddress } from '../../node/address.js';
import { type AgentSettings, settingsOf } from '../../node/agent-options.js';
import { SystemClock } from '../../node/clock.js';
import { TlsNetwork } from '../../node/tls-network.js';
import { type Probed, probe } from '../../transport/probe.js';
import type { Settings } from '../agent/settings.js';

/** What an agent would make of the settings that say who and where it is. Throws as its start would. */
export function reachOf(given: Settings): AgentSettings {
  const { dir, listen, advertise, outboundOnly, peers, datagrams, join, attributes } = given;
  return settingsOf({ dir, listen, advertise, outboundOnly, peers, datagrams, join, attributes });
}

export async function probeEntrances(
  { join, peers, identity, credentials }: AgentSettings,
  alreadyTried: readonly Probed[],
  timeoutMs: number,
): Promise<Probed[]> {
  const addresses = new Set([...join, ...peers].map(formatAddress));
  for (const { address } of alreadyTried) addresses.delete(address);
  const world = { clock: new SystemClock(), network: new TlsNetwork(undefined, NO_ADDRESS, identity) };
  const entrances = await Promise.all([...addresses].map((at) => probe(world, credentials.trust, at, timeoutMs)));
  world.clock.close();
  await world.network.close();
  return entrances;
}
