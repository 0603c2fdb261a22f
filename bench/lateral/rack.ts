import { strictEqual } from 'node:assert';
import { dropAt, startBridge } from '../bridge.js';
import type { Children } from '../children.js';
import { eventually, inTurn, range } from '../waiting.js';
import type { WorkerOf } from '../workers.js';
import type { Jobs, Load } from './worker.js';

export const HOSTS = 8;

const GROUP = '239.77.0.1:7655';
const WORKER = new URL('worker.js', import.meta.url);

export type Host = WorkerOf<Jobs>;

/** Agents of one zone on a bridge. */
export async function startRack(children: Children, topics: number): Promise<Host[]> {
  const addHost = await startBridge<Jobs>(children, WORKER);
  const authority = await (await import('selectcast')).createAuthority();
  const join: string[] = [];
  const hosts = await inTurn(range(HOSTS), async (index) => {
    const { host, ip } = await addHost();
    const identity = await authority.issue(`/rack/host${index}`);
    const options = { identity, listen: `${ip}:0`, join: join.slice(0, 1), multicast: GROUP };
    join.push(await host.do('start', { options, topics }));
    return host;
  });
  await eventually('finding the multicast group', async () => {
    for (const host of hosts) strictEqual((await host.do('status')).datagrams?.peers.multicast, HOSTS - 1);
  });
  return hosts;
}

/** TCP and UDP alike, on the way in. */
export function losePackets(hosts: readonly Host[], percent: number): void {
  for (const host of hosts) dropAt(host, 'input', `meta l4proto { tcp, udp } numgen random mod 100 < ${percent}`);
}

/** Gives the latency of every copy. Throws unless each host has had each of the others' messages once. */
export async function play(hosts: readonly Host[], publishers: readonly Host[], load: Load): Promise<number[]> {
  await Promise.all(publishers.map((host) => host.do('publish', load)));
  const latencies = await inTurn(hosts, async (host) => {
    const expected = load.messages * publishers.filter((other) => other !== host).length;
    await eventually('the last message', async () => strictEqual(await host.do('received'), expected));
    return host.do('collect');
  });
  return latencies.flat();
}
