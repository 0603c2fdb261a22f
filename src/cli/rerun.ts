import { once } from 'node:events';
import { realpathSync } from 'node:fs';
import { type ResourceLimits, Worker, workerData } from 'node:worker_threads';

/** In a command that has been run again, what `rerunWith` was given. */
export const handedOver: unknown = workerData?.handedOver;

/**
 * Runs the whole command again in a thread, since a heap's size is fixed when it is made, and gives its exit code.
 * `input` is what it must not read a second time: that may have come from a pipe.
 */
export async function rerunWith(resourceLimits: ResourceLimits, input: unknown): Promise<number> {
  const [, command = '', ...argv] = process.argv;
  const worker = new Worker(realpathSync(command), { argv, resourceLimits, workerData: { handedOver: input } });
  const [code] = await once(worker, 'exit');
  return code;
}
