// In a large zone some host is always coming or going, and everyone outside it holds its row. So that row leaves out
// what every join would change. A message that it could have kept out goes one hop further, to the zone's router.
import { SECOND_MS } from '../base/time.js';
import { coarsenSummary } from '../sql/index.js';
import type { Catalog } from './catalog.js';
import { RETENTION_MS, type ZoneContent, type ZoneRow } from './records.js';

export const MAX_SMALL_ZONE_HOSTS = 256;
/** Enough to list a few dozen values, or to filter a few hundred. */
const COLUMN_BYTES = 256;
/** Still below zero when the row is dropped. */
const ANY_UPTIME_SECONDS = (-2 * RETENTION_MS) / SECOND_MS;

/** The built-in queries whose states hold the number of hosts. Nothing is routed into a large zone by them. */
const COUNTING_QUERIES = ['members', 'multicast'];

/** How often a row may be signed for its number of hosts alone. */
export const RECOUNTS = { burst: 4, unitsPerMs: 1 / (30 * SECOND_MS) };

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

/** `content`, had the zone kept the number of hosts that `row` gives. */
export function countedAs(row: ZoneRow, content: ZoneContent, { builtins }: Catalog): ZoneContent {
  const [attributes, states] = [new Map(content.attributes), new Map(content.states)];
  const members = row.attributes.get('nmembers');
  if (members !== undefined && attributes.has('nmembers')) attributes.set('nmembers', members);
  for (const { id } of builtins.filter(({ name }) => COUNTING_QUERIES.includes(name))) {
    if (states.has(id) && row.states.has(id)) states.set(id, row.states.get(id));
  }
  return { ...content, size: row.size, attributes, states };
}
