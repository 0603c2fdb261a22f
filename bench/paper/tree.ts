// The members of the experiment, and what they cost over a stretch of time.
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { createAuthority } from 'selectcast';
import { obstacle } from '../bridge.js';
import { type Children, findProgram, LOOPBACK } from '../children.js';
import { cpuMs } from '../membership/idle.js';
import { eventually, inTurn, nowMs, range } from '../waiting.js';
import { startWorker, type WorkerOf } from '../workers.js';
import type { Jobs, Traffic } from './worker.js';

const WORKER = new URL('worker.js', import.meta.url);

export interface Tree {
  readonly paths: readonly string[];
  readonly workers: readonly WorkerOf<Jobs>[];
  /** Whether they have a loopback interface to themselves. */
  readonly isIsolated: boolean;
}

/** All are for one second, and count what a host sends and what it receives. */
export interface Cost {
  readonly messagesByHost: number[];
  readonly bytesByHost: number[];
  /** For the mean host, with TLS, TCP, IP and acknowledgements. Undefined unless the tree is isolated. */
  readonly wire: { readonly bytes: number; readonly packets: number } | undefined;
  readonly cores: number;
}

/** A binary tree, in one process for each core: more would only spend the cores on switching between them. */
export async function startTree(children: Children, levels: number): Promise<Tree> {
  const paths = range(2 ** levels).map((index) => index.toString(2).padStart(levels, '0').replace(/./g, '/n$&'));
  const isIsolated = obstacle() === undefined;
  const workers: WorkerOf<Jobs>[] = [];
  while (workers.length < Math.min(availableParallelism(), paths.length)) {
    const worker = startWorker<Jobs>(children, WORKER, [], isIsolated ? intoNamespaceOf(workers[0]) : []);
    await worker.do('ready');
    workers.push(worker);
  }
  const authority = await createAuthority();
  const addresses: string[] = [];
  for (const [index, path] of paths.entries()) {
    // Whole zones, since each zone's first host is its router: dealt in turn, all routers would share a process.
    const worker = workers[Math.floor((index * workers.length) / paths.length)] as WorkerOf<Jobs>;
    const identity = await authority.issue(path);
    addresses.push(await worker.do('add', { identity, listen: `${LOOPBACK}:0`, join: addresses.slice(0, 1) }));
  }
  await eventually('counting all members', async () => {
    const counts = (await inTurn(workers, (worker) => worker.do('hostCounts'))).flat();
    if (counts.some((count) => count !== paths.length)) throw new Error(`the members count ${counts}`);
  });
  return { paths, workers, isIsolated };
}

export async function costOf(tree: Tree, work: () => Promise<unknown>): Promise<Cost> {
  const before = await readCounters(tree);
  await work();
  const after = await readCounters(tree);
  const seconds = (after.atMs - before.atMs) / 1000;
  const byHost = (key: keyof Traffic) =>
    after.hosts.map((host, index) => (host[key] - (before.hosts[index] as Traffic)[key]) / seconds);
  // The interface counts a packet once, and two hosts handle it.
  const onWire = (key: 'bytes' | 'packets') => (2 * (after[key] - before[key])) / seconds / tree.paths.length;
  return {
    messagesByHost: byHost('messages'),
    bytesByHost: byHost('bytes'),
    wire: tree.isIsolated ? { bytes: onWire('bytes'), packets: onWire('packets') } : undefined,
    cores: (after.cpuMs - before.cpuMs) / 1000 / seconds,
  };
}

async function readCounters({ workers }: Tree) {
  const hosts = (await Promise.all(workers.map((worker) => worker.do('traffic')))).flat();
  const pids = workers.map(({ child }) => child.pid as number);
  const [, bytes, packets] = /^\s*lo:\s*(\d+)\s+(\d+)/m.exec(readFileSync(`/proc/${pids[0]}/net/dev`, 'utf8')) ?? [];
  return {
    atMs: nowMs(),
    hosts,
    bytes: Number(bytes),
    packets: Number(packets),
    cpuMs: pids.reduce((sum, pid) => sum + cpuMs(pid), 0),
  };
}

/** The first worker makes a network namespace, and the others enter it. */
function intoNamespaceOf(first: WorkerOf<Jobs> | undefined): string[] {
  const program = (name: string) => findProgram(name) as string;
  if (first) return [program('nsenter'), '--target', String(first.child.pid), '--net', '--'];
  return [program('unshare'), '--net', 'sh', '-c', '"$0" link set lo up && exec "$@"', program('ip')];
}
