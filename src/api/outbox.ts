import type { CallOptions } from '../agent/api.js';
import { BusyError, UnreachableError } from '../base/errors.js';

const MAX_WAITING_BYTES = 64 * 1024 * 1024;
/** With one more message of the largest size, a batch still fits in a request. */
const FULL_BATCH_CHARS = 512 * 1024;
/** Roughly what a waiting message costs beyond its payload, so that empty ones are bounded too. */
const MESSAGE_OVERHEAD_BYTES = 32;
/** Node.js runs a timer with a longer delay at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

interface Batch {
  readonly entries: string[];
  chars: number;
  bytes: number;
}

/** Messages on their way to the daemon. One batch travels at a time, which keeps their order; the next fills meanwhile. */
export class Outbox {
  readonly #post: (list: string, count: number) => Promise<unknown>;
  #filling: Batch | undefined;
  #waitingBytes = 0;
  #lastPosted: Promise<void> = Promise.resolve();
  /** Why messages were lost, until a caller has been told. */
  #failure: unknown;
  /** The last that a caller was told of. */
  #reported: unknown;

  /** `post` is given a JSON list of entries, and their number. */
  constructor(post: (list: string, count: number) => Promise<unknown>) {
    this.#post = post;
  }

  get waitingBytes(): number {
    return this.#waitingBytes;
  }

  /** `entry` is the JSON of a message of that many bytes. */
  add(entry: string, messageBytes: number): void {
    const bytes = messageBytes + MESSAGE_OVERHEAD_BYTES;
    this.#reportFailure();
    if (this.#waitingBytes >= MAX_WAITING_BYTES)
      throw new BusyError('64 MiB are waiting to be published: await flush()');

    const batch = this.#filling && this.#filling.chars < FULL_BATCH_CHARS ? this.#filling : this.#startBatch();
    batch.entries.push(entry);
    batch.chars += entry.length;
    batch.bytes += bytes;
    this.#waitingBytes += bytes;
  }

  /** Resolves when the daemon has all that was added before the call. */
  async drain({ timeout, signal }: CallOptions): Promise<void> {
    signal?.throwIfAborted();
    const reported = this.#reported;
    let abort = (): void => {};
    let deadline: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve, reject) => {
      const expire = (): void => reject(new UnreachableError('the agent has not taken all published messages yet'));
      if (timeout !== undefined && this.#waitingBytes > 0)
        deadline = setTimeout(expire, Math.min(timeout, MAX_TIMER_MS));
      abort = () => reject(signal?.reason);
      signal?.addEventListener('abort', abort);
      void this.#lastPosted.then(resolve);
    }).finally(() => {
      clearTimeout(deadline);
      signal?.removeEventListener('abort', abort);
    });
    this.#reportFailure();
    // Another caller was told first, but this one was waiting for the same messages.
    if (this.#reported !== reported) throw this.#reported;
  }

  #startBatch(): Batch {
    const batch: Batch = { entries: [], chars: 0, bytes: 0 };
    this.#filling = batch;
    this.#lastPosted = this.#lastPosted.then(async () => {
      if (this.#filling === batch) this.#filling = undefined;
      try {
        // Nothing may follow a hole before the publisher has been told of it.
        if (this.#failure === undefined) await this.#post(`[${batch.entries.join(',')}]`, batch.entries.length);
      } catch (error) {
        this.#failure = error;
      }
      this.#waitingBytes -= batch.bytes;
    });
    return batch;
  }

  #reportFailure(): void {
    const failure = this.#failure;
    if (failure === undefined) return;
    [this.#failure, this.#reported] = [undefined, failure];
    throw failure;
  }
}
