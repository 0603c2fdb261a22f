import { expect } from 'vitest';
import { seededRandom } from '../../src/sim/random.js';
import { startFleet, total } from './fleets.js';

export const GROUP = '239.1.1.1:7655';

export const datagramsOf = async ({ agent }) => (await agent.status()).datagrams;

export const counted = (hosts, name) => total(hosts, ({ counters }) => counters[name]);

/** Moves time until each host reaches all of its neighbours in that way. */
export function untilAllGo(fleet, way, hosts = fleet.running, limitMs = 5000) {
  const goes = ({ peers }) => peers[way] > 0 && peers[way] === peers.multicast + peers.unicast + peers.link;
  return fleet.until(async () => (await Promise.all(hosts.map(datagramsOf))).every(goes), limitMs);
}

/** Agents with datagrams on a quick network, which have found their ways to each other. */
export async function lateralFleet(paths, { seed = 1, ...options } = {}) {
  const hosts = paths.map((path) => ({ path, datagrams: true, ...options }));
  const fleet = await startFleet(hosts, { seed, network: { delayMs: 0.1, jitterMs: 0.02 } });
  await untilAllGo(fleet, options.multicast ? 'multicast' : 'unicast');
  return fleet;
}

export function loseDatagrams(fleet, loss) {
  const random = seededRandom(fleet.seed, 'datagram loss');
  fleet.network.dropDatagrams(() => random() < loss);
}

/** In any order, once each, and with no notice. */
export function expectEachOnce(followers, texts) {
  for (const { path, texts: got, notices } of followers) {
    expect(got.toSorted(), path).toEqual(texts.toSorted());
    expect(notices, path).toEqual([]);
  }
}
