import { randomUUID } from 'node:crypto';
import { NotFoundError, ResetError } from '../base/errors.js';
import type { Conduit } from '../transport/unicast/pipe.js';

const MAX_BACKLOG = 128;
const ACCEPT_WITHIN_MS = 10_000;

/** A connection that a client has been told of. */
export interface Waiting {
  readonly peer: string;
  readonly port: string;
  readonly conduit: Conduit;
}

/** The ports that the socket's clients hold, and the connections that they have yet to accept, each by a token. */
export class ClientPorts {
  readonly #closers = new Map<string, () => void>();
  readonly #waiting = new Map<string, Waiting & { readonly owner: string; readonly timer: NodeJS.Timeout }>();

  add(close: () => void): string {
    const token = randomUUID();
    this.#closers.set(token, close);
    return token;
  }

  /** Does nothing for a port that has been closed. */
  close(token: string): void {
    this.#closers.get(token)?.();
    this.#closers.delete(token);
  }

  /** Gives the connection's token, or nothing if the backlog of the port with the token `owner` is full. */
  hold(owner: string, waiting: Waiting): string | undefined {
    if (this.#backlogOf(owner).length >= MAX_BACKLOG) return undefined;
    const token = randomUUID();
    const timer = setTimeout(() => this.#reset(token), ACCEPT_WITHIN_MS).unref();
    this.#waiting.set(token, { ...waiting, owner, timer });
    return token;
  }

  accept(token: string): Waiting {
    const waiting = this.#waiting.get(token);
    if (!waiting) throw new NotFoundError('no connection waits under that token: accept it once, and within 10 s');
    clearTimeout(waiting.timer);
    this.#waiting.delete(token);
    return waiting;
  }

  resetBacklog(owner: string): void {
    for (const token of this.#backlogOf(owner)) this.#reset(token);
  }

  #backlogOf(owner: string): string[] {
    return [...this.#waiting].filter(([, waiting]) => waiting.owner === owner).map(([token]) => token);
  }

  #reset(token: string): void {
    this.accept(token).conduit.close(new ResetError('the connection was reset: no program accepted it'));
  }
}
