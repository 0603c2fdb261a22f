import { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import type { Carrier, ConnectionEvents, SecuredConnection } from '../base/world.js';
import { type ConnectionOwner, TlsConnection } from './tls-connection.js';

const DRAIN_POLL_MS = 10;

/** TLS between the two ends of a circuit, in the place of a socket. */
export class TlsTunnel extends TlsConnection implements SecuredConnection {
  readonly #stream: CarrierStream;

  constructor(carrier: Carrier, secure: (stream: Duplex) => TLSSocket, owner: ConnectionOwner) {
    const stream = new CarrierStream(carrier);
    super(secure(stream), carrier.remoteAddress, owner);
    this.#stream = stream;
  }

  override get backlogBytes(): number {
    return super.backlogBytes + this.#stream.carrier.backlogBytes;
  }

  // Both wait their turn: a carrier may call them from within a write, while OpenSSL is on the stack.
  feed(bytes: Uint8Array): void {
    queueMicrotask(() => this.#stream.feed(bytes));
  }

  broken(detail: string): void {
    queueMicrotask(() => this.#stream.endInput(detail));
  }

  /** TLS sees only that its input has ended. The carrier knows why. */
  override fail(detail: string, cause?: Parameters<ConnectionEvents['closed']>[0]): void {
    super.fail(this.#stream.whyEnded ?? detail, cause);
  }
}

class CarrierStream extends Duplex {
  readonly carrier: Carrier;
  whyEnded: string | undefined;
  #drainTimer: NodeJS.Timeout | undefined;

  constructor(carrier: Carrier) {
    super();
    this.carrier = carrier;
  }

  feed(bytes: Uint8Array): void {
    if (this.whyEnded === undefined && !this.destroyed) this.push(bytes);
  }

  /** As the end of the input, and not as an error, so that all that came before it is still decrypted. */
  endInput(why: string): void {
    this.whyEnded ??= why;
    this.push(null);
  }

  /** TLS never stops reading, and the carrier's window bounds what can come at once. */
  override _read(): void {}

  override _write(bytes: Buffer, _: BufferEncoding, done: () => void): void {
    if (this.whyEnded === undefined) this.carrier.write(bytes);
    done();
  }

  /** A carrier has no half-close: it drops its backlog, and brings no reply. The connection's lingering bounds the wait. */
  override _final(done: () => void): void {
    if (this.carrier.backlogBytes > 0 && this.whyEnded === undefined) {
      this.#drainTimer = setTimeout(() => this._final(done), DRAIN_POLL_MS);
      return;
    }
    done();
    this.destroy();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearTimeout(this.#drainTimer);
    this.carrier.close();
    done(error);
  }
}
