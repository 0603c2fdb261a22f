// Child processes that run jobs for the benchmark, one at a time.
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import type { Children } from './children.js';
import { within } from './waiting.js';

const JOB_LIMIT_MS = 120_000;

type JobTable = Record<string, (argument: never) => unknown>;

export interface WorkerOf<Jobs extends JobTable> {
  readonly child: ChildProcess;
  do<J extends keyof Jobs & string>(job: J, ...argument: Parameters<Jobs[J]>): Promise<Awaited<ReturnType<Jobs[J]>>>;
}

/** `script` has to call `serveJobs`. `launcher` is a command that turns into Node.js, such as `unshare`. */
export function startWorker<Jobs extends JobTable>(
  children: Children,
  script: URL,
  nodeFlags: readonly string[] = [],
  launcher: readonly string[] = [],
): WorkerOf<Jobs> {
  const [program = process.execPath, ...args] = [...launcher, process.execPath, ...nodeFlags, fileURLToPath(script)];
  const child = children.start(program, args, ['ignore', 'ignore', 'pipe', 'ipc']);
  return {
    child,
    async do(job, ...[argument]) {
      child.send({ job, argument });
      const [{ result }] = await within(JOB_LIMIT_MS, `a worker's ${job}`, once(child, 'message'));
      return result;
    },
  };
}

/** A job that throws ends the process, and with it the measurement. */
export function serveJobs(jobs: JobTable): void {
  process.on('message', async ({ job, argument }: { job: string; argument: never }) => {
    process.send?.({ result: await jobs[job]?.(argument) });
  });
  process.on('disconnect', () => process.exit());
}
