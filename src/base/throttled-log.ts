import type { Clock, Log } from './world.js';

const QUIET_MS = 10_000;

/** A log for things that others can cause at will: one line every ten seconds, which counts those left out. */
export function throttledLog(clock: Clock, log: Log): Log {
  let quietUntilMs = Number.NEGATIVE_INFINITY;
  let leftOut = 0;
  return (level, message) => {
    if (clock.now() < quietUntilMs) {
      leftOut++;
      return;
    }
    log(level, leftOut > 0 ? `${message} (and ${leftOut} more like it)` : message);
    quietUntilMs = clock.now() + QUIET_MS;
    leftOut = 0;
  };
}
