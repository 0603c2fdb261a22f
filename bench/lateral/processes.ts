import { obstacle } from '../bridge.js';
import { Children } from '../children.js';
import { figure, fractionOfPeer, percentile, progress, type Row, type Section } from '../report.js';
import type { Settings } from '../settings.js';
import { inTurn } from '../waiting.js';
import { HOSTS, losePackets, play, startRack } from './rack.js';
import type { Load } from './worker.js';

const LOSS_PERCENT = 5;
const RECOVERY = { topics: 16, perSecond: 40 };
const CPU = { delivery: 'lateral', perSecond: 400 } as const;

/** Real agents on a real bridge: how soon a loss is made good, and what a packet costs a process. */
export async function measureRack({ quick, only }: Settings): Promise<Section[]> {
  if (only === 'peer') return [];
  const reason = obstacle();
  if (reason) {
    progress(`lateral delivery between real processes is skipped: ${reason}`);
    return [];
  }
  const seconds = quick ? 2 : 15;
  return [await compareRecovery(seconds), await measureCpu(seconds)];
}

async function compareRecovery(seconds: number): Promise<Section> {
  progress(`${HOSTS} agents in namespaces: lateral and reliable, without loss and with ${LOSS_PERCENT}%`);
  const [clean, lossy] = await Children.during(async (children) => {
    const hosts = await startRack(children, RECOVERY.topics);
    const run = (delivery: Load['delivery'], duration: number) =>
      play(hosts, hosts, { ...RECOVERY, delivery, messages: Math.round(duration * RECOVERY.perSecond) });
    const both = async (duration: number) => ({
      lateral: await run('lateral', duration),
      reliable: await run('reliable', duration),
    });
    await both(seconds / 3);
    const before = await both(seconds / 3);
    losePackets(hosts, LOSS_PERCENT);
    return [before, await both(seconds)] as const;
  });
  const row = (what: string, { lateral, reliable }: typeof clean, pick: (latencies: number[]) => number): Row => ({
    what,
    unit: 'ms',
    ours: pick(lateral),
    peer: pick(reliable),
  });
  const at = (percent: number) => (latencies: number[]) => percentile(latencies, percent);
  return {
    title: `Latency of lateral messages between ${HOSTS} processes`,
    peerName: 'As reliable',
    rows: [
      row('No loss: median', clean, at(50)),
      row('  99th percentile', clean, at(99)),
      row(`${LOSS_PERCENT}% loss: median`, lossy, at(50)),
      ...[95, 99, 99.9].map((percent) => row(`  ${percent}th percentile`, lossy, at(percent))),
      row('  worst', lossy, at(100)),
      { ...row(`  mean of the slowest ${LOSS_PERCENT}%`, lossy, meanOfSlowest), target: fractionOfPeer(1) },
    ],
    notes: [
      `Each host publishes ${RECOVERY.perSecond} messages of 1 KiB a second over ${RECOVERY.topics} topics, which all take. ` +
        `Under loss, ${figure(lossy.lateral.length)} copies of each delivery, one delivery after the other. All arrived once.`,
      `nftables drops ${LOSS_PERCENT}% of the TCP and UDP packets that reach each host, so about the slowest ` +
        `${LOSS_PERCENT}% of copies are those that had to be recovered.`,
    ],
  };
}

function meanOfSlowest(latencies: readonly number[]): number {
  const slowest = latencies.toSorted((a, b) => b - a).slice(0, Math.ceil((latencies.length * LOSS_PERCENT) / 100));
  return slowest.reduce((sum, ms) => sum + ms, 0) / slowest.length;
}

async function measureCpu(seconds: number): Promise<Section> {
  const rows = await inTurn([2, 1024], (topics) =>
    Children.during(async (children): Promise<Row> => {
      progress(`${HOSTS} agents in namespaces: CPU with ${topics} topics`);
      const hosts = await startRack(children, topics);
      const run = () => play(hosts, hosts.slice(0, 1), { ...CPU, topics, messages: seconds * CPU.perSecond });
      const cpuUs = async () => (await inTurn(hosts.slice(1), (host) => host.do('cpuUs'))).reduce((a, b) => a + b);
      await run();
      const beforeUs = await cpuUs();
      const copies = (await run()).length;
      return { what: `${figure(topics)} topics a host`, unit: 'µs', ours: ((await cpuUs()) - beforeUs) / copies };
    }),
  );
  const notes = [
    `User and system time of ${HOSTS - 1} subscribers, all threads, over the messages delivered. One publisher sends ` +
      `${CPU.perSecond} a second, with no loss. At that rate a process is woken for nearly every datagram.`,
  ];
  return { title: 'CPU of a real process for each lateral packet of 1 KiB', peerName: 'No peer', rows, notes };
}
