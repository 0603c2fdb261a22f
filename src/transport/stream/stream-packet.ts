import type * as v from 'valibot';
import { HOUR_MS } from '../../base/time.js';
import { MalformedError } from '../../wire/codec.js';
import * as shapes from '../../wire/shapes.js';
import { type Batch, packBatch, WIRE_BATCH } from '../batch.js';
import type { Standing } from '../fair-queue.js';
import type { Link } from '../link.js';
import type { Packet } from '../stage.js';
import { MAX_DRIFT } from '../transit.js';
import { DELIVERIES, type DeliveryTraits } from './deliveries.js';
import type { Place, Vector } from './place.js';
import { SPANS, type Span } from './spans.js';

/** How long a subscriber waits for the base layer of a stream that repairs, while nothing of what it lacks comes. */
export const BASE_REPAIR_MS = 10_000;

const MAX_AGE_MS = 3650 * 24 * HOUR_MS;
/** Or after a long silence a subscriber would be told of a gap for what came well before it. */
const MAX_DRIFT_MS = 1000;

/** A published batch, with its place in its stream. */
export interface StreamPacket {
  readonly batch: Batch;
  readonly place: Place;
  readonly traits: DeliveryTraits;
  readonly topic: string;
  /** Names the stream in the whole fleet. */
  readonly stream: string;
  /** Empty for a heartbeat. */
  readonly span: Span;
  /** When it was published, on this agent's clock. It errs late, by the time that the links take at best. */
  readonly bornAtMs: number;
}

/** What travels beside a batch, unsigned. `skips` are messages that the sender has left out because nobody wants them. */
export const CARRIED = { batch: WIRE_BATCH, ageMs: shapes.natural, skips: SPANS };

export type Carried = v.InferOutput<v.ObjectSchema<typeof CARRIED, undefined>>;

/** Undefined for a delivery that this release does not know. Throws a MalformedError for nonsense. */
export function streamPacketOf(batch: Batch, nowMs: number, ageMs: number): StreamPacket | undefined {
  const { place, topic, delivery, run } = batch.header;
  const traits = DELIVERIES.get(delivery);
  if (!traits) return undefined;
  const to = place?.vector[place.layer] ?? -1;
  const fitsFeed = Number.isSafeInteger((place?.feed?.serial ?? 0) + batch.count);
  const fitsLog = traits.isLogged ? place?.log !== undefined && place.vector.length === 1 : !place?.log;
  if (!place || !fitsLog || topic === null || to < batch.count || place.beat > 0 !== (batch.count === 0) || !fitsFeed) {
    throw new MalformedError('a batch with no place in a stream');
  }
  const stream = `${batch.origin.id}-${run.toString(36)}-${place.id.toString(36)}`;
  const bornAtMs = nowMs - Math.min(ageMs, MAX_AGE_MS);
  return { batch, place, traits, topic, stream, span: [place.layer, to - batch.count, to], bornAtMs };
}

export function carry(packet: StreamPacket, skips: readonly Span[], link: Link, nowMs: number): Carried {
  return { batch: packBatch(packet.batch, link), ageMs: Math.max(0, Math.floor(nowMs - packet.bornAtMs)), skips };
}

export function isBeat({ place }: StreamPacket): boolean {
  return place.beat > 0;
}

/** The stream's vector just before the packet. */
export function vectorBefore({ place, span }: StreamPacket): Vector {
  return place.vector.with(place.layer, span[1]);
}

/** A moment of this agent's clock on that of the packet's source. It errs early, so that nothing owed passes for older. */
export function atSourceMs({ place, bornAtMs }: StreamPacket, localMs: number): number {
  const sinceMs = bornAtMs - localMs;
  return place.atMs - sinceMs - Math.min(Math.max(0, sinceMs) * MAX_DRIFT, MAX_DRIFT_MS);
}

/** As users' stages see it. */
export function describe({ batch, place, topic, stream }: StreamPacket, isRepair: boolean): Packet {
  const { origin, header, count, body } = batch;
  const { layer } = place;
  return {
    from: origin.path,
    topic,
    delivery: header.delivery,
    stream,
    layer,
    messages: count,
    bytes: body.length,
    isRepair,
  };
}

/** A repair goes before the rest of its layer, which subscribers cannot deliver without it. */
export function standingOf({ stream, place: { layer, repairMs } }: StreamPacket, isRepair: boolean): Standing {
  const never = Number.POSITIVE_INFINITY;
  if (repairMs === null) return { flow: stream, rank: isRepair ? 0 : 1, mayShed: false, maxWaitMs: never };
  // Nothing overtakes the base layer, so nobody is counting the time while it waits.
  const maxWaitMs = layer > 0 ? repairMs : isRepair ? BASE_REPAIR_MS : never;
  return { flow: stream, rank: 2 * layer + (isRepair ? 0 : 1), mayShed: true, maxWaitMs };
}
