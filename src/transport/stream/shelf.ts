import { firstPast } from '../../base/search.js';
import type { Span } from './spans.js';
import type { StreamPacket } from './stream-packet.js';

const COMPACT_AT = 64;

/** Packets in order of index. Those before `head` have gone, and leave their slots until it is worth copying the rest. */
interface Row {
  packets: StreamPacket[];
  head: number;
}

/** Packets of one stream, by layer and index. */
export class Shelf {
  #rows: Map<number, Row> | undefined;

  /** Returns false if it has the packet already. */
  add(packet: StreamPacket): boolean {
    const [layer, from, to] = packet.span;
    this.#rows ??= new Map();
    const row = this.#rows.get(layer) ?? { packets: [], head: 0 };
    this.#rows.set(layer, row);
    const at = firstPast(row.packets, ({ span }) => span[2] > from, row.head);
    if ((row.packets[at]?.span[1] ?? to) < to) return false;
    row.packets.splice(at, 0, packet);
    return true;
  }

  remove(packet: StreamPacket): void {
    const [layer, from] = packet.span;
    const row = this.#rows?.get(layer);
    const at = row ? firstPast(row.packets, ({ span }) => span[2] > from, row.head) : 0;
    if (row?.packets[at] !== packet) return;
    if (at > row.head) row.packets.splice(at, 1);
    else delete row.packets[row.head++];
    if (row.head === row.packets.length) this.#rows?.delete(layer);
    else if (row.head >= COMPACT_AT && row.head * 2 > row.packets.length)
      this.#rows?.set(layer, { packets: row.packets.slice(row.head), head: 0 });
  }

  /** In order. */
  *overlapping([layer, from, to]: Span): Generator<StreamPacket> {
    const { packets = [], head = 0 } = this.#rows?.get(layer) ?? {};
    for (let at = firstPast(packets, ({ span }) => span[2] > from, head); at < packets.length; at++) {
      const packet = packets[at] as StreamPacket;
      if (packet.span[1] >= to) return;
      yield packet;
    }
  }

  /** The first packet that the source published at or after `atMs` on its own clock, if it is here. */
  firstSince(atMs: number): StreamPacket | undefined {
    for (const { packets, head } of this.#rows?.values() ?? []) {
      const packet = packets[firstPast(packets, ({ place }) => place.atMs >= atMs, head)];
      if (packet && packet.place.previousMs < atMs) return packet;
    }
    return undefined;
  }
}
