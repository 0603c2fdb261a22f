import { UsageError } from '../base/errors.js';
import type { Beginning } from '../log/durable/replay.js';
import type { SubscribeOptions } from './api.js';

/** How a subscription reads the log, or undefined if it does not. */
export function logOptionsOf({
  durable,
  from,
  manualAck = false,
}: SubscribeOptions): { beginning: Beginning; isManual: boolean } | undefined {
  if (typeof manualAck !== 'boolean' || (manualAck && durable === undefined)) {
    throw new UsageError('"manualAck" is true or false, and is for a durable subscription');
  }
  if (durable === undefined && from === undefined) return undefined;
  return { beginning: parseBeginning(from), isManual: manualAck };
}

function parseBeginning(from: SubscribeOptions['from'] = 'now'): Beginning {
  if (from === 'now' || from === 'oldest') return from;
  if (from instanceof Date && Number.isFinite(from.getTime())) return from.getTime();
  throw new UsageError(`"from" is 'now', 'oldest' or a Date`);
}
