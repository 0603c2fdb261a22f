import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import type { Log } from '../base/world.js';
import { type Address, formatAddress } from './address.js';
import { causeOf, codeOf } from './files.js';

/** Holds a burst that arrives during a pause for garbage collection. Linux grants `net.core.rmem_max` at most. */
const RECEIVE_BUFFER_BYTES = 8 * 1024 * 1024;
const LEAST_RECEIVE_BUFFER_BYTES = 256 * 1024;
/** Datagrams that the kernel has not taken yet. More would only be late, and a lost one is repaired. */
const MAX_UNSENT = 2048;

/** A bound UDP socket that speaks to IP addresses only, and that no failure can make throw once it is open. */
export class UdpSocket {
  onDatagram: (bytes: Uint8Array) => void = () => {};
  readonly #socket: Socket;
  readonly #log: Log;
  /** A firewall refuses every datagram for the same reason, which is worth one line. */
  readonly #reportedCodes = new Set<string | undefined>();
  #closed: Promise<void> | undefined;

  /** Rejects with the system's error. Other sockets may bind the address too if it `isShared`. */
  static async bind({ host, port }: Address, isShared: boolean, log: Log): Promise<UdpSocket> {
    const family = isIPv6(host) ? 6 : 4;
    const socket = createSocket({
      type: `udp${family}`,
      reuseAddr: isShared,
      // The usual look-up puts off every datagram by a tick, even for an IP address.
      lookup: (ip, _options, found) => found(null, ip, family),
    });
    try {
      await Promise.all([once(socket, 'listening'), socket.bind({ address: host, port, exclusive: true })]);
    } catch (error) {
      socket.close();
      throw error;
    }
    enlargeReceiveBuffer(socket);
    return new UdpSocket(socket, log);
  }

  private constructor(socket: Socket, log: Log) {
    this.#socket = socket;
    this.#log = log;
    socket.on('message', (bytes) => this.onDatagram(bytes));
    socket.on('error', (error) => this.#report('receive a datagram', error));
  }

  /** Hears `group` on one interface, and sends there alone: past no router, and also to this host's other agents. */
  join(group: string, onInterface: string): void {
    this.#socket.setMulticastInterface(onInterface);
    this.#socket.setMulticastTTL(1);
    this.#socket.setMulticastLoopback(true);
    this.#socket.addMembership(group, onInterface);
  }

  send({ host, port }: Address, bytes: Uint8Array): void {
    if (this.#closed || this.#socket.getSendQueueCount() >= MAX_UNSENT) return;
    this.#socket.send(bytes, port, host, this.#sent);
  }

  close(): Promise<void> {
    this.#closed ??= new Promise((resolve) => this.#socket.close(resolve));
    return this.#closed;
  }

  readonly #sent = (error: Error | null): void => {
    if (!error) return;
    const { address: host = '', port = 0 } = error as { address?: string; port?: number };
    this.#report(`send a datagram to ${formatAddress({ host, port })}`, error);
  };

  #report(action: string, error: Error): void {
    const code = codeOf(error);
    if (this.#closed || this.#reportedCodes.has(code)) return;
    this.#reportedCodes.add(code);
    this.#log('warn', `cannot ${action}: ${causeOf(error)}`);
  }
}

function enlargeReceiveBuffer(socket: Socket): void {
  for (let bytes = RECEIVE_BUFFER_BYTES; bytes >= LEAST_RECEIVE_BUFFER_BYTES; bytes /= 2) {
    try {
      socket.setRecvBufferSize(bytes);
      return;
    } catch {
      // Where Linux grants less, the BSDs refuse.
    }
  }
}
