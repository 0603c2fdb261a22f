// What a log server keeps, key by key.
import * as v from 'valibot';
import { LIMITS } from '../../base/limits.js';
import { KEEPERS } from '../../transport/stream/place.js';
import * as shapes from '../../wire/shapes.js';
import { RANGES, type Ranges } from '../ranges.js';

export const FORMAT_VERSION = 1;

export const VERSION_KEY = 'version';
export const HOLDING_KEYS = ['h ', 'h!'] as const;

export const holdingKey = (stream: string): string => `h ${stream}`;
/** The publisher's certificate. */
export const originKey = (stream: string): string => `o ${stream}`;
/** By where the packet ends, so that the first key past an index is that of the packet which holds it. */
export const packetKey = (stream: string, to: number): string => `p ${stream} ${to.toString(36).padStart(11, '0')}`;

export const isHoldingKey = (key: string): boolean => key.startsWith('h ');
export const isPacketKey = (key: string): boolean => key.startsWith('p ');

function areInOrder(ranges: Ranges): boolean {
  return ranges.every(([from, to], at) => from < to && from > (ranges[at - 1]?.[1] ?? -1));
}

/** What is here of one stream. Times are on this host's wall clock. */
export const HOLDING = v.object({
  stream: shapes.text(64),
  topic: shapes.text(LIMITS.topicBytes),
  from: shapes.path,
  /** Orders the streams of one publisher. */
  rank: v.tuple([shapes.natural, shapes.natural]),
  ranges: v.pipe(RANGES, v.check(areInOrder)),
  bytes: shapes.natural,
  oldestMs: shapes.finite,
  newestMs: shapes.finite,
  /** Of the publisher's certificate, after which nobody takes these packets. */
  expiresMs: shapes.finite,
  /** Null at a secondary, whose copy is only a cache. */
  keeping: v.nullable(
    v.object({
      epoch: shapes.natural,
      /** Who else is to have it. */
      partners: KEEPERS,
      /** Retention has dropped what came before this. */
      dropped: shapes.natural,
    }),
  ),
});

export type Holding = v.InferOutput<typeof HOLDING>;

/** When it was published, where it begins, and the batch as its origin signed it. */
export const STORED_PACKET = v.tuple([shapes.finite, shapes.natural, shapes.bytes, shapes.signature]);
