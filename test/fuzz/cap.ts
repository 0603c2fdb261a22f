import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { beforeEach } from 'vitest';

/** On top of what was resident when the test began. Buffers count, which a limit on the heap would miss. */
const MAX_MEBIBYTES = 512;
const MAX_SECONDS = 120;

// In a thread of its own, because a test's timeout cannot interrupt a loop that never yields.
const WATCHDOG = `
  const { writeSync } = require('node:fs');
  const { name, mebibytes, seconds } = require('node:worker_threads').workerData;
  const dueMs = performance.now() + seconds * 1000;
  const maxBytes = process.memoryUsage.rss() + mebibytes * 2 ** 20;
  function stop(excess) {
    try {
      writeSync(2, JSON.stringify(name) + ' has taken more than ' + excess + '\\n');
    } finally {
      process.kill(process.pid, 'SIGKILL');
    }
  }
  setInterval(() => {
    if (process.memoryUsage.rss() > maxBytes) stop(mebibytes + ' MiB');
    if (performance.now() > dueMs) stop(seconds + ' s');
  }, 20);`;

/** Kills the process of this file's tests, which fails the run, if one of them takes too much memory or time. */
export function capEachTest() {
  beforeEach(async ({ task: { name } }) => {
    const workerData = { name, mebibytes: MAX_MEBIBYTES, seconds: MAX_SECONDS };
    const watchdog = new Worker(WATCHDOG, { eval: true, execArgv: [], workerData });
    await once(watchdog, 'online');
    return () => watchdog.terminate();
  });
}
