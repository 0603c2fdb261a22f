// In a large zone some host is always coming or going, and everyone outside it holds its row. So that row leaves out
// what every join would change. A message that it could have kept out goes one hop further, to the zone's router.
import { SECOND_MS } from '../base/time.js';
import { coarsenSummary } from '../sql/index.js';
import { RETENTION_MS, type ZoneContent } from './records.js';

export const MAX_SMALL_ZONE_HOSTS = 256;
/** Enough to list a few dozen values, or to filter about two hundred: fewer than it has hosts. */
const COLUMN_BYTES = 256;
/** Still below zero when the row is dropped. */
const ANY_UPTIME_SECONDS = (-2 * RETENTION_MS) / SECOND_MS;

export function isLarge({ size }: ZoneContent): boolean {
  return size > MAX_SMALL_ZONE_HOSTS;
}

export function coarsened(content: ZoneContent): ZoneContent {
  const { summary, uptimes } = content;
  return {
    ...content,
    summary: summary && coarsenSummary(summary, (name) => (name === 'started_at' ? 0 : COLUMN_BYTES)),
    uptimes: [ANY_UPTIME_SECONDS, uptimes[1]],
  };
}
