import { LENGTH_BYTES } from '../../base/framing.js';
import type { Place } from '../../transport/stream/place.js';
import type { Payload } from '../payload.js';

const FIRST_CAPACITY = 512;

/** The messages of one batch, each after its length, before they are numbered and signed. */
export interface Bundle {
  readonly layer: number;
  readonly messages: Buffer;
  readonly count: number;
  readonly feed: Place['feed'];
}

/** Messages that are waiting to be signed together, each after its length. */
export class BatchBuilder {
  count = 0;
  bytes = 0;
  #buffer = Buffer.allocUnsafe(FIRST_CAPACITY);

  /** Copies the message, so that the caller may reuse its buffer. */
  add(message: Payload, messageBytes: number): void {
    const start = this.bytes + LENGTH_BYTES;
    if (start + messageBytes > this.#buffer.length) {
      const larger = Buffer.allocUnsafe(Math.max(start + messageBytes, 4 * this.#buffer.length));
      this.#buffer.copy(larger, 0, 0, this.bytes);
      this.#buffer = larger;
    }
    this.#buffer.writeUInt32BE(messageBytes, this.bytes);
    if (typeof message === 'string') this.#buffer.write(message, start);
    else this.#buffer.set(message, start);
    this.bytes = start + messageBytes;
    this.count++;
  }

  /** Empties the builder. The view is good until the next `add`. */
  take(): Buffer {
    const messages = this.#buffer.subarray(0, this.bytes);
    this.bytes = 0;
    this.count = 0;
    return messages;
  }
}
