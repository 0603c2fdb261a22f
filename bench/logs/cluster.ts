import type { ChildProcess } from 'node:child_process';
import { join } from 'node:path';
import { type Children, LOOPBACK } from '../children.js';
import type { AgentOptions, Endpoint } from '../fanout/client.js';
import { NATS_SERVERS, natsCluster } from '../fanout/crowd.js';
import { inTurn, range } from '../waiting.js';
import { startWorker, type WorkerOf } from '../workers.js';
import type { Jobs } from './worker.js';

const WORKER = new URL('worker.js', import.meta.url);

export type Worker = WorkerOf<Jobs>;

/** Three servers that keep logs. */
export interface LogCluster {
  readonly servers: readonly ChildProcess[];
  /** Starts a process that uses them. */
  addClient(): Promise<Worker>;
}

export async function logServers(children: Children): Promise<LogCluster> {
  const authority = await (await import('selectcast')).createAuthority();
  const addresses: string[] = [];
  const start = async (options: AgentOptions): Promise<Worker> => {
    const name = `host${addresses.length}`;
    const { worker, address } = await open(children, {
      product: 'selectcast',
      options: {
        ...options,
        identity: await authority.issue(`/site/${name}`),
        dir: join(children.folder, name),
        listen: `${LOOPBACK}:0`,
        join: addresses.slice(0, 1),
      },
    });
    addresses.push(address);
    return worker;
  };
  const servers = await inTurn(range(NATS_SERVERS), () => start({ logServer: true }));
  return { servers: servers.map(({ child }) => child), addClient: () => start({}) };
}

export async function jetStreamServers(children: Children, program: string): Promise<LogCluster> {
  const { servers, endpoint } = await natsCluster(children, program, (index) => [
    '--jetstream',
    `--name=server${index}`,
    `--store_dir=${join(children.folder, `server${index}`)}`,
  ]);
  let clients = 0;
  return { servers, addClient: async () => (await open(children, await endpoint(clients++, undefined))).worker };
}

async function open(children: Children, endpoint: Endpoint): Promise<{ worker: Worker; address: string }> {
  const worker = startWorker<Jobs>(children, WORKER, ['--expose-gc']);
  return { worker, address: await worker.do('open', endpoint) };
}
