import { setTimeout as sleep } from 'node:timers/promises';

/** Lateness that pacing makes up for: enough for a coarse timer, too little for a burst after a pause in the input. */
const CATCH_UP_MS = 20;

/** Returns a function that resolves at most `rate` times a second. */
export function pacer(rate: number, signal: AbortSignal): () => Promise<void> {
  let dueMs: number | undefined;
  return async () => {
    const now = performance.now();
    dueMs = dueMs === undefined ? now : Math.max(dueMs + 1000 / rate, now - CATCH_UP_MS);
    if (dueMs > now) await sleep(dueMs - now, undefined, { signal });
  };
}
