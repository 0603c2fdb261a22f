import { Children } from '../children.js';
import { farSubscribers, MESSAGE_BYTES, requireWhole, startCrowd, twoZones, type Worker } from '../fanout/crowd.js';
import { below, figure, progress, type Row, type Section } from '../report.js';
import type { Settings } from '../settings.js';
import { inTurn, range, sleep } from '../waiting.js';

/** Each has a signature of its own. Far more would leave eight processes on two cores waiting for a core, crash or not. */
const PER_SECOND = 100;
const WARM_UP_MS = 6000;
const TARGET = below(50, 'ms');

const FAULTS = {
  'no crash': () => {},
  'router killed': (children: Children, { child }: Worker) => void children.kill(child),
  'router silent': (_: Children, { child }: Worker) => void child.kill('SIGSTOP'),
};

/** The longest pause that any subscriber sees when its zone's active router dies, with one path and with two. */
export async function measureCrashes({ quick, only }: Settings): Promise<Section[]> {
  if (only === 'peer') return [];
  // The full watch lasts until a silent router has been declared failed, and routes have changed again.
  const [trials, watchMs] = quick ? [1, 2000] : [3, 8000];
  const rows: Row[] = [];
  for (const paths of [1, 2]) {
    for (const [name, fault] of Object.entries(FAULTS)) {
      const what = `paths: ${paths}, ${name}`;
      progress(`SelectCast: ${what}`);
      const pauses = await inTurn(range(trials), () => Children.during((it) => trial(it, paths, fault, watchMs)));
      const hasTarget = paths > 1 && name !== 'no crash';
      rows.push({ what, unit: 'ms', ours: Math.max(...pauses), ...(hasTarget && { target: TARGET }) });
    }
  }
  const notes = [
    `The longest time between two of ${figure(PER_SECOND)} messages a second at any subscriber, in the ` +
      `${watchMs / 1000} s after SIGKILL or SIGSTOP. Worst of ${trials}, each on a new fleet of two zones of four.`,
    'Every other subscriber got every message, in order and once.',
  ];
  return [{ title: "Longest pause at a router's crash", peerName: 'No peer', rows, notes }];
}

async function trial(
  children: Children,
  paths: number,
  fault: (children: Children, router: Worker) => void,
  watchMs: number,
): Promise<number> {
  const crowd = await startCrowd(children, await twoZones());
  await crowd.publisher.do('play', { paths, perSecond: PER_SECOND, messageBytes: MESSAGE_BYTES });
  await sleep(WARM_UP_MS);
  const router = (await farSubscribers(crowd))[0] as Worker;
  const others = crowd.subscribers.filter((subscriber) => subscriber !== router);
  const longestPauses = () => Promise.all(others.map((other) => other.do('longestPause')));

  await longestPauses();
  fault(children, router);
  await sleep(watchMs);
  const pauses = await longestPauses();
  const published = await crowd.publisher.do('stop');
  requireWhole(await Promise.all(others.map((other) => other.do('tally', published))), published);
  return Math.max(...pauses);
}
