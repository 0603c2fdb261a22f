// The timeout of a call that waits in the client first, and then in the daemon.
import type { CallOptions } from '../agent/api.js';
import { UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';

export function checkTimeout({ timeout = LIMITS.callMs }: CallOptions): void {
  if (typeof timeout !== 'number' || !(timeout > 0 && timeout <= LIMITS.callMs)) {
    throw new UsageError(`a timeout is more than 0 and at most ${LIMITS.callMs} milliseconds`);
  }
}

/** Runs `step`, and gives the options for what follows it: with what is left of the timeout. */
export async function leftAfter(options: CallOptions, step: () => Promise<void>): Promise<CallOptions> {
  checkTimeout(options);
  const { timeout, signal } = options;
  const startMs = performance.now();
  await step();
  return { timeout: timeout && Math.max(1, timeout - (performance.now() - startMs)), signal };
}
