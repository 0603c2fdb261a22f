// A client's side of a subscription. It takes from the daemon only what its reader is about to need.
import type { Freshness, Message, SubscribeOptions, Subscription } from '../agent/api.js';
import { messageOf, NotFoundError } from '../base/errors.js';
import { Fifo } from '../base/fifo.js';
import { Inbox } from '../cast/inbox.js';
import { runFromLine, type StreamLine, toJson } from './json.js';
import type { RemoteBookmark } from './remote-bookmark.js';
import type { SocketClient, Stream } from './socket-client.js';

/** The daemon cannot see what is on its way to the reader, so that is kept to what the reader takes in this time. */
const WINDOW_MS = 200;
const MIN_WINDOW = 8;
const MAX_WINDOW = 65_536;

type Lines = Stream<Extract<StreamLine, { type: 'subscribed' }>>;

interface Reader extends Pick<SubscribeOptions, 'onMessage' | 'onNotice'> {
  readonly bookmark: RemoteBookmark | undefined;
}

export class RemoteSubscription implements Subscription {
  readonly complete: boolean;
  readonly unreachable: string[];
  readonly isDurable: boolean;
  failure: Error | undefined;
  readonly #client: SocketClient;
  readonly #lines: Lines;
  /** Of a durable subscription's gaps that the reader has yet to come to. */
  readonly #gapIds = new Fifo<string>();
  readonly #inbox: Inbox;
  #hasCredits: boolean;
  /** Messages since the start. */
  #granted = 0;
  #received = 0;
  #window = MIN_WINDOW;
  #lastGrant = { atMs: performance.now(), taken: 0 };
  /** A retained send has used up the credit, and the reader has not yet asked for what follows it. */
  #isAtRetained = false;
  #isHurried = false;
  #resume: (() => void) | undefined;

  constructor(client: SocketClient, lines: Lines, hasCredits: boolean, { onMessage, onNotice, bookmark }: Reader) {
    this.complete = lines.first.complete;
    this.unreachable = lines.first.unreachable;
    this.isDurable = bookmark !== undefined;
    this.#client = client;
    this.#lines = lines;
    this.#hasCredits = hasCredits;
    this.#inbox = new Inbox({
      onMessage,
      onNotice: async (notice) => {
        const id = notice.type === 'gap' ? this.#gapIds.shift() : undefined;
        try {
          await onNotice?.(notice);
        } finally {
          if (id !== undefined) bookmark?.ack(id);
        }
      },
      onError: (error) => process.emitWarning(`a subscription's callback threw: ${messageOf(error)}`),
      onEnd: () => {
        this.#hasCredits = false;
        // Hanging up frees the name, and its next reader must find the place up to date.
        if (bookmark) void bookmark.save().then(() => lines.close());
        else lines.close();
        this.hurry();
      },
    });
  }

  get isClosed(): boolean {
    return this.#inbox.isClosed;
  }

  /** Resolves when the subscription has ended. `failureOf` tells whether the cause of a broken stream is a failure. */
  async run(failureOf: (cause: Error) => Error | undefined): Promise<void> {
    this.#grant();
    const reading = this.#lines.read(
      (line) => this.#take(line),
      () => this.#untilRead(),
    );
    const failure = await reading.then(() => undefined, failureOf);
    if (!this.isClosed) this.failure = failure;
    this.#inbox.end(failure);
  }

  /** Takes all that the daemon still has, since one that stops does not wait for a slow reader. */
  hurry(): void {
    this.#isHurried = true;
    if (this.#hasCredits) this.#lines.write(toJson({ credit: Number.MAX_SAFE_INTEGER }));
    this.#hasCredits = false;
    this.#resume?.();
  }

  async freshness(): Promise<Freshness[]> {
    if (this.isClosed) return [];
    return this.#client
      .call<Freshness[]>('subscribe/freshness', { token: this.#lines.first.token })
      .catch((error) => (error instanceof NotFoundError ? [] : Promise.reject(error)));
  }

  /** It keeps no position. */
  ack(): void {}

  close(): Promise<void> {
    return this.#inbox.close();
  }

  [Symbol.asyncIterator](): AsyncIterator<Message> {
    const messages = this.#inbox[Symbol.asyncIterator]();
    const next = (): Promise<IteratorResult<Message>> => {
      if (this.#unread === 0) this.#isAtRetained = false;
      const result = messages.next();
      if (this.#unread === 0) this.#resume?.();
      this.#grant();
      return result;
    };
    return { ...messages, next };
  }

  get #unread(): number {
    return this.#inbox.queued - this.#inbox.read;
  }

  /** Lines of other types are from a newer daemon, and are passed over. */
  #take(line: StreamLine): void {
    if (line.type === 'gap') {
      if (line.id !== undefined) this.#gapIds.push(line.id);
      const { type, from, topic, count } = line;
      if (this.isDurable) this.#inbox.report({ type, from, topic, count });
      else this.#inbox.missed(from, topic, count);
    }
    if (line.type === 'layers' || line.type === 'silent') this.#inbox.notify(line);
    if (line.type !== 'message' && line.type !== 'messages') return;
    const run = runFromLine(line);
    this.#received += run.count;
    if (line.delivery === 'retained') [this.#granted, this.#isAtRetained] = [this.#received, true];
    this.#inbox.push(run, true);
  }

  async #untilRead(): Promise<void> {
    // Readers that were waiting already have taken their messages without another call of `next`.
    this.#grant();
    if (this.#isHurried || this.#unread === 0) return;
    await new Promise<void>((resolve) => {
      this.#resume = resolve;
    });
    this.#resume = undefined;
  }

  /** Tops the window up once half of it has been read. It follows the reader's rate, and at most doubles each time. */
  #grant(): void {
    const taken = this.#received - this.#unread;
    if (!this.#hasCredits || this.#isAtRetained || this.#granted - taken > this.#window / 2) return;
    const atMs = performance.now();
    const perMs = (taken - this.#lastGrant.taken) / Math.max(1, atMs - this.#lastGrant.atMs);
    this.#lastGrant = { atMs, taken };
    this.#window = Math.max(MIN_WINDOW, Math.min(Math.ceil(perMs * WINDOW_MS), 2 * this.#window, MAX_WINDOW));
    const credit = taken + this.#window - this.#granted;
    if (credit <= 0) return;
    this.#granted += credit;
    this.#lines.write(toJson({ credit }));
  }
}
