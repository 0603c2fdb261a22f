import { ok } from 'node:assert';
import type { SimHost } from '../../dist/sim/fleet.js';
import { internal } from '../children.js';
import { below, figure, progress, type Section } from '../report.js';
import type { Settings } from '../settings.js';
import { inTurn } from '../waiting.js';

const FULL = { hosts: 64, topicCounts: [2, 16, 128, 1024], warmUpMs: 1000, durationMs: 2000 };
const QUICK = { hosts: 16, topicCounts: [2, 1024], warmUpMs: 300, durationMs: 300 };
const LOSS = 0.01;
/** Figure 11 of the paper, on a 1.3 GHz processor, with no seals and no signatures. */
const PAPER_US = new Map([
  [2, 160],
  [1024, 300],
]);

interface Cost {
  readonly topics: number;
  readonly packets: number;
  /** For each packet. */
  readonly allUs: number;
  readonly verifyingUs: number;
}

/** What one agent spends on each 1 KiB packet that it receives, in a simulated zone like that of Ricochet §5.3. */
export async function measureProcessing({ quick, only }: Settings): Promise<Section[]> {
  if (only === 'peer') return [];
  const plan = quick ? QUICK : FULL;
  const costs = await inTurn(plan.topicCounts, (topics) => timeOneAgent(topics, plan));
  const rows = costs.flatMap(({ topics, allUs, verifyingUs }) => [
    {
      what: `${figure(topics)} topics a host`,
      unit: 'µs',
      ours: allUs,
      peer: PAPER_US.get(topics),
      ...(topics === 1024 && { target: below(150, 'µs') }),
    },
    { what: '  of which checking signatures', unit: 'µs', ours: verifyingUs },
  ]);
  const notes = [
    `One of ${plan.hosts} simulated hosts, with ${100 * LOSS}% loss. The real time of all its callbacks, over the ` +
      `${costs.map(({ packets }) => figure(packets)).join(', ')} data packets that it received. It publishes nothing.`,
    "That leaves out system calls, TLS and promise reactions. It shares its heap and the processor's caches with the others.",
  ];
  return [{ title: 'Processing time for each lateral packet of 1 KiB', peerName: 'The paper', rows, notes }];
}

async function timeOneAgent(topics: number, { hosts, warmUpMs, durationMs }: typeof FULL): Promise<Cost> {
  progress(`timing one of ${hosts} simulated agents, with ${topics} topics each`);
  const { RicochetZone } = await internal<typeof import('../../dist/sim/ricochet/zone.js')>('sim/ricochet/zone.js');
  const zone = await RicochetZone.start(1, { hosts, topics, hasSpecimen: true });
  const { fleet } = zone;
  const [specimen, ...others] = fleet.hosts as [SimHost, ...SimHost[]];
  const { program } = specimen.machine;
  ok(program, 'the agent is not running');
  const [all, verifying] = [new Stopwatch(), new Stopwatch()];
  program.process.call = all.timing(program.process.call.bind(program.process));
  for (const { credentials } of others) {
    const member = specimen.credentials.trust.admit(credentials.signer.member.chain);
    member.verify = verifying.timing(member.verify.bind(member));
  }
  const read = async () => ({
    packets: await zone.total(({ received }) => received.pieces, [specimen]),
    allMs: all.ms,
    verifyingMs: verifying.ms,
    checks: verifying.calls,
  });

  fleet.network.dropDatagrams(() => fleet.random() < LOSS);
  zone.play();
  await fleet.advance(warmUpMs);
  const before = await read();
  await fleet.advance(durationMs);
  const after = await read();
  const packets = after.packets - before.packets;
  ok(after.checks - before.checks >= 0.99 * packets, 'the agent has not checked the signatures itself');
  const perPacketUs = (name: 'allMs' | 'verifyingMs') => (1000 * (after[name] - before[name])) / packets;
  return { topics, packets, allUs: perPacketUs('allMs'), verifyingUs: perPacketUs('verifyingMs') };
}

class Stopwatch {
  ms = 0;
  calls = 0;

  timing<A extends unknown[], R>(work: (...args: A) => R): (...args: A) => R {
    return (...args) => {
      const startMs = performance.now();
      const result = work(...args);
      this.ms += performance.now() - startMs;
      this.calls++;
      return result;
    };
  }
}
