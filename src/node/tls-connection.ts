import type { DetailedPeerCertificate, TLSSocket } from 'node:tls';
import type { Connection, ConnectionEvents } from '../base/world.js';
import { MAX_CHAIN_LENGTH } from '../identity/certificate.js';
import { causeOf, codeOf } from './files.js';

/** How long a closed connection may take to hand over what was written. */
const LINGER_MS = 1000;
const SMALL_WRITE_BYTES = 4096;

/** What a connection needs of the network that owns it. */
export interface ConnectionOwner {
  /** DER. */
  readonly authority: Buffer;
  readonly handshakeTimeoutMs: number;
  opened(connection: TlsConnection): void;
  /** The socket is gone, and holds nothing any more. */
  released(connection: TlsConnection): void;
}

/** Turns the many ways in which a TLS socket can end into exactly one `closed`, or none after `close`. */
export class TlsConnection implements Connection {
  readonly remoteAddress: string;
  readonly #socket: TLSSocket;
  readonly #owner: ConnectionOwner;
  /** Unset once the core has had its last event. */
  #events: ConnectionEvents | undefined;
  #isOpen = false;
  /** Ends the handshake, and later the lingering. */
  #deadline: NodeJS.Timeout | undefined;

  constructor(socket: TLSSocket, remoteAddress: string, owner: ConnectionOwner) {
    this.remoteAddress = remoteAddress;
    this.#socket = socket;
    this.#owner = owner;
    this.#deadline = setTimeout(() => this.fail('the TLS handshake timed out'), owner.handshakeTimeoutMs);

    const onError = (error: Error): void => this.fail(describe(error), isRefusal(error) ? 'refused' : 'broken');
    const onEnd = (): void => this.fail(`the peer closed the connection${this.#isOpen ? '' : ' during the handshake'}`);
    socket.on('error', onError);
    // On an accepted socket that no tls.Server made, a corrupt record is reported by this event alone.
    socket.on('_tlsError', onError);
    socket.on('data', (bytes: Buffer) => this.#events?.data(bytes));
    socket.on('end', () => this.#events && onEnd());
    socket.on('close', () => {
      onEnd();
      owner.released(this);
    });
  }

  /** Reports to `events` from now on. `secured` is the socket's event for a finished handshake. */
  start(events: ConnectionEvents, secured: 'secure' | 'secureConnect'): void {
    if (this.#socket.destroyed) return;
    this.#events = events;
    this.#socket.once(secured, () => {
      if (!this.#events) return;
      clearTimeout(this.#deadline);
      this.#isOpen = true;
      this.#owner.opened(this);
      events.opened(this.#peerChain());
    });
  }

  get isAnswered(): boolean {
    return !this.#socket.connecting;
  }

  get backlogBytes(): number {
    return this.#socket.writableLength;
  }

  write(parts: readonly Uint8Array[]): void {
    if (!this.#events || !this.#socket.writable) return;
    // Node.js joins the parts anyway. For small ones it is quicker to do that here, and for large ones a wasted copy.
    const isSmall = parts.reduce((bytes, part) => bytes + part.length, 0) <= SMALL_WRITE_BYTES;
    if (isSmall) {
      this.#socket.write(Buffer.concat(parts));
      return;
    }
    this.#socket.cork();
    for (const part of parts) this.#socket.write(part);
    this.#socket.uncork();
  }

  close(): void {
    const wasLive = this.#events !== undefined;
    this.#events = undefined;
    if (!this.#isOpen) {
      this.fail('closed');
    } else if (wasLive) {
      // Go on reading until the peer closes too: unread input makes the kernel reset, and the peer lose our last words.
      this.#socket.end();
      this.#deadline = setTimeout(() => this.#socket.destroy(), LINGER_MS);
    }
  }

  fail(detail: string, cause: 'refused' | 'broken' = 'broken'): void {
    const events = this.#events;
    this.#events = undefined;
    clearTimeout(this.#deadline);
    this.#socket.destroy();
    events?.closed(cause, detail);
  }

  #peerChain(): Uint8Array[] {
    const chain: Uint8Array[] = [];
    // Not getPeerX509Certificate, which never frees the issuers that a peer has sent. With none, this is an empty object.
    let certificate: Partial<DetailedPeerCertificate> | undefined = this.#socket.getPeerCertificate(true);
    // One more than the core accepts, so that it sees a long chain for what it is.
    for (let seen = 0; certificate?.raw && seen <= MAX_CHAIN_LENGTH; seen++) {
      // The first always stays, whatever it is: it is the only one whose key the peer has proved.
      if (seen === 0 || !certificate.raw.equals(this.#owner.authority)) chain.push(certificate.raw);
      certificate = certificate.issuerCertificate === certificate ? undefined : certificate.issuerCertificate;
    }
    return chain;
  }
}

/** A name with several addresses fails with one error for each. */
function attemptsOf(error: Error): unknown[] {
  return error instanceof AggregateError ? error.errors : [error];
}

function isRefusal(error: Error): boolean {
  return attemptsOf(error).every((attempt) => codeOf(attempt) === 'ECONNREFUSED');
}

function describe(error: Error & { reason?: string }): string {
  if (error.reason) return `TLS: ${error.reason}`;
  if (codeOf(error) === 'ENOTFOUND') return 'no host has that name (ENOTFOUND)';
  return [...new Set(attemptsOf(error).map(causeOf))].join('; ');
}
