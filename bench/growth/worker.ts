// Measures one task, in a heap that holds nothing else.
import { inTurn, range } from '../waiting.js';
import { serveJobs } from '../workers.js';
import { FLEET_TASKS } from './fleet-tasks.js';
import { retainedBytes } from './memory.js';
import { PURE_TASKS } from './pure-tasks.js';
import type { Task } from './task.js';

export interface Cost {
  readonly cpuMs: number;
  readonly bytes: number;
}

export type Jobs = typeof jobs;

const TASKS = [...PURE_TASKS, ...FLEET_TASKS];

/** Nothing of a measurement may be collected before its end. */
const held: unknown[] = [];

const jobs = {
  list: () => TASKS.map(({ what, size, copies, isSample = false }) => ({ what, size, copies, isSample })),

  /** Gives the cost of one copy. */
  async measure({ index, size, copies }: Record<'index' | 'size' | 'copies', number>): Promise<Cost> {
    const { prepare, scale } = TASKS[index] as Task;
    held.length = 0;
    const works = await inTurn(range(copies), async () => prepare(size));
    held.push(works);
    const bytesBefore = await retainedBytes();
    const cpuBefore = process.cpuUsage();
    for (const work of works) held.push(await work());
    const { user, system } = process.cpuUsage(cpuBefore);
    const divisor = copies / (scale?.(size) ?? 1);
    return { cpuMs: (user + system) / 1000 / divisor, bytes: ((await retainedBytes()) - bytesBefore) / divisor };
  },
};

serveJobs(jobs);
