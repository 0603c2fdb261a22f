// What a log drops, to stay within its age and size: caches before what it keeps, and the oldest first.
import { HOUR_MS } from '../../base/time.js';
import type { OrderedStore } from '../../base/world.js';
import { decode } from '../../wire/codec.js';
import { excluding } from '../ranges.js';
import type { Draft } from './draft.js';
import { type Holding, packetKey, STORED_PACKET } from './format.js';

export const MAX_STREAMS = 65_536;
/** An emptied stream is remembered for this long, so that a subscriber that comes back is told how much it has missed. */
const REMEMBER_MS = 30 * 24 * HOUR_MS;
/** So that one commit takes little memory and time. The next follows at once. */
const MAX_BYTES_AT_ONCE = 16 * 1024 * 1024;
const SLACK = 1 / 32;
/** What a packet costs on disk beyond its body. */
export const PACKET_OVERHEAD_BYTES = 192;

type Packets = Pick<OrderedStore, 'range'>;

export interface Retention {
  readonly maxBytes: number;
  readonly maxAgeMs: number;
}

export function trim(
  disk: Packets,
  draft: Draft,
  all: readonly Holding[],
  { maxBytes, maxAgeMs }: Retention,
  wallMs: number,
): void {
  let budgetBytes = MAX_BYTES_AT_ONCE;
  const drop = (holdings: readonly Holding[], upToMs: number, mostBytes = Number.POSITIVE_INFINITY): void => {
    const floorBytes = Math.max(0, budgetBytes - mostBytes);
    for (const holding of holdings) {
      if (budgetBytes <= floorBytes) return;
      if (holding.oldestMs <= upToMs && holding.bytes > 0)
        budgetBytes -= dropOldest(disk, draft, holding, upToMs, budgetBytes - floorBytes);
    }
  };

  const excessBytes = all.reduce((sum, { bytes }) => sum + bytes, -maxBytes);
  if (all.length > MAX_STREAMS) {
    const idlest = all
      .toSorted((a, b) => worthOf(a) - worthOf(b) || a.newestMs - b.newestMs)
      .slice(0, MAX_STREAMS * SLACK);
    drop(idlest, Number.POSITIVE_INFINITY);
    for (const { stream } of idlest) if (draft.holding(stream)?.bytes === 0) draft.remove(stream);
  } else if (excessBytes > 0) {
    const filled = all.filter(({ bytes }) => bytes > 0).sort((a, b) => a.oldestMs - b.oldestMs);
    const caches = filled.filter(({ keeping }) => !keeping);
    const victims = caches.length > 0 ? caches : filled;
    const oldestMs = victims[0]?.oldestMs ?? wallMs;
    drop(victims, oldestMs + Math.max(0, wallMs - oldestMs) * SLACK, excessBytes + maxBytes * SLACK);
  } else {
    drop(
      all.filter(({ expiresMs }) => wallMs <= expiresMs),
      wallMs - maxAgeMs,
    );
    drop(
      all.filter(({ expiresMs }) => wallMs > expiresMs),
      Number.POSITIVE_INFINITY,
    );
    for (const { stream, bytes, newestMs } of all)
      if (bytes === 0 && wallMs - newestMs > maxAgeMs + REMEMBER_MS) draft.remove(stream);
  }
}

/** A cache, the length of an emptied stream, or messages that are kept. */
function worthOf({ keeping, bytes }: Holding): number {
  return keeping ? (bytes > 0 ? 2 : 1) : 0;
}

/** Returns the bytes that it has freed. */
function dropOldest(disk: Packets, draft: Draft, holding: Holding, upToMs: number, mostBytes: number): number {
  const { stream, keeping } = holding;
  const start = holding.ranges[0]?.[0] ?? 0;
  let [freed, end, oldestMs] = [bytesGone(disk, holding), holding.ranges.at(-1)?.[1] ?? 0, holding.newestMs];
  for (const [key, value] of packetsOf(disk, stream)) {
    const [atMs, from, body] = decode(value, STORED_PACKET);
    // The first always goes: `oldestMs` is due, and a packet that came late can have an earlier time than those before it.
    // After a trim that ended midway, it has gone already.
    if (from > start && (atMs > upToMs || freed >= mostBytes)) {
      [end, oldestMs] = [from, atMs];
      break;
    }
    draft.put(key, null);
    freed += body.length + PACKET_OVERHEAD_BYTES;
  }
  const ranges = excluding(holding.ranges, [0, end]);
  const bytes = ranges.length > 0 ? Math.max(1, holding.bytes - freed) : 0;
  if (!keeping && bytes === 0) draft.remove(stream);
  else
    draft.update({
      ...holding,
      ranges,
      bytes,
      oldestMs,
      keeping: keeping && { ...keeping, dropped: Math.max(keeping.dropped, end) },
    });
  return freed;
}

/** What a trim that ended midway has deleted, and the holding still counts. Only then is the whole stream read. */
function bytesGone(disk: Packets, { stream, ranges, bytes }: Holding): number {
  let left = 0;
  for (const [, value] of packetsOf(disk, stream)) {
    const [, from, body] = decode(value, STORED_PACKET);
    if (from === ranges[0]?.[0]) return 0;
    left += body.length + PACKET_OVERHEAD_BYTES;
  }
  return Math.max(0, bytes - left);
}

function packetsOf(disk: Packets, stream: string): ReturnType<OrderedStore['range']> {
  return disk.range(packetKey(stream, 0), packetKey(stream, Number.MAX_SAFE_INTEGER));
}
