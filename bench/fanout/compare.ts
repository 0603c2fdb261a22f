import { once } from 'node:events';
import { connect } from 'node:net';
import { fileURLToPath } from 'node:url';
import { Children, freePorts, LOOPBACK } from '../children.js';
import { AT_LEAST_PEER, figure, median, progress, type Section } from '../report.js';
import { findPeer, type Settings } from '../settings.js';
import { eventually, inTurn, range, within } from '../waiting.js';
import type { Endpoint } from './client.js';
import type { Jobs, Load } from './worker.js';

/** Says where the process with this number connects. Number 0 publishes, and the others are told its address. */
type Placement = (index: number, publisherAddress: string | undefined) => Promise<Endpoint>;
type Worker = <J extends keyof Jobs>(job: J, argument: Parameters<Jobs[J]>[0]) => Promise<Awaited<ReturnType<Jobs[J]>>>;

interface Round {
  readonly deliveriesPerSecond: number;
  readonly arrivedPercent: number;
}

const SUBSCRIBERS = 7;
const NATS_SERVERS = 3;
const MESSAGE_BYTES = 100;
const FLUSH_EVERY = 2000;
const MAX_WARM_UPS = 5;
const JOB_LIMIT_MS = 120_000;
const WORKER = fileURLToPath(new URL('worker.js', import.meta.url));

/** One publisher and seven subscriber processes, against a NATS cluster with as many Node.js clients. */
export async function compareFanOut(settings: Settings): Promise<Section> {
  // A round stays below the 64 MiB at which a NATS server cuts off a subscriber that lags.
  const [messages, rounds] = settings.quick ? [20_000, 1] : [400_000, 5];
  const load = { messages, messageBytes: MESSAGE_BYTES, flushEvery: FLUSH_EVERY };
  const measure = (product: string, place: (children: Children) => Promise<Placement>) => {
    progress(`${product}: ${rounds} × ${messages} messages to ${SUBSCRIBERS} subscribers`);
    return Children.during(async (children) => runRounds(children, await place(children), load, rounds));
  };
  const nats = findPeer('nats-server', settings);
  const peer = nats ? await measure('NATS', (children) => natsCluster(children, nats)) : undefined;
  const ours = settings.only === 'peer' ? undefined : await measure('SelectCast', twoZones);

  const rates = (results: Round[]) => results.map(({ deliveriesPerSecond }) => deliveriesPerSecond);
  const sides = (pick: (results: Round[]) => number) => ({ ours: ours && pick(ours), peer: peer && pick(peer) });
  const worstShare = (results: Round[]) => Math.min(...results.map(({ arrivedPercent }) => arrivedPercent));
  return {
    title: `One publisher, ${SUBSCRIBERS} subscriber processes, ${MESSAGE_BYTES}-byte messages`,
    peerName: 'NATS',
    rows: [
      { what: 'Deliveries a second, median', unit: '', ...sides((r) => median(rates(r))), target: AT_LEAST_PEER },
      { what: '  slowest round', unit: '', ...sides((r) => Math.min(...rates(r))) },
      { what: '  fastest round', unit: '', ...sides((r) => Math.max(...rates(r))) },
      { what: 'Messages that arrived, worst round', unit: '%', ...sides(worstShare) },
    ],
    notes: [
      `${rounds} × ${figure(messages)} messages after a warm-up, with a flush after every ${figure(FLUSH_EVERY)}. ` +
        "The rate is what reached subscribers' callbacks, over the time from the first publish to the last arrival.",
      'SelectCast: library agents in two zones of four, with TLS and signatures. ' +
        `NATS: ${NATS_SERVERS} servers with the clients spread evenly over them, without TLS.`,
    ],
  };
}

async function runRounds(children: Children, place: Placement, load: Load, rounds: number): Promise<Round[]> {
  const publisher = startWorker(children);
  const address = await publisher('open', await place(0, undefined));
  const subscribers = await inTurn(range(SUBSCRIBERS), async (index) => {
    const subscriber = startWorker(children);
    await subscriber('open', await place(index + 1, address));
    await subscriber('subscribe', load.messageBytes);
    return subscriber;
  });

  const round = async (messages: number): Promise<Round> => {
    const startMs = await publisher('publish', { ...load, messages });
    const tallies = await Promise.all(subscribers.map((subscriber) => subscriber('tally', messages)));
    const deliveries = tallies.reduce((sum, { received }) => sum + received, 0);
    const elapsedMs = Math.max(...tallies.map(({ lastArrivalMs }) => lastArrivalMs)) - startMs;
    return {
      deliveriesPerSecond: deliveries && (1000 * deliveries) / elapsedMs,
      arrivedPercent: (100 * deliveries) / (messages * SUBSCRIBERS),
    };
  };

  // NATS servers may still be finding each other, and passing on subscriptions.
  for (let warmUp = 0; warmUp < MAX_WARM_UPS; warmUp++) {
    if ((await round(load.messages / 4)).arrivedPercent === 100) break;
  }
  return inTurn(range(rounds), () => round(load.messages));
}

function startWorker(children: Children): Worker {
  const child = children.start(process.execPath, [WORKER], ['ignore', 'ignore', 'pipe', 'ipc']);
  return async (job, argument) => {
    child.send({ job, argument });
    const [{ result }] = await within(JOB_LIMIT_MS, `a worker's ${job}`, once(child, 'message'));
    return result;
  };
}

async function twoZones(): Promise<Placement> {
  const authority = await (await import('selectcast')).createAuthority();
  return async (index, publisherAddress) => ({
    product: 'selectcast',
    options: {
      identity: await authority.issue(`/${index <= SUBSCRIBERS / 2 ? 'east' : 'west'}/host${index}`),
      listen: `${LOOPBACK}:0`,
      join: publisherAddress ? [publisherAddress] : [],
    },
  });
}

async function natsCluster(children: Children, program: string): Promise<Placement> {
  const ports = await freePorts(2 * NATS_SERVERS);
  const routes = ports.splice(NATS_SERVERS).map((port) => `nats://${LOOPBACK}:${port}`);
  for (const [index, port] of ports.entries()) {
    const cluster = ['--cluster_name', 'bench', '--cluster', routes[index] as string, '--routes', routes.join(',')];
    children.start(program, ['--addr', LOOPBACK, '--port', String(port), ...cluster]);
    await eventually('starting NATS', async () => {
      const probe = connect(port, LOOPBACK);
      await once(probe, 'connect');
      probe.destroy();
    });
  }
  return async (index) => ({ product: 'nats', server: `${LOOPBACK}:${ports[index % NATS_SERVERS]}` });
}
