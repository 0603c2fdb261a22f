import type { Agent } from '../agent/api.js';
import { ClosedError, ConflictError } from '../base/errors.js';

/** Follows a daemon across restarts, which one connection does not. */
export class Reconnection {
  readonly #connect: () => Promise<Agent>;
  #current: Promise<Agent> | undefined;
  #path: string | undefined;
  #isClosed = false;

  constructor(connect: () => Promise<Agent>) {
    this.#connect = connect;
  }

  /** Rejects while the agent is away. */
  agent(): Promise<Agent> {
    if (this.#isClosed) return Promise.reject(new ClosedError('the console has stopped'));
    if (!this.#current) {
      const forget = (): void => {
        this.#current = undefined;
      };
      this.#current = this.#open();
      this.#current.then((agent) => agent.closed).then(forget, forget);
    }
    return this.#current;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#current?.then((agent) => agent.close()).catch(() => {});
  }

  /** A running demo stands in for a stopped agent, and the page must not change fleets unnoticed. */
  async #open(): Promise<Agent> {
    const agent = await this.#connect();
    this.#path ??= agent.path;
    if (agent.path === this.#path) return agent;
    await agent.close();
    throw new ConflictError(`${agent.path} answers in place of ${this.#path}; start the console again to watch that`);
  }
}
