import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { type Children, freePorts, LOOPBACK } from '../children.js';
import { eventually, inTurn, range } from '../waiting.js';
import { startWorker, type WorkerOf } from '../workers.js';
import type { AgentOptions, Daemon, Endpoint } from './client.js';
import type { Jobs, Tally } from './worker.js';

export const SUBSCRIBERS = 7;
export const NATS_SERVERS = 3;
export const MESSAGE_BYTES = 100;
export const FLUSH_EVERY = 2000;
const WORKER = new URL('worker.js', import.meta.url);

export interface Placement<To = Endpoint> {
  readonly servers: readonly ChildProcess[];
  /** Where the process with this number connects. Number 0 publishes, and the others are told its address. */
  endpoint(index: number, publisherAddress: string | undefined): Promise<To>;
}

export type Worker = WorkerOf<Jobs>;

export interface Crowd {
  readonly publisher: Worker;
  readonly subscribers: readonly Worker[];
}

/** One publisher and its subscribers, each in a process of its own. */
export async function startCrowd(
  children: Children,
  { endpoint }: Placement<Endpoint | Daemon>,
  messageBytes = MESSAGE_BYTES,
): Promise<Crowd> {
  const publisher = startWorker<Jobs>(children, WORKER);
  const address = await publisher.do('open', await endpoint(0, undefined));
  const subscribers = await inTurn(range(SUBSCRIBERS), async (index) => {
    const subscriber = startWorker<Jobs>(children, WORKER);
    await subscriber.do('open', await endpoint(index + 1, address));
    await subscriber.do('subscribe', messageBytes);
    return subscriber;
  });
  return { publisher, subscribers };
}

/** The subscribers in the zone that the publisher is not in, the one that has forwarded most first. */
export async function farSubscribers({ subscribers }: Crowd): Promise<Worker[]> {
  const far = subscribers.filter((_, index) => isFar(index + 1));
  const counted = await inTurn(far, async (worker) => ({ worker, forwarded: await worker.do('forwarded') }));
  return counted.sort((a, b) => b.forwarded - a.forwarded).map(({ worker }) => worker);
}

/** Fails the benchmark unless each subscriber has had every message, in order and once. */
export function requireWhole(tallies: readonly Tally[], published: number): void {
  for (const { received, disordered, reportedLost } of tallies) {
    if (received === published && disordered === 0 && reportedLost === 0) continue;
    throw new Error(
      `a subscriber got ${received} of ${published} messages, ${disordered} of them out of turn, ` +
        `and was told of ${reportedLost} in gaps`,
    );
  }
}

function isFar(index: number): boolean {
  return index > SUBSCRIBERS / 2;
}

export function pathOf(index: number): string {
  return `/${isFar(index) ? 'west' : 'east'}/host${index}`;
}

export async function twoZones(options: AgentOptions = {}): Promise<Placement> {
  const authority = await (await import('selectcast')).createAuthority();
  return {
    servers: [],
    endpoint: async (index, publisherAddress) => ({
      product: 'selectcast',
      options: {
        ...options,
        identity: await authority.issue(pathOf(index)),
        listen: `${LOOPBACK}:0`,
        join: publisherAddress ? [publisherAddress] : [],
      },
    }),
  };
}

export async function natsCluster(
  children: Children,
  program: string,
  flagsOf: (index: number) => string[] = () => [],
): Promise<Placement> {
  const ports = await freePorts(2 * NATS_SERVERS);
  const routes = ports.splice(NATS_SERVERS).map((port) => `nats://${LOOPBACK}:${port}`);
  const servers: ChildProcess[] = [];
  for (const [index, port] of ports.entries()) {
    const cluster = ['--cluster_name', 'bench', '--cluster', routes[index] as string, '--routes', routes.join(',')];
    servers.push(children.start(program, ['--addr', LOOPBACK, '--port', String(port), ...cluster, ...flagsOf(index)]));
    await eventually('starting NATS', async () => {
      const probe = connect(port, LOOPBACK);
      await once(probe, 'connect');
      probe.destroy();
    });
  }
  return {
    servers,
    endpoint: async (index) => ({ product: 'nats', server: `${LOOPBACK}:${ports[index % NATS_SERVERS]}` }),
  };
}
