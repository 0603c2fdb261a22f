import { Children } from '../children.js';
import { MESSAGE_BYTES } from '../fanout/crowd.js';
import {
  AT_LEAST_PEER,
  atMost,
  figure,
  median,
  percentile,
  progress,
  type Row,
  type Section,
  type Target,
} from '../report.js';
import { findPeer, type Settings } from '../settings.js';
import { inTurn, range } from '../waiting.js';
import { jetStreamServers, type LogCluster, logServers } from './cluster.js';
import { type Latencies, LIVE_PER_SECOND, type Memory, Trials } from './trials.js';

const FULL = { messages: 300_000, rounds: 3, liveMs: 3000 };
const QUICK = { messages: 20_000, rounds: 1, liveMs: 500 };
/** Less than a byte for each further message. */
const SLACK_MB = 2;

type Outcome = Awaited<ReturnType<typeof runTrials>>;

/** Confirmed messages and catching up on them, against JetStream with file storage and two replicas. */
export async function compareLogs(settings: Settings): Promise<Section> {
  const size = settings.quick ? QUICK : FULL;
  const { messages, rounds, liveMs } = size;
  const measure = (product: string, start: (children: Children) => Promise<LogCluster>) => {
    progress(`${product}: logging and reading ${rounds} × ${messages} messages`);
    return Children.during(async (children) => runTrials(await start(children), size, product === 'SelectCast'));
  };
  const nats = findPeer('nats-server', settings);
  const peer = nats ? await measure('JetStream', (children) => jetStreamServers(children, nats)) : undefined;
  const ours = settings.only === 'peer' ? undefined : await measure('SelectCast', logServers);

  const sides = (pick: (outcome: Outcome) => number | undefined) => ({
    ours: ours && pick(ours),
    peer: peer && pick(peer),
  });
  const speedRows = (what: string, phase: 'writing' | 'reading'): Row[] => [
    { what, unit: '', ...sides((o) => median(o.speeds.map((round) => round[phase].perSecond))), target: AT_LEAST_PEER },
    {
      what: '  CPU for each',
      unit: 'µs',
      ...sides((o) => median(o.speeds.map((round) => round[phase].cpuMicroseconds))),
    },
  ];
  const memoryRows = (what: string, name: keyof Memory, target?: Target): Row[] => [
    { what, unit: 'MB', ...sides((o) => o.small[name]) },
    { what: '  with ten times the backlog', unit: 'MB', ...sides((o) => o.large?.[name]), ...(target && { target }) },
  ];
  const latencyRows = (what: string, phase: 'calm' | 'busy', place: keyof Latencies): Row[] => [
    { what: `${what}, median`, unit: 'ms', ...sides((o) => median(o.live[phase][place])) },
    { what: '  99th percentile', unit: 'ms', ...sides((o) => percentile(o.live[phase][place], 99)) },
  ];
  return {
    title: `Logged ${MESSAGE_BYTES}-byte messages, two copies on three servers`,
    peerName: 'JetStream',
    rows: [
      ...speedRows('Confirmed messages a second', 'writing'),
      ...speedRows('Messages a second when catching up', 'reading'),
      ...memoryRows('Growth of a reader that catches up', 'readerGrowthMb'),
      ...memoryRows(
        'The most that it has in use',
        'readerInUseMb',
        ours && atMost(ours.small.readerInUseMb + SLACK_MB, 'MB'),
      ),
      ...memoryRows('Most that a server grew meanwhile', 'serverGrowthMb'),
      ...memoryRows('Peak of the largest server', 'serverPeakMb'),
      ...latencyRows('Live latency', 'calm', 'elsewhere'),
      ...latencyRows('While another process catches up', 'busy', 'elsewhere'),
      ...latencyRows('While its own process catches up', 'busy', 'atReader'),
    ],
    notes: [
      `Medians of ${rounds} × ${figure(messages)} messages after a warm-up. A message that is missing, repeated or out of order fails the run.`,
      'SelectCast syncs both copies before it confirms, and has TLS and signatures. JetStream does none of these.',
      `Memory is the peak of RssAnon while a new process reads ${figure(messages)} messages, or ten times as many. ` +
        'What is in use is heap and buffers after a full collection.',
      `Latency is of ${LIVE_PER_SECOND} logged messages a second, for at least ${liveMs / 1000} s.`,
    ],
  };
}

/** Ten times the backlog would take JetStream a minute, and no target depends on its figure. */
async function runTrials(cluster: LogCluster, { messages, rounds, liveMs }: typeof FULL, withLarge: boolean) {
  const trials = new Trials(cluster, await cluster.addClient());
  const reader = await cluster.addClient();
  await trials.catchUp(reader, await trials.fill(messages / 4));
  const speeds = await inTurn(range(rounds), async () => {
    const backlog = await trials.fill(messages);
    return { backlog, writing: backlog.speed, reading: await trials.catchUp(reader, backlog) };
  });
  const { backlog } = speeds[0] as (typeof speeds)[number];
  const small = await trials.memory(backlog);
  const large = withLarge ? await trials.memory(await trials.fill(10 * messages)) : undefined;
  return { speeds, small, large, live: await trials.live(reader, backlog, liveMs) };
}
