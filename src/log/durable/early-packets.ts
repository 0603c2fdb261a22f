import { Fifo } from '../../base/fifo.js';
import { weightOf } from '../../transport/batch.js';
import type { StreamPacket } from '../../transport/stream/stream-packet.js';
import type { Cursor } from './cursor.js';

const MAX_BYTES = 4 * 1024 * 1024;

/** The latest live packets that came before their turn. They bridge the last step from the log, which lags a little. */
export class EarlyPackets {
  readonly #byPlace = new Map<string, StreamPacket>();
  readonly #inOrder = new Fifo<{ readonly packet: StreamPacket; readonly cursor: Cursor }>();
  #bytes = 0;

  at({ stream, next }: Cursor): StreamPacket | undefined {
    return this.#byPlace.get(`${stream} ${next}`);
  }

  add(packet: StreamPacket, cursor: Cursor): void {
    this.#byPlace.set(`${packet.stream} ${packet.span[1]}`, packet);
    this.#inOrder.push({ packet, cursor });
    this.#bytes += weightOf(packet.batch);
    this.trim();
  }

  /** Lets go of the oldest packets, for as long as they have been passed or take too much room. */
  trim(): void {
    for (let oldest = this.#inOrder.first; oldest; oldest = this.#inOrder.first) {
      const { stream, span, batch } = oldest.packet;
      if (this.#bytes <= MAX_BYTES && oldest.cursor.next < span[2]) return;
      this.#inOrder.shift();
      this.#byPlace.delete(`${stream} ${span[1]}`);
      this.#bytes -= weightOf(batch);
    }
  }
}
