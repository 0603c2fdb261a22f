import { totalmem } from 'node:os';
import { setFlagsFromString } from 'node:v8';
import type { ResourceLimits } from 'node:worker_threads';
import { LimitError } from '../base/errors.js';

/** With its links, and with room for garbage. */
const HEAP_MIB_PER_HOST = 0.5;
const MEMORY_BYTES = { fixed: 0.5e9, perHost: 0.6e6 };
/** Up to here the heap that Node.js gives by default is quick enough, and large enough on any machine. */
const MAX_HOSTS_IN_DEFAULT_HEAP = 500;
const LEAST_HEAP_MIB = 2048;
/** In a smaller one, every call that is under way somewhere in the fleet outlives a collection. */
const YOUNG_MIB = { perHost: 0.15, least: 192 };

/**
 * For a process that only simulates. V8 collects its whole heap for every 64 MiB of buffers, which a large fleet goes
 * through all the time. That of Node.js 24 can be told not to; that of Node.js 20 only to stop counting dead ones sooner.
 */
export function tuneCollector(): void {
  // What is made in the old generation keeps the buffers that it has seen alive for that long.
  setFlagsFromString('--no-allocation-site-pretenuring');
  const major = Number.parseInt(process.versions.v8, 10);
  // The task collects the young generation before it is full.
  if (major === 11) setFlagsFromString('--no-concurrent-array-buffer-sweeping --no-minor-gc-task');
  if (major === 13) setFlagsFromString('--external-memory-accounted-in-global-limit');
}

/** Undefined if the default will do. Throws a LimitError now, where the system would kill the process after many minutes. */
export function heapFor(hosts: number): ResourceLimits | undefined {
  if (hosts <= MAX_HOSTS_IN_DEFAULT_HEAP) return undefined;
  const [needed, present] = [
    MEMORY_BYTES.fixed + hosts * MEMORY_BYTES.perHost,
    Math.min(totalmem(), process.constrainedMemory() || Infinity),
  ];
  if (needed > present) {
    const gigabytes = (bytes: number): string => `${(bytes / 1e9).toFixed(1)} GB`;
    throw new LimitError(
      `${hosts} simulated hosts need ${gigabytes(needed)} of memory, and there is ${gigabytes(present)}`,
    );
  }
  const maxOldGenerationSizeMb = Math.max(LEAST_HEAP_MIB, Math.ceil(hosts * HEAP_MIB_PER_HOST));
  return { maxOldGenerationSizeMb, maxYoungGenerationSizeMb: Math.max(YOUNG_MIB.least, hosts * YOUNG_MIB.perHost) };
}
