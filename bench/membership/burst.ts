import { Children } from '../children.js';
import { atLeast, atMost, figure, median, progress, type Section } from '../report.js';
import { findPeer, type Settings } from '../settings.js';
import { inTurn, range } from '../waiting.js';
import type { StartCluster } from './cluster.js';
import { FULL, pathsOf, QUICK } from './measure.js';
import { selectcastCluster } from './selectcast.js';
import { serfCluster } from './serf.js';
import { type Delivery, Trials } from './trials.js';

const MESSAGES = 2000;

/** Many messages at once, to every agent of a new fleet. */
export async function compareBursts(settings: Settings): Promise<Section> {
  const [paths, limitMs] = settings.quick ? [pathsOf(QUICK), 3000] : [pathsOf(FULL), 30_000];
  const measure = (product: string, startCluster: StartCluster, bursts: number) =>
    Children.during(async (children) => {
      progress(`${product}: ${MESSAGES} messages at once to ${paths.length} agents`);
      const trials = await Trials.open(children, await startCluster(children, paths));
      await trials.listenToBursts();
      const results = await inTurn(range(bursts), () => trials.burst(MESSAGES, limitMs));
      await trials.close();
      return results;
    });
  const serf = findPeer('serf', settings);
  // One only: a second would wait behind what is left of the first.
  const peer = serf ? await measure('Serf', serfCluster(serf), 1) : undefined;
  const ours = settings.only === 'peer' ? undefined : await measure('SelectCast', selectcastCluster, 6);

  const sides = (pick: (bursts: Delivery[]) => number) => ({ ours: ours && pick(ours), peer: peer && pick(peer) });
  const share = (bursts: Delivery[]) =>
    (100 * Math.min(...bursts.map(({ arrived }) => arrived))) / (MESSAGES * paths.length);
  const target = atMost(2000, 'ms');
  return {
    title: `A burst of ${figure(MESSAGES)} messages to ${paths.length} agent processes`,
    peerName: 'Serf',
    rows: [
      { what: `Deliveries made in ${limitMs / 1000} s`, unit: '%', ...sides(share), target: atLeast(100, '%') },
      { what: 'Until the last, first burst', unit: 'ms', ...sides(([first]) => (first as Delivery).lastMs), target },
      { what: '  median of five more', unit: 'ms', ours: ours && median(ours.slice(1).map((b) => b.lastMs)), target },
    ],
    notes: [
      "100 bytes each, from one agent's local API to a client of every agent: publish, or Serf user events. " +
        'All the clients are in one process. Each burst comes from another agent.',
    ],
  };
}
