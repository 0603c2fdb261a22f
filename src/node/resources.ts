import { messageOf } from '../base/errors.js';
import type { Log } from '../base/world.js';

/** What an agent holds of the machine. It is all given back once, in the reverse order of its taking. */
export class Resources {
  readonly #log: Log;
  readonly #releases: (() => unknown)[] = [];
  #released: Promise<void> | undefined;

  constructor(log: Log) {
    this.#log = log;
  }

  get isReleased(): boolean {
    return this.#released !== undefined;
  }

  defer(release: () => unknown): void {
    this.#releases.push(release);
  }

  /** Never rejects: one thing that will not close must not keep the rest open. */
  release(): Promise<void> {
    this.#released ??= this.#releaseAll();
    return this.#released;
  }

  async #releaseAll(): Promise<void> {
    for (const release of this.#releases.toReversed()) {
      try {
        await release();
      } catch (error) {
        this.#log('warn', `while stopping: ${messageOf(error)}`);
      }
    }
  }
}
