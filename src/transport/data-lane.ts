import { chunkAt } from '../wire/chunks.js';

/** Unacknowledged bytes that a link may have in the network. The rest waits here, where control frames can pass it. */
export const WINDOW_BYTES = 512 * 1024;

const MAX_QUEUED_BYTES = 80 * 1024 * 1024;
const PARCEL_OVERHEAD_BYTES = 512;

export interface Parcel {
  readonly bytes: number;
  /** Called when the parcel's turn comes, so that links share one copy until then. Undefined skips it. */
  encode(): Uint8Array | undefined;
  /** The peer has read all of it. */
  taken(): void;
}

/** The sending side of a link's data lane: a bounded queue behind a credit window. */
export class DataLane {
  readonly #queue = new Fifo<Parcel>();
  readonly #unacked = new Fifo<{ readonly parcel: Parcel; readonly endsAt: number }>();
  #current: { readonly frame: Uint8Array; offset: number } | undefined;
  #queuedBytes = 0;
  #sentBytes = 0;
  #ackedBytes = 0;

  get isWritten(): boolean {
    return !this.#current && !this.#queue.first;
  }

  /** Returns false when the queue is full. */
  add(parcel: Parcel): boolean {
    if (this.#queuedBytes >= MAX_QUEUED_BYTES) return false;
    this.#queuedBytes += parcel.bytes + PARCEL_OVERHEAD_BYTES;
    this.#queue.push(parcel);
    return true;
  }

  acknowledge(bytes: number): void {
    this.#ackedBytes = Math.min(Math.max(bytes, this.#ackedBytes), this.#sentBytes);
    while (this.#unacked.first && this.#unacked.first.endsAt <= this.#ackedBytes) this.#unacked.shift()?.parcel.taken();
  }

  /** The chunks that the window has room for. */
  take(): Uint8Array[] {
    const parts: Uint8Array[] = [];
    while (this.#sentBytes - this.#ackedBytes < WINDOW_BYTES) {
      this.#current ??= this.#nextFrame();
      if (!this.#current) break;
      const [header, part] = chunkAt('data', this.#current.frame, this.#current.offset);
      parts.push(header, part);
      this.#sentBytes += part.length;
      this.#current.offset += part.length;
      if (this.#current.offset === this.#current.frame.length) this.#current = undefined;
    }
    return parts;
  }

  #nextFrame(): { frame: Uint8Array; offset: number } | undefined {
    for (let parcel = this.#queue.shift(); parcel; parcel = this.#queue.shift()) {
      this.#queuedBytes -= parcel.bytes + PARCEL_OVERHEAD_BYTES;
      const frame = parcel.encode();
      if (!frame) continue;
      this.#unacked.push({ parcel, endsAt: this.#sentBytes + frame.length });
      return { frame, offset: 0 };
    }
    return undefined;
  }
}

/** `Array.shift` copies a long array each time. */
class Fifo<T> {
  #incoming: T[] = [];
  #outgoing: T[] = [];

  get first(): T | undefined {
    return this.#outgoing.at(-1) ?? this.#incoming[0];
  }

  push(item: T): void {
    this.#incoming.push(item);
  }

  shift(): T | undefined {
    if (this.#outgoing.length === 0) [this.#incoming, this.#outgoing] = [this.#outgoing, this.#incoming.reverse()];
    return this.#outgoing.pop();
  }
}
