import { Children } from '../children.js';
import { atMost, figure, median, progress, type Row, type Section } from '../report.js';
import type { Settings } from '../settings.js';
import { inTurn, range } from '../waiting.js';
import { startWorker } from '../workers.js';
import type { Task } from './task.js';
import type { Cost, Jobs } from './worker.js';

const WORKER = new URL('worker.js', import.meta.url);
/** With one thread, the collector's and the compiler's time falls inside the job that caused it. */
const NODE_FLAGS = ['--expose-gc', '--single-threaded', '--no-flush-bytecode'];
const FACTOR = 10;
const MOST_GROWTH = 14;
const TARGET = atMost(MOST_GROWTH, '×');
const FULL = { shrink: 1, rounds: 3 };
const QUICK = { shrink: 5, rounds: 1 };

type Plan = typeof FULL;

/** What each job costs at its usual size, and at ten times that. */
export async function measureGrowth({ quick, only }: Settings): Promise<Section[]> {
  if (only === 'peer') return [];
  const plan = quick ? QUICK : FULL;
  const tasks = await Children.during((children) => startWorker<Jobs>(children, WORKER).do('list'));
  const rows = await inTurn(tasks.entries(), ([index, task]) =>
    // One that fails, or takes minutes, misses its target, and the others are still worth having.
    measureTask(index, task, plan).catch((error): Row[] => {
      console.error(error);
      return [{ what: `${task.what}: failed`, unit: '×', ours: Number.POSITIVE_INFINITY, target: TARGET }];
    }),
  );
  const notes = [
    `Each figure is the cost of the large job over that of the small one. In proportion that is ${FACTOR}; up to ` +
      `${MOST_GROWTH} is allowed, for noise and for sorting, which alone makes 1,000 to 10,000 a factor of 13.3.`,
    `Each job has a process of its own, with one thread. After warming up, the sizes take turns, ${plan.rounds} each, and ` +
      'the small job is repeated until it is as much work as the large. Time is the least CPU time; memory is the ' +
      'median growth of heap and buffers, after full collections, while the result is held.',
    'A predicate is parsed, and tested on a host and a summary. A query is merged up a tree with ten children to a ' +
      'zone, which is a level deeper for the large job.',
    'From subscriptions on, the cost is that of four simulated agents in two zones, until another host has seen the ' +
      "result. The last job is a zone's start at one instant and ten idle seconds, where each agent's table is the job.",
    'Awaiting each of 100,000 subscriptions would take too long, so a few calls are timed at the halfway point. ' +
      "Each sends the host's whole topic filter again.",
  ];
  return [{ title: `Jobs of ${FACTOR} times the size`, peerName: 'No peer', rows: rows.flat(), notes }];
}

function measureTask(index: number, task: Omit<Task, 'prepare'>, plan: Plan): Promise<Row[]> {
  const size = task.size / plan.shrink;
  const title = `${task.what}: ${figure(size)} and ${figure(FACTOR * size)}`;
  progress(`growth: ${title}`);
  return Children.during(async (children) => {
    const worker = startWorker<Jobs>(children, WORKER, NODE_FLAGS);
    const small = () => worker.do('measure', { index, size, copies: FACTOR * task.copies });
    const large = () => worker.do('measure', { index, size: FACTOR * size, copies: task.copies });
    await small();
    const rounds = await inTurn(range(plan.rounds), async () => ({ large: await large(), small: await small() }));
    const row = (what: string, unit: string, pick: (costs: Cost[]) => number): Row => {
      const [from, to] = [pick(rounds.map((round) => round.small)), pick(rounds.map((round) => round.large))];
      return {
        what: `${what} ${figure(from)} to ${figure(to, unit)}`,
        unit: '×',
        ours: from > 0 ? to / from : undefined,
        target: TARGET,
      };
    };
    return [
      row(`${title}; time`, 'ms', (costs) => Math.min(...costs.map(({ cpuMs }) => cpuMs))),
      ...(task.isSample ? [] : [row('  memory', 'kB', (costs) => median(costs.map(({ bytes }) => bytes / 1000)))]),
    ];
  });
}
