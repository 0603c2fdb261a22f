import type { Agent } from '../agent/api.js';
import { ClosedError, ConflictError } from '../base/errors.js';

/** Follows a daemon across restarts, which one connection does not. */
export class Reconnection {
  readonly #connect: () => Promise<Agent>;
  #current: Promise<Agent> | undefined;
  #watched: string | undefined;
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

  /** A running demo stands in for a stopped agent, even of the same path, and the page must not change fleets unnoticed. */
  async #open(): Promise<Agent> {
    const agent = await this.#connect();
    try {
      const { path, certificate } = await agent.status();
      const found = `${path} of authority ${certificate.authority}`;
      this.#watched ??= found;
      if (found === this.#watched) return agent;
      throw new ConflictError(`${found} answers in place of ${this.#watched}; start the console again to watch that`);
    } catch (error) {
      await agent.close();
      throw error;
    }
  }
}
