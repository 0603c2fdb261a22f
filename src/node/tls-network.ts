import { constants } from 'node:crypto';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { connect, createSecureContext, type SecureContext, TLSSocket } from 'node:tls';
import { messageOf } from '../base/errors.js';
import type { Carrier, Connection, ConnectionEvents, Network, SecuredConnection } from '../base/world.js';
import { parseCertificate } from '../identity/certificate.js';
import type { Identity } from '../identity/credentials.js';
import { type Address, formatAddress, parsePeerAddress, unmapped } from './address.js';
import type { Listener } from './listener.js';
import { type ConnectionOwner, TlsConnection } from './tls-connection.js';
import { TlsTunnel } from './tls-tunnel.js';

export interface NetworkLimits {
  /** Long enough for a host that is starved of CPU. The core gives up sooner on a peer that it is waiting for. */
  readonly handshakeTimeoutMs: number;
  /** Inbound connections that have yet to finish their handshake. */
  readonly handshakes: number;
  /** Inbound connections, and as many outbound, so that strangers cannot keep an agent from dialling. Tunnels count. */
  readonly connections: number;
}

const DEFAULT_LIMITS: NetworkLimits = { handshakeTimeoutMs: 30_000, handshakes: 512, connections: 4096 };

/** Keeps NAT entries alive, and frees the socket of a host that has vanished. */
const KEEP_ALIVE_MS = 30_000;
/** For each address of a name but the last. Node.js drops an attempt as it starts the next, by default after 250 ms. */
const ATTEMPT_MS = 1000;

type Accept = (connection: Connection) => ConnectionEvents;
type Role = 'caller' | 'callee';

/**
 * Mutual TLS 1.3. The handshake proves only that the peer holds the key of its certificate. The core judges the
 * certificate, before it trusts a byte, because it can tell a refused joiner why and a TLS alert cannot.
 */
export class TlsNetwork implements Network {
  readonly address: string;
  /** Undefined for an outbound-only agent. */
  readonly #listener: Listener | undefined;
  readonly #limits: NetworkLimits;
  #secureContext: SecureContext;
  readonly #owner: ConnectionOwner;
  readonly #inbound = new Set<TlsConnection>();
  readonly #outbound = new Set<TlsConnection>();
  /** Inbound, oldest first. */
  readonly #handshaking = new Set<TlsConnection>();
  #closed: Promise<void> | undefined;
  #onRelease: (() => void) | undefined;

  constructor(
    listener: Listener | undefined,
    address: string,
    identity: Identity,
    limits: Partial<NetworkLimits> = {},
  ) {
    this.address = address;
    this.#listener = listener;
    this.#limits = { ...DEFAULT_LIMITS, ...limits };
    this.#secureContext = contextFor(identity);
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

  /** For the connections that are made from now on. */
  present(identity: Identity): void {
    this.#secureContext = contextFor(identity);
  }

  listen(accept: Accept): void {
    this.#listener?.serve((socket) => this.#take(socket, accept));
  }

  dial(address: string, events: ConnectionEvents): Connection {
    const obstacle = this.#obstacleTo('caller');
    if (obstacle) return stillborn(address, obstacle, () => events);
    let socket: TLSSocket;
    try {
      socket = this.#client(parsePeerAddress(address));
    } catch (error) {
      return stillborn(address, messageOf(error), () => events);
    }
    socket.once('connect', () => tune(socket));
    const connection = new TlsConnection(socket, address, this.#owner);
    this.#outbound.add(connection);
    connection.start(events, 'secureConnect');
    return connection;
  }

  secure(role: Role, carrier: Carrier, eventsFor: Accept): SecuredConnection {
    const obstacle = this.#obstacleTo(role);
    if (obstacle) {
      carrier.close();
      return stillborn(carrier.remoteAddress, obstacle, eventsFor);
    }
    if (role === 'callee') {
      const tunnel = new TlsTunnel(carrier, (stream) => this.#server(stream), this.#owner);
      this.#admit(tunnel, eventsFor);
      return tunnel;
    }
    const tunnel = new TlsTunnel(carrier, (socket) => this.#client({ socket }), this.#owner);
    this.#outbound.add(tunnel);
    tunnel.start(eventsFor(tunnel), 'secureConnect');
    return tunnel;
  }

  /** Frees the port, and resolves when every socket has flushed or given up. */
  close(): Promise<void> {
    this.#closed ??= new Promise((resolve) => {
      this.#listener?.close();
      this.#onRelease = () => this.#inbound.size + this.#outbound.size === 0 && resolve();
      for (const connection of [...this.#inbound, ...this.#outbound]) connection.close();
      this.#onRelease();
    });
    return this.#closed;
  }

  #take(raw: Socket, accept: Accept): void {
    const { remoteAddress: host, remotePort: port = 0 } = raw;
    const remote = host === undefined ? 'a peer that left at once' : formatAddress({ host: unmapped(host), port });
    const obstacle = raw.destroyed ? 'reset by the peer' : this.#obstacleTo('callee');
    if (obstacle) {
      raw.destroy();
      stillborn(remote, obstacle, accept);
      return;
    }
    this.#admit(new TlsConnection(this.#server(tune(raw)), remote, this.#owner), accept);
  }

  #admit(connection: TlsConnection, accept: Accept): void {
    // The oldest makes room, so that callers who never speak cannot shut out a member, who needs only milliseconds.
    const [oldest] = this.#handshaking;
    if (oldest && this.#handshaking.size >= this.#limits.handshakes) {
      this.#handshaking.delete(oldest);
      oldest.fail('too many TLS handshakes are under way');
    }
    this.#inbound.add(connection);
    this.#handshaking.add(connection);
    connection.start(accept(connection), 'secure');
  }

  #obstacleTo(role: Role): string | undefined {
    const { connections } = this.#limits;
    if (this.#closed) return 'the agent has closed';
    if ((role === 'caller' ? this.#outbound : this.#inbound).size < connections) return undefined;
    return `this agent has ${role === 'caller' ? 'dialled ' : ''}${connections} connections already`;
  }

  #client(to: Address | { socket: Duplex }): TLSSocket {
    const options = { ...to, autoSelectFamilyAttemptTimeout: ATTEMPT_MS };
    return connect({ ...options, secureContext: this.#secureContext, rejectUnauthorized: false });
  }

  #server(stream: Duplex): TLSSocket {
    return new TLSSocket(stream, {
      isServer: true,
      secureContext: this.#secureContext,
      requestCert: true,
      rejectUnauthorized: false,
    });
  }
}

function contextFor({ key, certificate }: Identity): SecureContext {
  return createSecureContext({
    key,
    cert: certificate,
    // An empty list keeps Node.js from loading the public root certificates, which cost megabytes.
    ca: [],
    minVersion: 'TLSv1.3',
    // Nothing can be resumed, so every connection shows its certificate afresh.
    secureOptions: constants.SSL_OP_NO_TICKET,
  });
}

function tune(socket: Socket): Socket {
  return socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
}

/** A connection that failed before it had a socket. Like any other, it says so only after the call has returned. */
function stillborn(remoteAddress: string, detail: string, eventsFor: Accept): SecuredConnection {
  const report = setImmediate(() => events.closed('broken', detail));
  const close = (): void => clearImmediate(report);
  const connection = { remoteAddress, backlogBytes: 0, write() {}, feed() {}, broken() {}, close };
  const events = eventsFor(connection);
  return connection;
}
