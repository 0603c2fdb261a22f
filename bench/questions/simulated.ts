import type { SimFleet } from '../../dist/sim/fleet.js';
import { internal } from '../children.js';
import { below, figure, progress, type Row, type Section } from '../report.js';
import type { Settings } from '../settings.js';
import { inTurn, range } from '../waiting.js';
import { countCopies, spreadTopics, TOPICS, topicOf } from './false-copies.js';
import { bytesToAsker } from './query-bytes.js';

const FULL = { fewer: 100, more: 1000, topicHosts: 125, published: TOPICS };
const QUICK = { fewer: 16, more: 160, topicHosts: 25, published: 1000 };
/** Lets the gossip of a fleet's start die down. */
const SETTLE_MS = 10_000;

type Plan = typeof FULL;

/** What a query costs its asker as the fleet grows, and what Bloom filters let through in vain. */
export async function simulateQuestions({ quick, only }: Settings): Promise<Section[]> {
  if (only === 'peer') return [];
  const plan = quick ? QUICK : FULL;
  const rows = [...(await queryRows(plan)), ...(await topicRows(plan))];
  const notes = [
    'SELECT g, COUNT(*), AVG(load) FROM hosts GROUP BY g, checked against the list of hosts. Bytes are all that reach ' +
      'the asker between call and result, without TLS and TCP: the median of 11 askers. There are four roles at any size.',
    `${figure(TOPICS)} topics, each with one subscriber among ${plan.topicHosts} hosts. Random hosts publish once to ` +
      `${figure(plan.published)} of them, and to as many that nobody has. Every subscriber got its messages.`,
    'A copy is false when nobody in the zone or host that it is bound for takes the topic.',
  ];
  return [{ title: 'Queries and topics in the simulator', peerName: 'No peer', rows, notes }];
}

async function queryRows({ fewer, more }: Plan): Promise<Row[]> {
  const measure = async (size: number) => {
    const fleet = await startFleet(size);
    return { role: await bytesToAsker(fleet, 'role'), zone: await bytesToAsker(fleet, 'zone') };
  };
  const [small, large] = [await measure(fewer), await measure(more)];
  return (['role', 'zone'] as const).flatMap((column) => [
    { what: `To the asker, GROUP BY ${column}, ${figure(fewer)} hosts`, unit: 'B', ours: small[column] },
    { what: `  ${figure(more)} hosts`, unit: 'B', ours: large[column] },
    {
      what: '  growth',
      unit: '×',
      ours: large[column] / small[column],
      ...(column === 'role' && { target: below(3, '×') }),
    },
  ]);
}

async function topicRows({ topicHosts, published }: Plan): Promise<Row[]> {
  const { Station } =
    await internal<typeof import('../../dist/transport/stream/station.js')>('transport/stream/station.js');
  const fleet = await startFleet(topicHosts);
  const owners = await spreadTopics(fleet);
  const publishFrom = (first: number) =>
    countCopies(
      fleet,
      Station.prototype,
      owners,
      range(published).map((at) => topicOf(first + at)),
    );
  const [wanted, unwanted] = [await publishFrom(0), await publishFrom(TOPICS)];
  const percent = (100 * (wanted.false + unwanted.false)) / (wanted.all + unwanted.all);
  return [
    { what: 'Copies on links, of subscribed topics', unit: '', ours: wanted.all },
    { what: '  false ones', unit: '', ours: wanted.false },
    { what: 'Copies of topics that nobody has', unit: '', ours: unwanted.all },
    { what: 'Bloom false positives, of all copies', unit: '%', ours: percent, target: below(1, '%') },
  ];
}

async function startFleet(size: number): Promise<SimFleet> {
  progress(`Simulator: ${size} agents`);
  const { SimFleet } = await internal<typeof import('../../dist/sim/fleet.js')>('sim/fleet.js');
  const { balancedTree } = await internal<typeof import('../../dist/sim/layout.js')>('sim/layout.js');
  const fleet = await SimFleet.create({ seed: 1 });
  await inTurn(balancedTree(size), ({ path, attributes }) => fleet.add(path, { attributes }));
  await fleet.startAll();
  await fleet.advance(SETTLE_MS);
  return fleet;
}
