import { Fifo } from '../../base/fifo.js';
import type { Carrier, ConnectionEvents, SecuredConnection } from '../../base/world.js';
import type { Leg, Side, Signal } from './legs.js';

/** Each end has at most this much under way, which is all that a relay holds for it. It is more than a link's window. */
export const WINDOW_BYTES: number = 1024 * 1024;
export const CELL_BYTES: number = 32 * 1024;

const CREDIT_AT_BYTES = WINDOW_BYTES / 8;

const [KNOCK, ANSWER] = [true, false];

/** One end of a circuit: the byte stream that TLS runs over. */
export class TunnelEnd implements Carrier, Side {
  readonly remoteAddress: string;
  backlogBytes = 0;
  /** Set as soon as the TLS connection exists, and before any cell can come. */
  secured: SecuredConnection | undefined;
  events: Pick<ConnectionEvents, 'stirred'> | undefined;
  readonly #leg: Leg;
  readonly #waiting = new Fifo<Uint8Array>();
  #creditBytes = WINDOW_BYTES;
  #owedBytes = 0;

  constructor(leg: Leg, remoteAddress: string) {
    this.remoteAddress = remoteAddress;
    this.#leg = leg;
    leg.side = this;
  }

  write(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length; at += CELL_BYTES) this.#waiting.push(bytes.subarray(at, at + CELL_BYTES));
    this.backlogBytes += bytes.length;
    this.#pump();
  }

  close(): void {
    this.#leg.close('closed by the other end');
  }

  cell(bytes: Uint8Array): void {
    this.#owedBytes += bytes.length;
    if (this.#owedBytes >= CREDIT_AT_BYTES) {
      this.#leg.signal(this.#owedBytes);
      this.#owedBytes = 0;
    }
    this.secured?.feed(bytes);
    this.events?.stirred?.();
  }

  knock(): void {
    this.#leg.signal(KNOCK);
  }

  signal(signal: Signal): void {
    if (signal === KNOCK) this.#leg.signal(ANSWER);
    if (typeof signal === 'number') this.#creditBytes = Math.min(WINDOW_BYTES, this.#creditBytes + signal);
    this.#pump();
    this.events?.stirred?.();
  }

  closed(detail: string): void {
    this.secured?.broken(detail);
  }

  #pump(): void {
    for (let next = this.#waiting.first; next && next.length <= this.#creditBytes; next = this.#waiting.first) {
      this.#waiting.shift();
      this.#creditBytes -= next.length;
      this.backlogBytes -= next.length;
      this.#leg.send(next);
    }
  }
}
