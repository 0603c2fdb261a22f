// What the signed header of a published batch says about its stream.
import * as v from 'valibot';
import { LIMITS } from '../../base/limits.js';
import { HOUR_MS, MINUTE_MS } from '../../base/time.js';
import * as shapes from '../../wire/shapes.js';

/** A link that turns thin holds packets up for 300 to 550 ms more, and the base layer should be under a second late. */
export const DEFAULT_REPAIR_MS = 400;
export const MAX_REPAIR_MS = MINUTE_MS;
export const MAX_GRACE_MS = 2000;
export const MAX_BEAT_MS = HOUR_MS;

/** For each layer, how many messages it has had so far (Terracast §4.4.2). Counting messages makes a gap exact. */
export type Vector = readonly number[];

export const VECTOR: v.GenericSchema<unknown, Vector> = v.pipe(
  shapes.list(shapes.natural, LIMITS.layers),
  v.minLength(1),
);

export const PEER = v.object({ path: shapes.path, address: shapes.address });
/** The primary, and then the replica. */
export const KEEPERS = shapes.list(PEER, 2);

/** Makes a heartbeat an Acker Selection Packet (LBRM §2.3.1). `address` is the source's. */
const SELECTION = v.object({
  epoch: shapes.natural,
  probability: v.pipe(shapes.finite, v.minValue(0), v.maxValue(1)),
  address: shapes.address,
});

export type Selection = v.InferOutput<typeof SELECTION>;

const LOG_PLACE = v.object({
  /** Rises whenever the source appoints other keepers. */
  epoch: shapes.natural,
  keepers: KEEPERS,
  /** How long a log server waits with a request, since the source may multicast the packet again by itself. */
  graceMs: v.optional(v.pipe(shapes.natural, v.maxValue(MAX_GRACE_MS))),
  /** The selection whose ackers are to acknowledge this packet. It has nothing to do with the keepers' epoch. */
  ackEpoch: v.optional(shapes.natural),
  selection: v.optional(SELECTION),
});

export type LogPlace = v.InferOutput<typeof LOG_PLACE>;

export const PLACE = v.object({
  /** Of the stream, among those of one run of its origin. */
  id: shapes.natural,
  layer: shapes.natural,
  /** This batch included. */
  vector: VECTOR,
  /** Since the stream was opened: this batch, and the last one with messages before it, or -1. */
  atMs: shapes.natural,
  previousMs: shapes.finite,
  /** The source will be heard from again within this long. 0 makes no promise: it rests, or has ended. */
  nextMs: v.pipe(shapes.natural, v.maxValue(MAX_BEAT_MS)),
  /** Numbers the heartbeats, which hold no messages. It is 0 on other batches. */
  beat: shapes.natural,
  log: v.optional(LOG_PLACE),
  /** On the heartbeats of a stream that has been closed. */
  isClosed: v.optional(v.boolean()),
  /** How long subscribers wait for a packet of an upper layer. Null is `pace: 'slowest'`: for ever. */
  repairMs: v.nullable(v.pipe(shapes.natural, v.maxValue(MAX_REPAIR_MS))),
  /** The publisher's own serial of the first message (on a heartbeat, one past the last), and where its unbroken run of serials began. */
  feed: v.optional(
    v.object({ name: shapes.text(LIMITS.nameLength), serial: shapes.natural, runStart: shapes.natural }),
  ),
});

export type Place = v.InferOutput<typeof PLACE>;
