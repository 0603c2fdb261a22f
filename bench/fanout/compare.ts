import { Children } from '../children.js';
import { figure, median, progress, type Section, timesPeerAtLeast } from '../report.js';
import { findPeer, type Settings } from '../settings.js';
import { inTurn, range } from '../waiting.js';
import {
  type Crowd,
  FLUSH_EVERY,
  MESSAGE_BYTES,
  NATS_SERVERS,
  natsCluster,
  type Placement,
  requireWhole,
  SUBSCRIBERS,
  startCrowd,
  twoZones,
} from './crowd.js';
import type { Load } from './worker.js';

interface Round {
  readonly deliveriesPerSecond: number;
  readonly arrivedPercent: number;
}

const MAX_WARM_UPS = 5;

/** One publisher and seven subscriber processes, against a NATS cluster with as many Node.js clients. */
export async function compareFanOut(settings: Settings): Promise<Section> {
  // A round stays below the 64 MiB at which a NATS server cuts off a subscriber that lags.
  const [messages, rounds] = settings.quick ? [20_000, 1] : [400_000, 5];
  const load = { messages, messageBytes: MESSAGE_BYTES, flushEvery: FLUSH_EVERY };
  const measure = (product: string, place: (children: Children) => Promise<Placement>) => {
    progress(`${product}: ${rounds} × ${messages} messages to ${SUBSCRIBERS} subscribers`);
    return Children.during(async (children) =>
      runRounds(await startCrowd(children, await place(children)), load, rounds, product === 'SelectCast'),
    );
  };
  const nats = findPeer('nats-server', settings);
  const peer = nats ? await measure('NATS', (children) => natsCluster(children, nats)) : undefined;
  const ours = settings.only === 'peer' ? undefined : await measure('SelectCast', () => twoZones());

  const rates = (results: Round[]) => results.map(({ deliveriesPerSecond }) => deliveriesPerSecond);
  const sides = (pick: (results: Round[]) => number) => ({ ours: ours && pick(ours), peer: peer && pick(peer) });
  const worstShare = (results: Round[]) => Math.min(...results.map(({ arrivedPercent }) => arrivedPercent));
  return {
    title: `One publisher, ${SUBSCRIBERS} subscriber processes, ${MESSAGE_BYTES}-byte messages`,
    peerName: 'NATS',
    rows: [
      {
        what: 'Deliveries a second, median',
        unit: '',
        ...sides((r) => median(rates(r))),
        target: timesPeerAtLeast(1.5),
      },
      { what: '  slowest round', unit: '', ...sides((r) => Math.min(...rates(r))) },
      { what: '  fastest round', unit: '', ...sides((r) => Math.max(...rates(r))) },
      { what: 'Messages that arrived, worst round', unit: '%', ...sides(worstShare) },
    ],
    notes: [
      `${rounds} × ${figure(messages)} messages after a warm-up, with a flush after every ${figure(FLUSH_EVERY)}. ` +
        "The rate is what reached subscribers' callbacks, over the time from the first publish to the last arrival.",
      'SelectCast: reliable delivery between library agents in two zones of four, with TLS and signatures. ' +
        'Each message is numbered, and one that is missing, repeated or out of order fails the run.',
      `NATS: ${NATS_SERVERS} servers with the clients spread evenly over them, without TLS, at most once.`,
    ],
  };
}

export async function runRounds(
  { publisher, subscribers }: Crowd,
  load: Load,
  rounds: number,
  isReliable: boolean,
): Promise<Round[]> {
  const round = async (messages: number): Promise<Round> => {
    const startMs = await publisher.do('publish', { ...load, messages });
    const tallies = await Promise.all(subscribers.map((subscriber) => subscriber.do('tally', messages)));
    if (isReliable) requireWhole(tallies, messages);
    const deliveries = tallies.reduce((sum, { received }) => sum + received, 0);
    const elapsedMs = Math.max(...tallies.map(({ lastArrivalMs }) => lastArrivalMs)) - startMs;
    return {
      deliveriesPerSecond: deliveries && (1000 * deliveries) / elapsedMs,
      arrivedPercent: (100 * deliveries) / (messages * SUBSCRIBERS),
    };
  };

  // NATS servers may still be finding each other, and passing on subscriptions.
  for (let warmUp = 0; warmUp < MAX_WARM_UPS; warmUp++) {
    if ((await round(Math.ceil(load.messages / 4))).arrivedPercent === 100) break;
  }
  return inTurn(range(rounds), () => round(load.messages));
}
