import { constants } from 'node:crypto';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { connect, createSecureContext, type SecureContext, TLSSocket } from 'node:tls';
import { messageOf } from '../base/errors.js';
import type { Carrier, Connection, ConnectionEvents, Network, SecuredConnection } from '../base/world.js';
import { parseCertificate } from '../identity/certificate.js';
import type { Identity } from '../identity/credentials.js';
import { formatAddress, parsePeerAddress, unmapped } from './address.js';
import type { Listener } from './listener.js';
import { type ConnectionOwner, TlsConnection } from './tls-connection.js';

export interface NetworkLimits {
  /** Long enough for a host that is starved of CPU. The core gives up sooner on a peer that it is waiting for. */
  readonly handshakeTimeoutMs: number;
  /** Inbound connections that have yet to finish their handshake. */
  readonly handshakes: number;
  /** Inbound connections, and as many outbound, so that strangers cannot keep an agent from dialling. */
  readonly connections: number;
}

const DEFAULT_LIMITS: NetworkLimits = { handshakeTimeoutMs: 10_000, handshakes: 512, connections: 4096 };

/** Keeps NAT entries alive, and frees the socket of a host that has vanished. */
const KEEP_ALIVE_MS = 30_000;

type Accept = (connection: Connection) => ConnectionEvents;

/**
 * Mutual TLS 1.3. The handshake proves only that the peer holds the key of its certificate. The core judges the
 * certificate, before it trusts a byte, because it can tell a refused joiner why and a TLS alert cannot.
 */
export class TlsNetwork implements Network {
  readonly address: string;
  readonly #listener: Listener;
  readonly #limits: NetworkLimits;
  readonly #secureContext: SecureContext;
  readonly #owner: ConnectionOwner;
  readonly #inbound = new Set<TlsConnection>();
  readonly #outbound = new Set<TlsConnection>();
  /** Inbound, oldest first. */
  readonly #handshaking = new Set<TlsConnection>();
  #closed: Promise<void> | undefined;
  #onRelease: (() => void) | undefined;

  constructor(listener: Listener, address: string, identity: Identity, limits: Partial<NetworkLimits> = {}) {
    this.address = address;
    this.#listener = listener;
    this.#limits = { ...DEFAULT_LIMITS, ...limits };
    this.#secureContext = createSecureContext({
      key: identity.key,
      cert: identity.certificate,
      // An empty list keeps Node.js from loading the public root certificates, which cost megabytes.
      ca: [],
      minVersion: 'TLSv1.3',
      // Nothing can be resumed, so every connection shows its certificate afresh.
      secureOptions: constants.SSL_OP_NO_TICKET,
    });
    this.#owner = {
      authority: parseCertificate(identity.authority, "the authority's certificate").raw,
      handshakeTimeoutMs: this.#limits.handshakeTimeoutMs,
      opened: (connection) => this.#handshaking.delete(connection),
      released: (connection) => {
        for (const group of [this.#inbound, this.#outbound, this.#handshaking]) group.delete(connection);
        this.#onRelease?.();
      },
    };
  }

  listen(accept: Accept): void {
    this.#listener.serve((socket) => this.#take(socket, accept));
  }

  dial(address: string, events: ConnectionEvents): Connection {
    if (this.#closed) return stillborn(address, 'the agent has closed', () => events);
    if (this.#outbound.size >= this.#limits.connections) {
      return stillborn(address, `this agent has dialled ${this.#limits.connections} connections already`, () => events);
    }
    let socket: TLSSocket;
    try {
      socket = connect({
        ...parsePeerAddress(address),
        secureContext: this.#secureContext,
        rejectUnauthorized: false,
      });
    } catch (error) {
      return stillborn(address, messageOf(error), () => events);
    }
    socket.once('connect', () => tune(socket));
    const connection = new TlsConnection(socket, address, this.#owner);
    this.#outbound.add(connection);
    connection.start(events, 'secureConnect');
    return connection;
  }

  secure(role: 'caller' | 'callee', carrier: Carrier, eventsFor: Accept): SecuredConnection {
    const stream = new Duplex({
      read() {},
      write(bytes: Buffer, _, done) {
        carrier.write(bytes);
        done();
      },
      final(done) {
        carrier.close();
        done();
      },
      destroy(error, done) {
        carrier.close();
        done(error);
      },
    });
    const options = { secureContext: this.#secureContext, rejectUnauthorized: false };
    const socket =
      role === 'caller'
        ? connect({ ...options, socket: stream })
        : new TLSSocket(stream, { ...options, isServer: true, requestCert: true });
    const tls = new TlsConnection(socket, carrier.remoteAddress, this.#owner);
    const connection: SecuredConnection = {
      remoteAddress: carrier.remoteAddress,
      get backlogBytes() {
        return tls.backlogBytes + carrier.backlogBytes;
      },
      write: (parts) => tls.write(parts),
      close: () => tls.close(),
      feed: (bytes) => void stream.push(bytes),
      broken: (detail) => void setImmediate(() => tls.fail(detail)),
    };
    this.#outbound.add(tls);
    tls.start(eventsFor(connection), role === 'caller' ? 'secureConnect' : 'secure');
    return connection;
  }

  /** Frees the port, and resolves when every socket has flushed or given up. */
  close(): Promise<void> {
    this.#closed ??= new Promise((resolve) => {
      this.#listener.close();
      this.#onRelease = () => this.#inbound.size + this.#outbound.size === 0 && resolve();
      for (const connection of [...this.#inbound, ...this.#outbound]) connection.close();
      this.#onRelease();
    });
    return this.#closed;
  }

  #take(raw: Socket, accept: Accept): void {
    const { remoteAddress: host, remotePort: port = 0 } = raw;
    const remote = host === undefined ? 'a peer that left at once' : formatAddress({ host: unmapped(host), port });
    if (raw.destroyed || this.#inbound.size >= this.#limits.connections) {
      const detail = raw.destroyed ? 'reset by the peer' : `this agent has ${this.#inbound.size} connections already`;
      raw.destroy();
      stillborn(remote, detail, accept);
      return;
    }
    // The oldest makes room, so that callers who never speak cannot shut out a member, who needs only milliseconds.
    const [oldest] = this.#handshaking;
    if (oldest && this.#handshaking.size >= this.#limits.handshakes) {
      this.#handshaking.delete(oldest);
      oldest.fail('too many TLS handshakes are under way');
    }

    const socket = new TLSSocket(tune(raw), {
      isServer: true,
      secureContext: this.#secureContext,
      requestCert: true,
      rejectUnauthorized: false,
    });
    const connection = new TlsConnection(socket, remote, this.#owner);
    this.#inbound.add(connection);
    this.#handshaking.add(connection);
    connection.start(accept(connection), 'secure');
  }
}

function tune(socket: Socket): Socket {
  return socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
}

/** A connection that failed before it had a socket. Like any other, it says so only after the call has returned. */
function stillborn(remoteAddress: string, detail: string, eventsFor: Accept): Connection {
  const report = setImmediate(() => events.closed('broken', detail));
  const connection: Connection = { remoteAddress, backlogBytes: 0, write() {}, close: () => clearImmediate(report) };
  const events = eventsFor(connection);
  return connection;
}
