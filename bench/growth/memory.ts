import { setImmediate } from 'node:timers/promises';

/** The heap and the buffers outside it, after a full collection. The process needs `--expose-gc`. */
export async function retainedBytes(): Promise<number> {
  const collect = globalThis.gc as () => void;
  collect();
  // Buffers are given back some time after the collection that found them dead.
  await setImmediate();
  collect();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}
