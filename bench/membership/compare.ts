import { bareLatencies } from '../bare/tree.js';
import { questionsSection } from '../questions/timed.js';
import { atMost, figure, fractionOfPeer, median, type Row, type Section, type Target } from '../report.js';
import { findPeer, type Settings } from '../settings.js';
import { range } from '../waiting.js';
import { FULL, measure, type Plan, QUICK, type Results } from './measure.js';
import { selectcastCluster } from './selectcast.js';
import { serfCluster } from './serf.js';
import { REST_MS, type Spread } from './trials.js';

/** A fleet of agent processes against as many Serf agents, one fleet after the other. */
export async function compareFleets(settings: Settings): Promise<Section[]> {
  const { parts, quick, only } = settings;
  if (parts.has('membership') && process.platform !== 'linux') {
    throw new Error('this benchmark reads /proc, so it needs Linux');
  }
  const plan = quick ? QUICK : FULL;
  const serf = findPeer('serf', settings);
  const peer = serf ? await measure('Serf', serfCluster(serf), plan, parts) : undefined;
  const ours = only === 'peer' ? undefined : await measure('SelectCast', selectcastCluster, plan, parts);
  const volleys = [plan.warmUps, plan.messages].map((count) => ({ count, gapMs: REST_MS }));
  const bare = parts.has('membership') && !only ? await bareLatencies(range(3).fill(plan.fanOut), volleys) : undefined;
  return [
    ...(parts.has('membership') ? [membershipSection(plan, ours?.membership, peer?.membership, bare)] : []),
    ...(parts.has('questions') ? [questionsSection(plan, ours?.questions, peer?.questions)] : []),
  ];
}

function membershipSection(plan: Plan, ours: Results | undefined, peer: Results | undefined, bare?: number[]): Section {
  const size = plan.fanOut ** 3;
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
  const toTheLast = ({ messages }: Results) => median(messages.map(({ lastMs }) => lastMs));
  const arrivedPercent = ({ messages }: Results) =>
    (100 * messages.reduce((sum, { arrived }) => sum + arrived, 0)) / (size * messages.length);

  return {
    title: `${size} agent processes on loopback, ${range(3).fill(plan.fanOut).join(' × ')}`,
    peerName: 'Serf',
    rows: [
      row(`Message to the last of ${size}`, 'ms', toTheLast, fractionOfPeer(9)),
      { ...row('  a bare tree in our place', 'ms', toTheLast), ours: bare && median(bare) },
      row('Messages that arrived', '%', arrivedPercent),
      row('Attribute change usable everywhere', 'ms', (r) => asked(r.changes), fractionOfPeer(4)),
      row('  and the last agent has said so', 'ms', (r) => median(r.changes.map(({ answeredMs }) => answeredMs))),
      row('Killed process known to all', 'ms', (r) => asked(r.kills), fractionOfPeer(3)),
      row('Silent process known to all', 'ms', (r) => asked(r.stops), fractionOfPeer(1)),
      row('Idle traffic sent per agent', 'B/s', (r) => r.idle.bytesPerSecond, atMost(1000, 'B/s')),
      row('Idle CPU per agent, of one core', '%', (r) => r.idle.cpuPercent, atMost(0.6, '%')),
      row('Resident memory per agent', 'MB', (r) => r.idle.residentMb, atMost(68, 'MB')),
      row('  with shared pages divided (PSS)', 'MB', (r) => r.idle.proportionalMb),
    ],
    notes: [
      `Times are medians: of ${plan.messages} messages of 100 bytes and ${plan.changes} changes, each at another ` +
        `agent, and of ${plan.victims} of each kind of failure. Serf has its default profile and encryption.`,
      "A message (send; a Serf user event) is timed from one agent's local API to the last agent's event stream.",
      'The bare tree is as many Node.js processes, which only sign or check a message and pass it on over TLS. It has ' +
        'one sender, and no clients, receipts or disk.',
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
