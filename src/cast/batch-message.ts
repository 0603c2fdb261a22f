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

/** A view into its batch. Nothing is copied or formatted until it is asked for. */
export class BatchMessage implements Message {
  readonly from: string;
  readonly topic: string | null;
  readonly #envelope: Envelope;
  readonly #position: number;
  readonly #bytes: Buffer;
  readonly #start: number;
  readonly #end: number;

  constructor(envelope: Envelope, position: number, bytes: Buffer, start: number, end: number) {
    this.from = envelope.from;
    this.topic = envelope.topic;
    this.#envelope = envelope;
    this.#position = position;
    this.#bytes = bytes;
    this.#start = start;
    this.#end = end;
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

  get data(): Uint8Array {
    return this.#bytes.subarray(this.#start, this.#end);
  }

  text(): string {
    return this.#bytes.toString('utf8', this.#start, this.#end);
  }

  json<T = unknown>(): T {
    return JSON.parse(this.text());
  }
}
