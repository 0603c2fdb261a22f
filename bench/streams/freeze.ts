import { Children } from '../children.js';
import {
  FLUSH_EVERY,
  farSubscribers,
  MESSAGE_BYTES,
  natsCluster,
  type Placement,
  startCrowd,
  twoZones,
  type Worker,
} from '../fanout/crowd.js';
import { memoryMb } from '../membership/idle.js';
import { atLeast, atMost, progress, type Section } from '../report.js';
import { findPeer, type Settings } from '../settings.js';
import { nowMs, sleep } from '../waiting.js';

const BUFFER_MIB = 16;
const BUFFERS = { repair: BUFFER_MIB * 2 ** 20, link: BUFFER_MIB * 2 ** 20, subscriber: BUFFER_MIB * 2 ** 20 };
const SAMPLE_EVERY_MS = 250;
const THAW_MS = 5000;

type Phases = Readonly<Record<'warmUpMs' | 'beforeMs' | 'frozenMs', number>>;
type Outcome = Awaited<ReturnType<typeof freezeOne>>;

/** What one subscriber under SIGSTOP costs the others, while the publisher runs flat out. */
export async function compareFreezes(settings: Settings): Promise<Section> {
  // V8 grows its young generation during a long flood, and collects more dearly from then on.
  const phases = settings.quick
    ? { warmUpMs: 1000, beforeMs: 2000, frozenMs: 5000 }
    : { warmUpMs: 45_000, beforeMs: 15_000, frozenMs: 60_000 };
  const title = `One subscriber frozen for ${phases.frozenMs / 1000} s`;
  const measure = (product: string, place: (children: Children) => Promise<Placement>) => {
    progress(`${product}: ${title.toLowerCase()}`);
    return Children.during(async (children) => freezeOne(children, await place(children), phases));
  };
  const nats = findPeer('nats-server', settings);
  const peer = nats ? await measure('NATS', (children) => natsCluster(children, nats)) : undefined;
  const ours = settings.only === 'peer' ? undefined : await measure('SelectCast', () => twoZones({ buffers: BUFFERS }));
  if (ours?.disordered) throw new Error(`${ours.disordered} messages came twice or out of order`);

  const sides = (name: keyof Outcome) => ({ ours: ours?.[name], peer: peer?.[name] });
  const buffersMb = (BUFFERS.repair + BUFFERS.link + BUFFERS.subscriber) / 1e6;
  return {
    title,
    peerName: 'NATS',
    rows: [
      { what: 'Deliveries a second to the others, before', unit: '', ...sides('rateBefore') },
      { what: '  during the freeze', unit: '%', ...sides('keptPercent'), target: atLeast(90, '%') },
      { what: 'Messages that reached the others', unit: '%', ...sides('arrivedPercent') },
      { what: 'Most that a process grew', unit: 'MB', ...sides('growthMb'), target: atMost(buffersMb, 'MB') },
      { what: '  from before the first message', unit: 'MB', ...sides('growthFromIdleMb') },
      { what: 'Missed messages that it was told of', unit: '%', ours: ours?.toldPercent, target: atLeast(100, '%') },
    ],
    notes: [
      `The processes of the fan-out benchmark. The rate before covers ${phases.beforeMs / 1000} s, after a warm-up.`,
      `Agents have ${BUFFER_MIB} MiB for each of repair, link and subscriber. NATS has its default limits.`,
      'Growth is the peak of resident memory during the freeze, less its value just before, and covers NATS servers too.',
    ],
  };
}

async function freezeOne(children: Children, placement: Placement, { warmUpMs, beforeMs, frozenMs }: Phases) {
  const crowd = await startCrowd(children, placement);
  const { publisher, subscribers } = crowd;
  const processes = [...placement.servers, ...[publisher, ...subscribers].map(({ child }) => child)];
  const residentMb = () => processes.map(({ pid }) => memoryMb(pid as number, 'Rss'));
  const idleMb = residentMb();
  await publisher.do('flood', { messageBytes: MESSAGE_BYTES, flushEvery: FLUSH_EVERY });
  await sleep(warmUpMs);
  const frozen = (await farSubscribers(crowd)).at(-1) as Worker;
  const others = subscribers.filter((subscriber) => subscriber !== frozen);

  const watch = async (forMs: number) => {
    const received = async () => sum(await Promise.all(others.map((other) => other.do('received'))));
    const [first, startMs] = [await received(), nowMs()];
    let peakMb = residentMb();
    while (nowMs() - startMs < forMs) {
      await sleep(SAMPLE_EVERY_MS);
      peakMb = residentMb().map((mb, at) => Math.max(mb, peakMb[at] as number));
    }
    return { rate: (1000 * ((await received()) - first)) / (nowMs() - startMs), peakMb };
  };
  const before = await watch(beforeMs);
  const beforeMb = residentMb();
  frozen.child.kill('SIGSTOP');
  const during = await watch(frozenMs);
  frozen.child.kill('SIGCONT');
  // It has to be a member again to hear of the end of the stream.
  await sleep(Math.min(warmUpMs, THAW_MS));

  const published = await publisher.do('stop');
  const tallies = await Promise.all(others.map((other) => other.do('tally', published)));
  const thawed = await frozen.do('tally', published);
  const growthFrom = (baseMb: number[]) => Math.max(...during.peakMb.map((mb, at) => mb - (baseMb[at] as number)));
  return {
    rateBefore: before.rate,
    keptPercent: (100 * during.rate) / before.rate,
    arrivedPercent: (100 * sum(tallies.map(({ received }) => received))) / (published * others.length),
    growthMb: growthFrom(beforeMb),
    growthFromIdleMb: growthFrom(idleMb),
    toldPercent: thawed.received === published ? 100 : (100 * thawed.reportedLost) / (published - thawed.received),
    disordered: sum([thawed, ...tallies].map(({ disordered }) => disordered)),
  };
}

function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
