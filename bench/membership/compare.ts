import { Children } from '../children.js';
import { atMost, figure, fractionOfPeer, median, progress, type Row, type Section, type Target } from '../report.js';
import { findPeer, type Settings } from '../settings.js';
import { inTurn, range, sleep } from '../waiting.js';
import type { StartCluster } from './cluster.js';
import { type IdleCost, loopbackRate, measureIdle } from './idle.js';
import { selectcastCluster } from './selectcast.js';
import { serfCluster } from './serf.js';
import { type Delivery, type Spread, Trials } from './trials.js';

const FULL = { fanOut: 4, settleMs: 30_000, idleMs: 60_000, warmUps: 5, messages: 21, changes: 21, victims: 3 };
const QUICK = { fanOut: 2, settleMs: 2000, idleMs: 4000, warmUps: 1, messages: 3, changes: 3, victims: 1 };
const BACKGROUND_WINDOW_MS = 2000;

type Plan = typeof FULL;

interface Results {
  readonly backgroundBytesPerSecond: number;
  readonly idle: IdleCost;
  readonly messages: Delivery[];
  readonly changes: Spread[];
  readonly kills: Spread[];
  readonly stops: Spread[];
}

/** A fleet of agent processes against as many Serf agents, one fleet after the other. */
export async function compareMembership(settings: Settings): Promise<Section> {
  if (process.platform !== 'linux') throw new Error('this benchmark reads /proc, so it needs Linux');
  const plan = settings.quick ? QUICK : FULL;
  const size = plan.fanOut ** 3;
  const serf = findPeer('serf', settings);
  const peer = serf ? await measure('Serf', serfCluster(serf), plan) : undefined;
  const ours = settings.only === 'peer' ? undefined : await measure('SelectCast', selectcastCluster, plan);

  const row = (what: string, unit: string, pick: (results: Results) => number, target?: Target): Row => ({
    what,
    unit,
    ours: ours && pick(ours),
    peer: peer && pick(peer),
    ...(target && { target }),
  });
  const both = (describe: (results: Results) => string) =>
    [ours && `SelectCast ${describe(ours)}`, peer && `Serf ${describe(peer)}`].filter(Boolean).join('; ');
  const asked = (spreads: Spread[]) => median(spreads.map(({ askedMs }) => askedMs));
  const each = (spreads: Spread[]) => spreads.map(({ askedMs }) => figure(askedMs)).join(' / ');
  const arrivedPercent = ({ messages }: Results) =>
    (100 * messages.reduce((sum, { arrived }) => sum + arrived, 0)) / (size * messages.length);

  return {
    title: `${size} agent processes on loopback, ${range(3).fill(plan.fanOut).join(' × ')}`,
    peerName: 'Serf',
    rows: [
      row(`Message to the last of ${size}`, 'ms', (r) => median(r.messages.map((m) => m.lastMs)), fractionOfPeer(5)),
      row('Messages that arrived', '%', arrivedPercent),
      row('Attribute change usable everywhere', 'ms', (r) => asked(r.changes), fractionOfPeer(4)),
      row('  and the last agent has said so', 'ms', (r) => median(r.changes.map(({ answeredMs }) => answeredMs))),
      row('Killed process known to all', 'ms', (r) => asked(r.kills), fractionOfPeer(3)),
      row('Silent process known to all', 'ms', (r) => asked(r.stops), fractionOfPeer(1)),
      row('Idle traffic sent per agent', 'B/s', (r) => r.idle.bytesPerSecond, atMost(2000, 'B/s')),
      row('Idle CPU per agent, of one core', '%', (r) => r.idle.cpuPercent, atMost(1, '%')),
      row('Resident memory per agent', 'MB', (r) => r.idle.residentMb, atMost(75, 'MB')),
      row('  with shared pages divided (PSS)', 'MB', (r) => r.idle.proportionalMb),
    ],
    notes: [
      `Times are medians: of ${plan.messages} messages of 100 bytes and ${plan.changes} changes, each at another ` +
        `agent, and of ${plan.victims} of each kind of failure. Serf has its default profile and encryption.`,
      "A message (send; a Serf user event) is timed from one agent's local API to the last agent's event stream.",
      'An attribute is usable at an agent when a dry run of send --where, or a Serf member list filtered by tag, ' +
        'finds the host. Changes and failures are timed until the question that got the last yes was asked.',
      `SIGKILL, in ms, with a top-level router as SelectCast's first victim: ${both((r) => each(r.kills))}.`,
      `SIGSTOP, likewise: ${both((r) => each(r.stops))}.`,
      `Idle figures cover ${plan.idleMs / 1000} s with no client attached, from ${plan.settleMs / 1000} s after the ` +
        "fleet formed. CPU and memory are the kernel's, from /proc.",
      'Traffic is every byte on the loopback interface, headers and acknowledgements included, divided by the ' +
        `agents. Other programs' share, measured beforehand and not subtracted: ${both((r) => figure(r.backgroundBytesPerSecond / size, 'B/s'))}.`,
    ],
  };
}

function measure(product: string, startCluster: StartCluster, plan: Plan): Promise<Results> {
  const levels = range(plan.fanOut);
  const paths = levels.flatMap((a) => levels.flatMap((b) => levels.map((c) => `/region${a}/rack${b}/host${c}`)));
  return Children.during(async (children) => {
    const backgroundBytesPerSecond = await loopbackRate(BACKGROUND_WINDOW_MS);
    progress(`${product}: starting ${paths.length} agents`);
    const daemons = await startCluster(children, paths);
    await (await Trials.open(children, daemons)).close();

    progress(`${product}: idle`);
    await sleep(plan.settleMs);
    const pids = daemons.map(({ process }) => process.pid as number);
    const idle = await measureIdle(pids, plan.idleMs);

    const trials = await Trials.open(children, daemons);
    progress(`${product}: messages`);
    const messages = (await trials.messages(plan.warmUps + plan.messages)).slice(plan.warmUps);
    progress(`${product}: attribute changes`);
    const changes = await inTurn(range(plan.changes), () => trials.attributeChange());
    progress(`${product}: failures`);
    const kills = await inTurn(range(plan.victims), (turn) => trials.failure('SIGKILL', turn === 0));
    const stops = await inTurn(range(plan.victims), (turn) => trials.failure('SIGSTOP', turn === 0));
    await trials.close();
    return { backgroundBytesPerSecond, idle, messages, changes, kills, stops };
  });
}
