import { messageOf } from '../../base/errors.js';
import { sleep } from '../../base/time.js';
import type { World } from '../../base/world.js';
import type { Inbox } from '../../cast/inbox.js';
import type { Message } from '../../cast/message.js';
import type { Freshness, Subscription } from '../../cast/subscription.js';
import type { Replay } from './replay.js';

const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 30_000;

/** A subscription whose position follows what its program has handled, and not what has arrived. */
export class DurableSubscription implements Subscription {
  complete = true;
  unreachable: string[] = [];
  readonly #inbox: Inbox;
  readonly #replay: Replay;
  readonly #isManual: boolean;
  readonly #save: () => void;
  #inHand: Message | undefined;

  /** `save` writes the positions down now. */
  constructor(inbox: Inbox, replay: Replay, isManual: boolean, save: () => void) {
    this.#inbox = inbox;
    this.#replay = replay;
    this.#isManual = isManual;
    this.#save = save;
  }

  ack(id: string): void {
    this.#replay.progress.ack(String(id));
    this.#replay.wake();
  }

  freshness(): Promise<Freshness[]> {
    return this.#inbox.freshness();
  }

  async close(): Promise<void> {
    this.#inbox.end();
    this.#save();
  }

  [Symbol.asyncIterator](): AsyncIterator<Message> {
    const messages = this.#inbox[Symbol.asyncIterator]();
    const hold = (result: IteratorResult<Message>): IteratorResult<Message> => {
      this.#inHand = result.value;
      if (result.done) this.#save();
      return result;
    };
    return {
      next: () => {
        if (this.#inHand && !this.#isManual) this.#replay.progress.ack(this.#inHand.id);
        this.#inHand = undefined;
        // What is still queued when it closes will come again, so it need not be read now.
        const next = this.#inbox.isClosed
          ? Promise.resolve({ value: undefined, done: true } as const)
          : messages.next();
        this.#replay.wake();
        return next.then(hold);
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
  async feed(onMessage: (message: Message) => unknown, { clock, log }: World): Promise<void> {
    for await (const message of this) {
      for (let retryMs = FIRST_RETRY_MS; ; retryMs = Math.min(2 * retryMs, MAX_RETRY_MS)) {
        try {
          const result = onMessage(message);
          if (result instanceof Promise) await result;
          break;
        } catch (error) {
          log(
            'warn',
            `a subscriber's callback has thrown on ${message.id}, and gets it again in ${retryMs} ms: ${messageOf(error)}`,
          );
          await sleep(clock, retryMs);
          if (this.#inbox.isClosed) return;
        }
      }
    }
  }
}
