// Section 3 of the SelectCast paper.
import { Children } from '../children.js';
import { atLeast, below, figure, progress, type Row, type Section } from '../report.js';
import type { Settings } from '../settings.js';
import { inTurn, nowMs, range, sleep } from '../waiting.js';
import { type Cost, costOf, startTree, type Tree } from './tree.js';

const FULL = { levels: 6, senders: [4, 6, 8, 10, 14], messages: 500, warmUps: 25, settleMs: 30_000, idleMs: 60_000 };
const QUICK = { levels: 4, senders: [4, 14], messages: 30, warmUps: 5, settleMs: 1000, idleMs: 5000 };
const MESSAGE_BYTES = 100;
const GAP_MS = 100;
/** After this long with no delivery, what is missing counts as lost. */
const SILENCE_MS = 15_000;
/** The paper's text gives figures for this many senders only. */
const PAPER = { senders: 4, meanLoad: 80, directoryPercent: 30 };

interface Run extends Cost {
  readonly senders: number;
  readonly arrivedPercent: number;
  /** To the last receiver, for each message that reached all. */
  readonly latenciesMs: number[];
}

export async function repeatExperiment({ quick, only }: Settings): Promise<Section[]> {
  if (only === 'peer') return [];
  const plan = quick ? QUICK : FULL;
  return Children.during(async (children) => {
    progress(`paper: starting ${2 ** plan.levels} members`);
    const tree = await startTree(children, plan.levels);
    progress('paper: no senders');
    await sleep(plan.settleMs);
    const idle = await costOf(tree, () => sleep(plan.idleMs));
    const runs = await inTurn(plan.senders, async (senders) => {
      progress(`paper: ${senders} senders`);
      await play(tree, senders, plan.warmUps);
      return play(tree, senders, plan.messages);
    });
    const rows = [
      { what: 'No senders: bandwidth, mean', unit: 'B/s', ours: mean(idle.bytesByHost) },
      { what: '  maximum', unit: 'B/s', ours: Math.max(...idle.bytesByHost) },
      { what: '  on the wire, mean', unit: 'B/s', ours: idle.wire?.bytes },
      ...runs.flatMap((run) => rowsOf(run, idle)),
    ];
    const notes = [
      `${tree.paths.length} library agents with no folders, in ${plan.levels} levels of two, share ` +
        `${tree.workers.length} processes, one for each core, and talk TLS over loopback. All subscribe. Each sender ` +
        `publishes ${plan.messages} messages of ${MESSAGE_BYTES} bytes, one every ${GAP_MS} ms, after ${plan.warmUps} ` +
        'to warm up. The senders are spread evenly over the tree.',
      "Load is the user messages that a host has received, and that others have taken from it, by the agents' " +
        'counters. Bandwidth is what its links have sent and received, before TLS. Both are divided by the time ' +
        'until the last delivery.',
      tree.isIsolated
        ? "On the wire adds TLS, TCP, IP and acknowledgements, as the paper's tcpdump did. It is read from the " +
          'loopback interface of a network namespace that holds nothing else.'
        : 'Figures on the wire need root, for a network namespace.',
      `The directory's share is all traffic in ${plan.idleMs / 1000} s with no senders, over that with them. ` +
        'It leaves out any gossip that the load itself causes.',
      'Latency runs from when a message was due to its last receiver. The paper had a machine for each member; ' +
        `here, as the CPU nears ${figure(tree.workers.length)} cores, it is mostly the wait for one.`,
    ];
    return [{ title: `The paper's experiment, with ${tree.paths.length} members`, peerName: 'The paper', rows, notes }];
  });
}

async function play(tree: Tree, senderCount: number, messages: number): Promise<Run> {
  const { paths, workers } = tree;
  const senders = range(senderCount).map(
    (at) => paths[Math.floor(((at + 0.5) * paths.length) / senderCount)] as string,
  );
  const expected = senderCount * messages * paths.length;
  const cost = await costOf(tree, async () => {
    const schedule = { senders, messages, messageBytes: MESSAGE_BYTES, gapMs: GAP_MS, startMs: nowMs() };
    await Promise.all(workers.map((worker) => worker.do('play', schedule)));
    await sleep(messages * GAP_MS);
    await awaitDeliveries(tree, expected);
  });
  const arrivals = (await inTurn(workers, (worker) => worker.do('takeArrivals'))).flat();
  const byMessage = new Map<string, { copies: number; latestMs: number }>();
  for (const { id, copies, latestMs } of arrivals) {
    const known = byMessage.get(id) ?? { copies: 0, latestMs: 0 };
    byMessage.set(id, { copies: known.copies + copies, latestMs: Math.max(known.latestMs, latestMs) });
  }
  return {
    ...cost,
    senders: senderCount,
    arrivedPercent: (100 * sum(arrivals.map(({ copies }) => copies))) / expected,
    latenciesMs: [...byMessage.values()].filter(({ copies }) => copies === paths.length).map((m) => m.latestMs),
  };
}

async function awaitDeliveries({ workers }: Tree, expected: number): Promise<void> {
  let [known, changedAtMs] = [0, nowMs()];
  for (; nowMs() - changedAtMs < SILENCE_MS; await sleep(20)) {
    const delivered = sum(await Promise.all(workers.map((worker) => worker.do('delivered'))));
    if (delivered >= expected) return;
    if (delivered > known) [known, changedAtMs] = [delivered, nowMs()];
  }
}

function rowsOf(run: Run, idle: Cost): Row[] {
  const { senders, arrivedPercent, messagesByHost, bytesByHost, wire, latenciesMs, cores } = run;
  const inPaper = (more: Partial<Row>) => (senders === PAPER.senders ? more : {});
  const target = below(10, '%');
  return [
    { what: `${senders} senders: deliveries made`, unit: '%', ours: arrivedPercent, target: atLeast(100, '%') },
    { what: '  load, mean', unit: 'messages/s', ours: mean(messagesByHost), ...inPaper({ peer: PAPER.meanLoad }) },
    { what: '  load, maximum', unit: 'messages/s', ours: Math.max(...messagesByHost) },
    { what: '  bandwidth, mean', unit: 'kB/s', ours: mean(bytesByHost) / 1000 },
    { what: '  bandwidth, maximum', unit: 'kB/s', ours: Math.max(...bytesByHost) / 1000 },
    {
      what: "  the directory's share",
      unit: '%',
      ours: (100 * mean(idle.bytesByHost)) / mean(bytesByHost),
      ...inPaper({ target }),
    },
    { what: '  on the wire, mean', unit: 'kB/s', ours: wire && wire.bytes / 1000 },
    { what: '  on the wire, packets', unit: '/s', ours: wire?.packets },
    {
      what: "  on the wire, the directory's share",
      unit: '%',
      ours: wire && idle.wire && (100 * idle.wire.bytes) / wire.bytes,
      ...inPaper({ target, peer: PAPER.directoryPercent }),
    },
    { what: '  latency, mean', unit: 'ms', ours: mean(latenciesMs) },
    { what: '  latency, maximum', unit: 'ms', ours: Math.max(...latenciesMs) },
    { what: '  CPU of all members', unit: 'cores', ours: cores },
  ];
}

function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

function mean(values: readonly number[]): number {
  return sum(values) / values.length;
}
