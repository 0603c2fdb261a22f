// Logged packets on the wire. Each is verified wherever it arrives, so a log server can withhold one but not forge it.
import * as v from 'valibot';
import { packBatch, WIRE_BATCH, type WireBatch } from '../transport/batch.js';
import type { Link, Received } from '../transport/link.js';
import { isBeat, type StreamPacket } from '../transport/stream/stream-packet.js';
import type { Shape } from '../wire/codec.js';
import * as shapes from '../wire/shapes.js';
import type { LogContext } from './context.js';
import { MAX_PAGE_PACKETS } from './store/log-store.js';

export type WirePage = readonly (readonly [batch: WireBatch, ageMs: number])[];

export const WIRE_PAGE: Shape<WirePage> = shapes.list(v.tuple([WIRE_BATCH, shapes.natural]), MAX_PAGE_PACKETS);

export function packPage(packets: readonly StreamPacket[], link: Link, nowMs: number): WirePage {
  return packets.map(({ batch, bornAtMs }) => [packBatch(batch, link), Math.max(0, Math.floor(nowMs - bornAtMs))]);
}

/** Undefined unless all are packets of the logged stream `stream`. */
export function openPage(
  { station }: LogContext,
  wire: WirePage,
  stream: string,
  from: Omit<Received<unknown>, 'body'>,
): StreamPacket[] | undefined {
  const packets: StreamPacket[] = [];
  for (const [batch, ageMs] of wire) {
    const packet = station.open({ batch, ageMs, skips: [] }, from);
    if (!packet?.traits.isLogged || packet.stream !== stream || isBeat(packet)) return undefined;
    packets.push(packet);
  }
  return packets;
}

export function bytesOf(packets: readonly StreamPacket[]): number {
  return packets.reduce((sum, { batch }) => sum + batch.body.length, 0);
}
