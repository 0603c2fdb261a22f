// The daemon's side of its clients' subscriptions.
import { randomUUID } from 'node:crypto';
import type { Notice, Subscription } from '../agent/api.js';
import { BoundedMap } from '../base/bounded-map.js';
import { NotFoundError } from '../base/errors.js';
import { Fifo } from '../base/fifo.js';
import { LIMITS } from '../base/limits.js';
import { MINUTE_MS } from '../base/time.js';
import type { LineStream } from './line-stream.js';

/** A program may still be handling a message when its durable subscription closes, and acknowledge it afterwards. */
const LATE_ACK_MS = MINUTE_MS;
const MAX_UNREAD_GAPS = 8192;
const GAP_ID = /^gap-(\d+)$/;

export interface HeldSubscription {
  readonly subscription: Subscription;
  /** Of a durable subscription. */
  readonly gaps: UnreadGaps | undefined;
}

export class ClientSubscriptions {
  /** There is one for each open request to /v1/subscribe. */
  readonly #open = new Map<string, HeldSubscription>();
  readonly #ended = new BoundedMap<string, HeldSubscription>(LIMITS.durables);

  /** Gives the subscription a token, and closes it when `serve` is done. */
  async hold(held: HeldSubscription, serve: (token: string) => Promise<void>): Promise<void> {
    const token = randomUUID();
    this.#open.set(token, held);
    try {
      await serve(token);
    } finally {
      this.#open.delete(token);
      if (held.gaps) {
        this.#ended.set(token, held);
        forgetLater(this.#ended, token);
      }
      await held.subscription.close();
    }
  }

  get(token: string): Subscription {
    return this.#find(token).subscription;
  }

  /** Each id is that of a message or of a gap. */
  ack(token: string, ids: readonly string[]): void {
    const { subscription, gaps } = this.#find(token);
    for (const id of ids) {
      const gap = GAP_ID.exec(id)?.[1];
      if (gap === undefined) subscription.ack(id);
      else gaps?.readUpTo(Number(gap));
    }
  }

  #find(token: string): HeldSubscription {
    const held = this.#open.get(token) ?? this.#ended.get(token);
    if (held) return held;
    throw new NotFoundError('no subscription has that token: the request that opened it has ended');
  }
}

/** Apart, so that the timer keeps no subscription alive. */
function forgetLater(ended: BoundedMap<string, HeldSubscription>, token: string): void {
  setTimeout(() => ended.delete(token), LATE_ACK_MS).unref();
}

/** A durable subscription's place must not pass a gap that is only in the socket, or its program might never hear of it. */
export class UnreadGaps {
  readonly #waiting = new Fifo<() => void>();
  #read = 0;

  /** Resolves when the client has acknowledged the gap. */
  report(gap: Notice, stream: LineStream): Promise<void> {
    if (this.#waiting.size >= MAX_UNREAD_GAPS) this.readUpTo(this.#read + 1);
    stream.write({ ...gap, id: `gap-${this.#read + this.#waiting.size + 1}` });
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  readUpTo(number: number): void {
    for (; this.#read < number && this.#waiting.size > 0; this.#read++) this.#waiting.shift()?.();
  }
}
