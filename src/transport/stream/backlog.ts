import { within } from '../../base/time.js';
import type { Clock } from '../../base/world.js';
import type { Link } from '../link.js';

/** Less than this is not worth a timer. */
const MIN_WAIT_MS = 2;

interface Waiting {
  readonly copies: Set<Promise<void>>;
  bytes: number;
}

/** This agent's own packets that are still in the queues of its links. A link that lags is not waited for. */
export class Backlog {
  readonly #clock: Clock;
  readonly #byLink = new Map<Link, Waiting>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** On the link that has most, among those that keep up. */
  get bytes(): number {
    let most = 0;
    for (const [link, { bytes }] of this.#byLink) if (bytes > most && link.patienceMs >= MIN_WAIT_MS) most = bytes;
    return most;
  }

  /** Returns what to call when the copy has left the queue, one way or another. */
  add(link: Link, bytes: number): () => void {
    const waiting = this.#byLink.get(link) ?? { copies: new Set(), bytes: 0 };
    this.#byLink.set(link, waiting);
    let resolve = (): void => {};
    const copy = new Promise<void>((given) => {
      resolve = given;
    });
    waiting.copies.add(copy);
    waiting.bytes += bytes;
    return () => {
      if (!waiting.copies.delete(copy)) return;
      waiting.bytes -= bytes;
      if (waiting.copies.size === 0) this.#byLink.delete(link);
      resolve();
    };
  }

  async flush(): Promise<void> {
    const waits = [...this.#byLink].map(async ([link, { copies }]) => {
      if (link.patienceMs < MIN_WAIT_MS) return;
      const gone = Promise.all(copies);
      while (link.patienceMs >= MIN_WAIT_MS && !(await within(this.#clock, link.patienceMs, gone)));
    });
    await Promise.all(waits);
  }
}
