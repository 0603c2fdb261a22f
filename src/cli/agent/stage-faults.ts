// What a stage's own promises, timers and sockets throw reaches no guard but the process's, which only a daemon may set.
import { inspect } from 'node:util';
import { throttledLog } from '../../base/throttled-log.js';
import type { Log } from '../../base/world.js';
import { SystemClock } from '../../node/clock.js';

/**
 * A rejection has cut nothing of the agent's short, so it is only logged, like a stage that throws. An exception may
 * have, so the first aborts the signal, with the line to log as the reason.
 */
export function watchStageFaults(log: Log): AbortSignal {
  const controller = new AbortController();
  const logSeldom = throttledLog(new SystemClock(), log);
  process.on('unhandledRejection', (cause) =>
    logSeldom('error', `an unhandled rejection, probably in a stage: ${inspect(cause)}`),
  );
  process.on('uncaughtException', (cause) =>
    controller.abort(`stopped by an uncaught exception, probably in a stage: ${inspect(cause)}`),
  );
  return controller.signal;
}
