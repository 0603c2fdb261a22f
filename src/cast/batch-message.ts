import type { Message } from './message.js';

/** What the messages of one batch have in common. */
export interface Envelope {
  /** The id of the batch, which is also that of its first message. */
  readonly id: string;
  readonly from: string;
  readonly topic: string | null;
  readonly delivery?: string | undefined;
  readonly layer?: number | undefined;
  /** Of the first message. */
  readonly serial?: number | undefined;
  readonly isFromAdmin?: boolean;
}

/** What `subarray` makes, in a third of its time: that looks up the memory and the offset anew for each view. */
const BufferView = Reflect.get(Buffer, Symbol.species) as new (
  memory: ArrayBufferLike,
  at: number,
  bytes: number,
) => Buffer;

/** A view into its batch. Nothing is copied or formatted until it is asked for. */
export class BatchMessage implements Message {
  readonly from: string;
  readonly topic: string | null;
  readonly #envelope: Envelope;
  readonly #position: number;
  readonly #memory: ArrayBufferLike;
  readonly #start: number;
  readonly #length: number;

  /** A batch's only message. */
  static of(envelope: Envelope, { buffer, byteOffset, length }: Uint8Array): BatchMessage {
    return new BatchMessage(envelope, 0, buffer, byteOffset, length);
  }

  constructor(envelope: Envelope, position: number, memory: ArrayBufferLike, start: number, length: number) {
    this.from = envelope.from;
    this.topic = envelope.topic;
    this.#envelope = envelope;
    this.#position = position;
    this.#memory = memory;
    this.#start = start;
    this.#length = length;
  }

  get id(): string {
    return this.#position === 0 ? this.#envelope.id : `${this.#envelope.id}.${this.#position}`;
  }

  get delivery(): string {
    return this.#envelope.delivery ?? 'send';
  }

  get layer(): number {
    return this.#envelope.layer ?? 0;
  }

  get serial(): number | undefined {
    const { serial } = this.#envelope;
    return serial === undefined ? undefined : serial + this.#position;
  }

  get isFromAdmin(): boolean {
    return this.#envelope.isFromAdmin ?? false;
  }

  get data(): Buffer {
    return new BufferView(this.#memory, this.#start, this.#length);
  }

  text(): string {
    return this.data.toString();
  }

  json<T = unknown>(): T {
    return JSON.parse(this.text());
  }

  /** Getters are left out of JSON and of `console.log`, where the message would look empty. */
  toJSON(): object {
    const { id, from, topic, delivery, layer, serial, data } = this;
    return { id, from, topic, delivery, layer, serial, data };
  }

  [Symbol.for('nodejs.util.inspect.custom')](): object {
    return this.toJSON();
  }
}
