import { BusyError, ConflictError, PermissionError, RefusedError, shown, UsageError } from '../../base/errors.js';
import type { Conduit } from './pipe.js';
import { PORT_NAME, type Verdict } from './protocol.js';

const MAX_PORTS = 1024;

/** What a port takes. Each returns false if it has no room just now. */
export interface Listener {
  readonly connection?: ((from: string, conduit: Conduit) => boolean) | undefined;
  readonly datagram?: ((from: string, bytes: Uint8Array) => boolean) | undefined;
}

export function parsePort(name: string): string {
  if (typeof name === 'string' && PORT_NAME.test(name.toLowerCase())) return name.toLowerCase();
  throw new UsageError(
    `${shown(name)} is not a port: a port is a name of up to 64 letters, digits and "_", with "-" or "." after the first`,
  );
}

/** Throws unless the port has taken it. */
export function checkVerdict(verdict: Verdict, path: string, port: string, what: 'connections' | 'datagrams'): void {
  if (verdict === 'unbound') throw new RefusedError(`no program on ${path} takes ${what} on port ${port}`);
  if (verdict === 'busy') throw new BusyError(`${path} has no room for more ${what} on port ${port}`);
  if (verdict === 'forbidden') throw new PermissionError(`${path} takes ${what} only from hosts with the send right`);
}

/** The names that programs on this host have bound (Terracast's tports). */
export class Ports {
  readonly #self: string;
  readonly #listeners = new Map<string, Listener>();

  constructor(self: string) {
    this.#self = self;
  }

  /** Returns what frees the port. Its connections go on. */
  bind(port: string, listener: Listener): () => void {
    if (this.#listeners.has(port)) throw new ConflictError(`port ${port} is in use on ${this.#self}`);
    if (this.#listeners.size >= MAX_PORTS) throw new BusyError(`${MAX_PORTS} ports are bound on ${this.#self} already`);
    this.#listeners.set(port, listener);
    return () => {
      if (this.#listeners.get(port) === listener) this.#listeners.delete(port);
    };
  }

  offerConnection(port: string, from: string, conduit: Conduit): Verdict {
    return verdictOf(this.#listeners.get(port)?.connection?.(from, conduit));
  }

  offerDatagram(port: string, from: string, bytes: Uint8Array): Verdict {
    return verdictOf(this.#listeners.get(port)?.datagram?.(from, bytes));
  }

  clear(): void {
    this.#listeners.clear();
  }
}

function verdictOf(hasRoom: boolean | undefined): Verdict {
  if (hasRoom === undefined) return 'unbound';
  return hasRoom ? 'taken' : 'busy';
}
