// Retained sends as users see them.
import { LimitError, UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Deadline } from '../base/time.js';
import { expiresAtMs, type RetainedRecord } from '../directory/records.js';
import type { RetainedProgress, RetainedSend, SendOptions } from './api.js';
import type { Parts } from './assembly.js';

/** Undefined for a send that is not to be retained. */
export function parseRetain({ retain, dryRun, zoneWhere }: SendOptions): number | undefined {
  if (retain === undefined) return undefined;
  if (typeof retain !== 'number' || !(retain > 0)) throw new UsageError('"retain" is more than 0 milliseconds');
  if (retain > LIMITS.retainMs) throw new LimitError('a send is retained for at most 24 hours');
  if (dryRun) throw new UsageError('a dry run delivers nothing, so it cannot be retained');
  if (zoneWhere !== undefined) {
    throw new UsageError('a retained send is tested by each host alone, so it takes "where" and not "zoneWhere"');
  }
  return Math.ceil(retain);
}

export async function retainedList(parts: Parts, deadline: Deadline): Promise<RetainedSend[]> {
  return (await parts.retained.list(deadline)).map((record) => viewOf(parts, record));
}

export async function showRetained(parts: Parts, id: string, deadline: Deadline): Promise<RetainedProgress> {
  const record = await parts.retained.find(id, deadline);
  const { delivered, hosts, unreachable, absent, truncated } = await parts.retained.progress(record, deadline);
  return {
    ...viewOf(parts, record),
    delivered,
    hosts: [...hosts],
    unreachable: [...unreachable],
    absent: [...absent],
    complete: unreachable.length === 0,
    ...(truncated && { truncated }),
  };
}

function viewOf({ directory }: Parts, record: RetainedRecord): RetainedSend {
  const { messageId: id, from, bytes } = record;
  const { topic, where, zone, to, filter } = record.header;
  const leftMs = Math.max(0, Math.floor(expiresAtMs(record) - directory.context.world.clock.now()));
  return { id, from, topic, where, zone, to: to && [...to], filter, bytes, expires_in: leftMs };
}
