import { type Deadline, within } from '../../base/time.js';
import type { Clock } from '../../base/world.js';
import type { Link } from '../link.js';

/** Less than this is not worth a timer. */
const MIN_WAIT_MS = 2;
/** A few retransmissions in a row take less. */
const STALL_MS = 2000;

interface Waiting {
  readonly copies: Set<Promise<void>>;
  bytes: number;
}

/** This agent's own packets that are still in the queues of its links. A link that lags is not waited for. */
export class Backlog {
  readonly #clock: Clock;
  readonly #byLink = new Map<Link, Waiting>();
  #departures = 0;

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
      this.#departures++;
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

  /** For an agent that is about to stop: it waits for links that lag too, as long as packets keep leaving. */
  async drain(deadline: Deadline): Promise<void> {
    for (let before = -1; before < this.#departures && this.#byLink.size > 0 && deadline.remainingMs > 0; ) {
      before = this.#departures;
      const gone = Promise.all([...this.#byLink.values()].flatMap(({ copies }) => [...copies]));
      await within(this.#clock, Math.min(STALL_MS, deadline.remainingMs), gone);
    }
  }
}
