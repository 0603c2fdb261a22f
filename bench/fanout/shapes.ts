// The fan-out with other loads than a flood of small messages.
import { join } from 'node:path';
import { bareLatencies, type Volley } from '../bare/tree.js';
import { Children, COMMAND, LOOPBACK } from '../children.js';
import { median, percentile, progress, type Row, type Section, timesPeerAtMost } from '../report.js';
import { findPeer, type Settings } from '../settings.js';
import { inTurn, range } from '../waiting.js';
import type { Daemon, Endpoint } from './client.js';
import { runRounds } from './compare.js';
import {
  type Crowd,
  FLUSH_EVERY,
  MESSAGE_BYTES,
  natsCluster,
  type Placement,
  pathOf,
  requireWhole,
  SUBSCRIBERS,
  startCrowd,
  twoZones,
} from './crowd.js';
import type { Load } from './worker.js';

type Place = (children: Children) => Promise<Placement<Endpoint | Daemon>>;

const [KB, MiB] = [1000, 1024 * 1024];
const ROUNDS = 5;
/** Longer than a message takes on a slow machine, or it would wait behind the one before. */
const SINGLE_GAP_MS = 15;

export async function compareShapes(settings: Settings): Promise<Section> {
  const scaled = (count: number) => (settings.quick ? count / 10 : count);
  const nats = findPeer('nats-server', settings);
  const on = <T>(place: Place, bytes: number, work: (crowd: Crowd) => Promise<T>) =>
    Children.during(async (children) => work(await startCrowd(children, await place(children), bytes)));
  const ourSide = <T>(place: Place, bytes: number, work: (crowd: Crowd) => Promise<T>) =>
    settings.only === 'peer' ? undefined : on(place, bytes, work);
  const natsSide = <T>(bytes: number, work: (crowd: Crowd) => Promise<T>) =>
    nats ? on((children) => natsCluster(children, nats), bytes, work) : undefined;
  const library: Place = () => twoZones();

  const rate = async (what: string, place: Place, load: Load): Promise<Row> => {
    progress(what);
    const work = (isReliable: boolean) => async (crowd: Crowd) =>
      median((await runRounds(crowd, load, ROUNDS, isReliable)).map((round) => round.deliveriesPerSecond));
    const peer = await natsSide(load.messageBytes, work(false));
    return { what, unit: '/s', ours: await ourSide(place, load.messageBytes, work(true)), peer };
  };

  progress('One message at a time');
  const warmUp = { count: scaled(3000), gapMs: 1 };
  const singles = { count: scaled(1000), gapMs: SINGLE_GAP_MS };
  const singly = (crowd: Crowd) => latenciesOf(crowd, warmUp, singles);
  const bare = settings.only ? undefined : await bareLatencies([2, (SUBSCRIBERS + 1) / 2], [warmUp, singles]);
  const [peer, ours] = [await natsSide(MESSAGE_BYTES, singly), await ourSide(library, MESSAGE_BYTES, singly)];
  const latency = (what: string, percent: number): Row => ({
    what,
    unit: 'ms',
    ours: ours && percentile(ours, percent),
    peer: peer && percentile(peer, percent),
  });

  progress('Sends with predicates');
  const sends = await ourSide(library, MESSAGE_BYTES, ({ publisher }) =>
    inTurn(range(2 * (ROUNDS + 1)), (turn) =>
      publisher.do('sendEach', { count: scaled(500), hosts: SUBSCRIBERS + 1, isNewEachTime: turn % 2 === 1 }),
    ),
  );
  const sendMs = (parity: number) => sends && median(sends.slice(2).filter((_, turn) => turn % 2 === parity));

  const small = { messages: scaled(100_000), messageBytes: MESSAGE_BYTES, flushEvery: FLUSH_EVERY };
  return {
    title: `One publisher, ${SUBSCRIBERS} subscriber processes, other loads`,
    peerName: 'NATS',
    rows: [
      { ...latency('One at a time, to the last: median', 50), target: timesPeerAtMost(1.5) },
      latency('  99th percentile', 99),
      { ...latency('  median of a bare tree in our place', 50), ours: bare && percentile(bare, 50) },
      await rate('Deliveries of 10 KB', library, { messages: scaled(4000), messageBytes: 10 * KB, flushEvery: 100 }),
      await rate('Deliveries of 1 MiB', library, { messages: scaled(40), messageBytes: MiB, flushEvery: 2 }),
      await rate('Deliveries of 100 bytes through connect', daemons, small),
      { what: 'A send and its receipt, same predicate', unit: 'ms', ours: sendMs(0) },
      { what: '  a new predicate each time', unit: 'ms', ours: sendMs(1) },
    ],
    notes: [
      `Single messages of 100 bytes go ${SINGLE_GAP_MS} ms apart, after three times as many to warm up.`,
      'The bare tree is as many Node.js processes, which only sign or check a message and pass it on over TLS.',
      `Rates are medians of ${ROUNDS} rounds. Through connect, each subscriber has a daemon: 15 processes in all.`,
      'Sends go one after the other, and every host matches. NATS has no predicates.',
    ],
  };
}

async function latenciesOf({ publisher, subscribers }: Crowd, warmUp: Volley, singles: Volley): Promise<number[]> {
  const { count } = singles;
  await publisher.do('publishSingly', warmUp);
  await Promise.all(subscribers.map((subscriber) => subscriber.do('tally', warmUp.count)));
  await Promise.all(subscribers.map((subscriber) => subscriber.do('timeArrivals')));
  const sent = await publisher.do('publishSingly', singles);
  requireWhole(await Promise.all(subscribers.map((subscriber) => subscriber.do('tally', count))), count);
  const arrivals = await Promise.all(subscribers.map((subscriber) => subscriber.do('timeArrivals')));
  return sent.map((sentMs, at) => Math.max(...arrivals.map((times) => times[at] as number)) - sentMs);
}

/** The publisher is an agent, and each subscriber a client of a daemon. */
async function daemons(children: Children): ReturnType<Place> {
  const authority = await (await import('selectcast')).createAuthority();
  const listen = `${LOOPBACK}:0`;
  return {
    servers: [],
    async endpoint(index, publisherAddress) {
      const dir = join(children.folder, String(index));
      await authority.issue(pathOf(index), { dir });
      if (!publisherAddress) return { product: 'selectcast', options: { dir, listen } };
      const flags = ['--dir', dir, '--listen', listen, '--join', publisherAddress];
      children.start(process.execPath, [COMMAND, 'agent', ...flags]);
      return { product: 'daemon', dir };
    },
  };
}
