import { strictEqual } from 'node:assert';
import { execFileSync } from 'node:child_process';
import { type Children, findProgram } from '../children.js';
import { eventually, inTurn, range } from '../waiting.js';
import { startWorker, type WorkerOf } from '../workers.js';
import type { Jobs, Load } from './worker.js';

export const HOSTS = 8;

const GROUP = '239.77.0.1:7655';
const PROGRAMS = ['unshare', 'nsenter', 'ip', 'nft'];
const WORKER = new URL('worker.js', import.meta.url);

export type Host = WorkerOf<Jobs>;

/** Why this machine cannot build a rack, if it cannot. */
export function obstacle(): string | undefined {
  if (process.platform !== 'linux' || process.getuid?.() !== 0) return 'network namespaces need root on Linux';
  const missing = PROGRAMS.find((name) => !findProgram(name));
  return missing && `${missing} is not installed: apt-get install util-linux iproute2 nftables`;
}

/** Agents of one zone on a bridge with no way out. Each process has a network namespace, which ends with it. */
export async function startRack(children: Children, topics: number): Promise<Host[]> {
  const isolated = async () => {
    const worker = startWorker<Jobs>(children, WORKER, [], [findProgram('unshare') as string, '--net']);
    await worker.do('ready');
    return worker;
  };
  const bridge = await isolated();
  runAt(bridge, 'ip', 'link add switch up type bridge mcast_snooping 0');
  const authority = await (await import('selectcast')).createAuthority();
  const join: string[] = [];
  const hosts = await inTurn(range(HOSTS), async (index) => {
    const [host, ip] = [await isolated(), `10.77.0.${index + 1}`];
    runAt(bridge, 'ip', `link add port${index} master switch up type veth peer name eth0 netns ${host.child.pid}`);
    runAt(host, 'ip', `address add ${ip}/24 dev eth0`);
    // One frame to a packet, so that TCP loses frames as UDP does.
    runAt(host, 'ip', 'link set eth0 gso_max_segs 1 up');
    runAt(host, 'ip', 'route add 224.0.0.0/4 dev eth0');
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
  const rule = `meta l4proto { tcp, udp } numgen random mod 100 < ${percent} drop`;
  for (const host of hosts) {
    runAt(host, 'nft', `table inet loss { chain input { type filter hook input priority 0; ${rule}; }; }`);
  }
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

function runAt({ child }: Host, program: string, words: string): void {
  const command = [findProgram(program) as string, ...words.split(' ')];
  execFileSync(findProgram('nsenter') as string, ['--target', String(child.pid), '--net', '--', ...command]);
}
