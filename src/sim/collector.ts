import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { LimitError } from '../base/errors.js';

const MiB = 2 ** 20;
/** With its links and its disk, and with room for garbage. */
const HEAP_BYTES_PER_HOST = 0.6 * MiB;

/**
 * For a process that only simulates. V8 collects its whole heap for every 64 MiB of buffers, which a large fleet goes
 * through all the time. That of Node.js 24 can be told not to; that of Node.js 20 only to stop counting dead ones sooner.
 */
export function tuneCollector(): void {
  const major = Number.parseInt(process.versions.v8, 10);
  if (major === 11) setFlagsFromString('--no-concurrent-array-buffer-sweeping');
  if (major === 13) setFlagsFromString('--external-memory-accounted-in-global-limit');
}

/** Throws a LimitError now, where Node.js would abort after many minutes. */
export function checkHeapFor(hosts: number): void {
  const fitting = Math.floor(getHeapStatistics().heap_size_limit / HEAP_BYTES_PER_HOST);
  if (hosts <= fitting) return;
  const gigabytes = Math.ceil((hosts * HEAP_BYTES_PER_HOST) / MiB / 1000);
  throw new LimitError(
    `${hosts} simulated hosts need ${gigabytes} GB of heap, and there is room for ${fitting}: set NODE_OPTIONS=--max-old-space-size=${gigabytes * 1000}`,
  );
}
