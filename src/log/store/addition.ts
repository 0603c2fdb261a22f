import type { Clock } from '../../base/world.js';
import type { Peer } from '../../transport/links.js';
import type { StreamPacket } from '../../transport/stream/stream-packet.js';
import { encode } from '../../wire/codec.js';
import { firstFrom, including, MAX_RANGES } from '../ranges.js';
import type { Draft } from './draft.js';
import { type Holding, originKey, packetKey } from './format.js';
import { PACKET_OVERHEAD_BYTES } from './retention.js';

/** Makes this agent one of a stream's keepers. */
export interface Keeping {
  readonly epoch: number;
  readonly partners: readonly Peer[];
}

/** Returns false if there is no room for another hole. */
export function planAddition(draft: Draft, packet: StreamPacket, keeping: Keeping | undefined, clock: Clock): boolean {
  const {
    stream,
    topic,
    batch,
    place,
    span: [, from, to],
  } = packet;
  const atMs = Math.round(clock.wallMs() - (clock.now() - packet.bornAtMs));
  const known = draft.holding(stream);
  if (!known) draft.put(originKey(stream), encode(batch.origin.chain));
  let holding: Holding = known ?? {
    stream,
    topic,
    from: batch.origin.path,
    rank: [batch.header.run, place.id],
    ranges: [],
    bytes: 0,
    oldestMs: atMs,
    newestMs: atMs,
    expiresMs: batch.origin.notAfterMs,
    keeping: null,
  };
  if (keeping && keeping.epoch > (holding.keeping?.epoch ?? -1)) {
    holding = { ...holding, keeping: { ...keeping, dropped: holding.keeping?.dropped ?? 0 } };
  }
  const isNew = (firstFrom(holding.ranges, from) ?? to) >= to && from >= (holding.keeping?.dropped ?? 0);
  const ranges = isNew ? including(holding.ranges, [from, to]) : holding.ranges;
  if (ranges.length > MAX_RANGES) return false;
  if (isNew) {
    draft.put(packetKey(stream, to), encode([atMs, from, batch.body, batch.signature]));
    const oldestMs = ranges[0]?.[0] === from ? atMs : holding.oldestMs;
    holding = {
      ...holding,
      ranges,
      oldestMs,
      newestMs: Math.max(holding.newestMs, atMs),
      bytes: holding.bytes + batch.body.length + PACKET_OVERHEAD_BYTES,
    };
  }
  if (holding !== known) draft.update(holding);
  return true;
}
