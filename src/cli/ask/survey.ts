// Who an `ask` would reach, found with a dry run.
import type { Agent, CallOptions, Receipt, TargetOptions } from '../../agent/api.js';
import { parseBatchSize } from '../../agent/ask.js';
import { MINUTE_MS } from '../../base/time.js';

/** It is a `send`, which may not wait as long as an `ask`. */
const MAX_TIMEOUT_MS = 10 * MINUTE_MS;

export function survey(agent: Agent, target: TargetOptions & CallOptions): Promise<Receipt> {
  return agent.send('', { ...target, dryRun: true, timeout: Math.min(target.timeout ?? MINUTE_MS, MAX_TIMEOUT_MS) });
}

/** Whether a rolling `ask` would stop before its first batch. */
export function barsRolling({ complete, absent }: Receipt, strict: boolean): boolean {
  return !complete || (strict && absent.length > 0);
}

/** As the agent would cut them. */
export function batchesOf(hosts: readonly string[], batch: number | string): string[][] {
  const size = parseBatchSize(batch)(hosts.length);
  return Array.from({ length: Math.ceil(hosts.length / size) }, (_, i) => hosts.slice(i * size, (i + 1) * size));
}
