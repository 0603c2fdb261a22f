// The subscriptions of one connection.
import { setTimeout as delay } from 'node:timers/promises';
import type { SubscribeOptions, Subscription } from '../agent/api.js';
import { logOptionsOf } from '../agent/log-options.js';
import { type Bookmark, DurableSubscription } from '../log/durable/durable-subscription.js';
import { toJson } from './json.js';
import { fitsInLine } from './lines.js';
import { RemoteBookmark } from './remote-bookmark.js';
import { RemoteSubscription } from './remote-subscription.js';
import type { SocketClient } from './socket-client.js';

/** Of a subscription that reads the log once. */
const NO_BOOKMARK: Bookmark = { ack() {}, wake() {}, save() {} };

export class RemoteSubscriptions {
  readonly #client: SocketClient;
  readonly #failureOf: (cause: Error) => Error | undefined;
  readonly #open = new Set<RemoteSubscription>();
  readonly #acknowledging = new Set<Promise<void>>();

  /** `failureOf` tells whether the cause of a broken stream is a failure. */
  constructor(client: SocketClient, failureOf: (cause: Error) => Error | undefined) {
    this.#client = client;
    this.#failureOf = failureOf;
  }

  async open(topics: string | readonly string[] | undefined, options: SubscribeOptions): Promise<Subscription> {
    const { match, xpath, order, durable, from, onMessage, onNotice, timeout, signal } = options;
    const fromLog = logOptionsOf(options);
    const readsLog = fromLog !== undefined;
    const fields = { topics, match, xpath, order, durable, from: from && fromLog?.beginning, packed: true };
    // Without credits only a full socket holds the daemon back, and that is a long time of small messages.
    const duplex = (readsLog || onMessage === undefined) && fitsInLine(toJson({ ...fields, timeout }));
    const route = duplex ? 'subscribe/duplex' : 'subscribe';
    const lines = await this.#client.stream<'subscribed'>(route, fields, { timeout, signal, duplex });

    const { token, complete, unreachable } = lines.first;
    const bookmark = durable === undefined ? undefined : new RemoteBookmark(this.#client, token, this.#acknowledging);
    const reader = { onMessage: readsLog ? undefined : onMessage, onNotice, bookmark };
    const queue = new RemoteSubscription(this.#client, lines, duplex, reader);
    this.#open.add(queue);
    void queue.run(this.#failureOf).then(() => this.#open.delete(queue));
    if (!fromLog) return queue;

    const subscription = new DurableSubscription(queue, bookmark ?? NO_BOOKMARK, fromLog.isManual);
    const pause = (ms: number): Promise<void> => delay(ms, undefined, { ref: false });
    // An error here is the daemon's end, which `closed` reports.
    if (onMessage) subscription.feed(onMessage, pause, (_, warning) => process.emitWarning(warning)).catch(() => {});
    return Object.assign(subscription, { complete, unreachable });
  }

  hurry(): void {
    for (const subscription of this.#open) subscription.hurry();
  }

  /** Resolves when the daemon has their last acknowledgements. */
  async closeDurables(): Promise<void> {
    for (const subscription of this.#open) if (subscription.isDurable) void subscription.close();
    await this.acknowledged();
  }

  async acknowledged(): Promise<void> {
    await Promise.all(this.#acknowledging);
  }
}
