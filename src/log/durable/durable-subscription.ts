import { messageOf } from '../../base/errors.js';
import { isPending } from '../../base/time.js';
import type { Log } from '../../base/world.js';
import type { Message } from '../../cast/message.js';
import type { Freshness, Subscription } from '../../cast/subscription.js';

const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 30_000;

/** Where the messages arrive: in the agent, or in a client of its socket. */
export interface Queue extends Pick<Subscription, 'freshness' | 'close' | typeof Symbol.asyncIterator> {
  readonly isClosed: boolean;
  /** Why it has closed, unless it was asked to. */
  readonly failure?: Error | undefined;
}

/** Who keeps the subscription's place. */
export interface Bookmark {
  ack(id: string): void;
  /** There may be room for more messages. */
  wake(): void;
  /** Writes the place down now. */
  save(): void | Promise<void>;
}

/** A subscription whose position follows what its program has handled, and not what has arrived. */
export class DurableSubscription implements Subscription {
  complete = true;
  unreachable: string[] = [];
  readonly #inbox: Queue;
  readonly #bookmark: Bookmark;
  readonly #isManual: boolean;
  #inHand: Message | undefined;

  constructor(inbox: Queue, bookmark: Bookmark, isManual: boolean) {
    this.#inbox = inbox;
    this.#bookmark = bookmark;
    this.#isManual = isManual;
  }

  ack(id: string): void {
    this.#bookmark.ack(String(id));
    this.#bookmark.wake();
  }

  freshness(): Promise<Freshness[]> {
    return this.#inbox.freshness();
  }

  async close(): Promise<void> {
    await Promise.all([this.#inbox.close(), this.#bookmark.save()]);
  }

  [Symbol.asyncIterator](): AsyncIterator<Message> {
    const messages = this.#inbox[Symbol.asyncIterator]();
    const finish = async (): Promise<IteratorResult<Message>> => {
      await this.#bookmark.save();
      if (this.#inbox.failure) throw this.#inbox.failure;
      return { value: undefined, done: true };
    };
    const hold = (result: IteratorResult<Message>): IteratorResult<Message> | Promise<IteratorResult<Message>> => {
      this.#inHand = result.value;
      return result.done ? finish() : result;
    };
    return {
      next: () => {
        if (this.#inHand?.delivery === 'logged' && !this.#isManual) this.#bookmark.ack(this.#inHand.id);
        this.#inHand = undefined;
        // What is still queued when it closes will come again, so it need not be read now.
        const next = this.#inbox.isClosed ? finish() : messages.next().then(hold);
        this.#bookmark.wake();
        return next;
      },
      // A loop that is left may have thrown, so the message in hand does not count as handled.
      return: async () => {
        this.#inHand = undefined;
        await this.close();
        return { value: undefined, done: true };
      },
    };
  }

  /** One message at a time. One that the callback fails on is tried again, since passing it over would lose it. */
  async feed(onMessage: (message: Message) => unknown, pause: (ms: number) => Promise<void>, log: Log): Promise<void> {
    for await (const message of this) {
      for (let retryMs = FIRST_RETRY_MS; ; retryMs = Math.min(2 * retryMs, MAX_RETRY_MS)) {
        try {
          const result = onMessage(message);
          if (isPending(result)) await result;
          break;
        } catch (error) {
          log(
            'warn',
            `a subscriber's callback has thrown on ${message.id}, and gets it again in ${retryMs} ms: ${messageOf(error)}`,
          );
          await pause(retryMs);
          if (this.#inbox.isClosed) return;
        }
      }
    }
  }
}
