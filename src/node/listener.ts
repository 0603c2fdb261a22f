import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import { ConflictError, messageOf, SelectCastError, UsageError } from '../base/errors.js';
import type { Log } from '../base/world.js';
import { type Address, formatAddress, type ListenAddress } from './address.js';
import { causeOf, codeOf } from './files.js';

const MAX_EARLY_SOCKETS = 128;

/** A TCP port. It is bound before the agent exists, since the agent must know its address, so early callers wait. */
export class Listener {
  readonly bound: Address;
  readonly #server: Server;
  readonly #early: Socket[] = [];
  #take: ((socket: Socket) => void) | undefined;

  static async bind(address: ListenAddress, log: Log): Promise<Listener> {
    const server = createServer({ pauseOnConnect: true });
    try {
      await once(server.listen({ ...address, exclusive: true }), 'listening');
    } catch (cause) {
      throw bindError(address, cause);
    }
    return new Listener(server, log);
  }

  private constructor(server: Server, log: Log) {
    const { address: host, port } = server.address() as AddressInfo;
    this.bound = { host, port };
    this.#server = server;
    server.on('connection', (socket) => {
      // A reset is reported by the TLS socket that wraps this one, or is of no interest.
      socket.on('error', () => {});
      if (this.#take) this.#take(socket);
      else if (this.#early.length < MAX_EARLY_SOCKETS) this.#early.push(socket);
      else socket.destroy();
    });
    server.on('error', (error) => log('warn', `cannot accept a connection: ${causeOf(error)}`));
  }

  /** Never calls `take` before it has returned. */
  serve(take: (socket: Socket) => void): void {
    queueMicrotask(() => {
      this.#take = take;
      for (const socket of this.#early.splice(0)) take(socket);
    });
  }

  /** Frees the port at once. Sockets that were taken stay open. */
  close(): void {
    this.#server.close();
    for (const socket of this.#early.splice(0)) socket.destroy();
  }
}

export function bindError({ host = '', port }: ListenAddress, cause: unknown, kind = 'port'): SelectCastError {
  const failure = `cannot listen on ${formatAddress({ host, port })}`;
  switch (codeOf(cause)) {
    case 'EADDRINUSE':
      return new ConflictError(`${failure}: ${kind} ${port} is in use; choose another with --listen`, { cause });
    case 'EADDRNOTAVAIL':
      return new UsageError(
        `${failure}: this host has no such address; behind NAT, listen on :${port} and give ${host} to --advertise`,
        { cause },
      );
    case 'ENOTFOUND':
      return new UsageError(`${failure}: no host has that name`, { cause });
    case 'EACCES':
      return new UsageError(`${failure}: permission denied; ports below 1024 are for root`, { cause });
    default:
      return new SelectCastError('network', `${failure}: ${messageOf(cause)}`, { cause });
  }
}
