import { LENGTH_BYTES, lengthAt } from '../base/framing.js';
import { BatchMessage, type Envelope } from './batch-message.js';

/** Messages that follow each other in a batch. They wait, and reach a client, at the cost of one. */
export class MessageRun {
  readonly envelope: Envelope;
  /** Of the first message that is left, in its batch. */
  position: number;
  count: number;
  /** The memory that the run keeps alive. */
  readonly buffer: ArrayBufferLike;
  readonly #bytes: Buffer;
  readonly #offset: number;
  #at = 0;

  /** In `bytes` each message follows its length. */
  constructor(envelope: Envelope, position: number, count: number, bytes: Buffer) {
    this.envelope = envelope;
    this.position = position;
    this.count = count;
    this.buffer = bytes.buffer;
    this.#bytes = bytes;
    this.#offset = bytes.byteOffset;
  }

  get bytes(): Buffer {
    return this.#bytes.subarray(this.#at);
  }

  /** Takes the first message off. */
  shift(): BatchMessage {
    const start = this.#at + LENGTH_BYTES;
    this.#pass();
    return new BatchMessage(this.envelope, this.position - 1, this.buffer, this.#offset + start, this.#at - start);
  }

  /** Takes up to `most` messages off. */
  take(most: number): MessageRun {
    const [position, count, start] = [this.position, Math.min(most, this.count), this.#at];
    if (count === this.count) [this.position, this.count, this.#at] = [position + count, 0, this.#bytes.length];
    else while (this.position < position + count) this.#pass();
    return new MessageRun(this.envelope, position, count, this.#bytes.subarray(start, this.#at));
  }

  #pass(): void {
    this.#at += LENGTH_BYTES + lengthAt(this.#bytes, this.#at);
    // A view is not checked against its run, and could show whatever else shares the memory.
    if (this.#at > this.#bytes.length) throw new RangeError('a message runs past the end of its batch');
    this.position++;
    this.count--;
  }
}
