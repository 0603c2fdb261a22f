import { Fifo } from '../../base/fifo.js';
import { weightOf } from '../../transport/batch.js';
import type { StreamPacket } from '../../transport/stream/stream-packet.js';
import type { Cursor } from './cursor.js';

const MAX_BYTES = 4 * 1024 * 1024;

/** The latest live packets that came before their turn. They bridge the last step from the log, which lags a little. */
export class EarlyPackets {
  readonly #byPlace = new Map<string, StreamPacket>();
  readonly #inOrder = new Fifo<StreamPacket>();
  #bytes = 0;

  at({ stream, next }: Cursor): StreamPacket | undefined {
    return this.#byPlace.get(`${stream} ${next}`);
  }

  add(packet: StreamPacket): void {
    this.#byPlace.set(`${packet.stream} ${packet.span[1]}`, packet);
    this.#inOrder.push(packet);
    this.#bytes += weightOf(packet.batch);
    while (this.#bytes > MAX_BYTES) {
      const { stream, span, batch } = this.#inOrder.shift() as StreamPacket;
      this.#byPlace.delete(`${stream} ${span[1]}`);
      this.#bytes -= weightOf(batch);
    }
  }
}
