// A client's side of a subscription. It takes from the daemon only what its reader is about to need.
import type { Message, SubscribeOptions, Subscription } from '../agent/api.js';
import { messageOf } from '../base/errors.js';
import { Inbox } from '../cast/inbox.js';
import { messageFromLine, type StreamLine, toJson } from './json.js';
import { fitsInLine } from './lines.js';
import type { SocketClient, Stream } from './socket-client.js';

/** The daemon cannot see what is on its way to the reader, so that is kept to what the reader takes in this time. */
const WINDOW_MS = 200;
const MIN_WINDOW = 8;
const MAX_WINDOW = 65_536;

type Lines = Stream<Extract<StreamLine, { type: 'subscribed' }>>;

export class RemoteSubscription implements Subscription {
  readonly complete: boolean;
  readonly unreachable: string[];
  readonly #lines: Lines;
  readonly #inbox: Inbox;
  #hasCredits: boolean;
  /** Messages since the start. */
  #granted = 0;
  #received = 0;
  #window = MIN_WINDOW;
  #lastGrant = { atMs: performance.now(), taken: 0 };
  #isHurried = false;
  #resume: (() => void) | undefined;

  static async open(
    client: SocketClient,
    topics: string | readonly string[] | undefined,
    options: SubscribeOptions,
  ): Promise<RemoteSubscription> {
    const { match, xpath, order, timeout, signal } = options;
    const fields = { topics, match, xpath, order };
    // Without credits only a full socket holds the daemon back, and that is a long time of small messages.
    const duplex = options.onMessage === undefined && fitsInLine(toJson({ ...fields, timeout }));
    const route = duplex ? 'subscribe/duplex' : 'subscribe';
    const lines = await client.stream<'subscribed'>(route, fields, { timeout, signal, duplex });
    return new RemoteSubscription(lines, duplex, options);
  }

  private constructor(lines: Lines, hasCredits: boolean, { onMessage, onNotice }: SubscribeOptions) {
    this.complete = lines.first.complete;
    this.unreachable = lines.first.unreachable;
    this.#lines = lines;
    this.#hasCredits = hasCredits;
    this.#inbox = new Inbox({
      onMessage,
      onNotice,
      onError: (error) => process.emitWarning(`a subscription's callback threw: ${messageOf(error)}`),
      onEnd: () => {
        this.#hasCredits = false;
        lines.close();
        this.hurry();
      },
    });
  }

  /** Resolves when the subscription has ended. `failureOf` tells whether the cause of a broken stream is a failure. */
  async run(failureOf: (cause: Error) => Error | undefined): Promise<void> {
    this.#grant();
    const reading = this.#lines.read(
      (line) => this.#take(line),
      () => this.#untilRead(),
    );
    this.#inbox.end(await reading.then(() => undefined, failureOf));
  }

  /** Takes all that the daemon still has, since one that stops does not wait for a slow reader. */
  hurry(): void {
    this.#isHurried = true;
    if (this.#hasCredits) this.#lines.write(toJson({ credit: Number.MAX_SAFE_INTEGER }));
    this.#hasCredits = false;
    this.#resume?.();
  }

  close(): Promise<void> {
    return this.#inbox.close();
  }

  [Symbol.asyncIterator](): AsyncIterator<Message> {
    const messages = this.#inbox[Symbol.asyncIterator]();
    const next = (): Promise<IteratorResult<Message>> => {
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
    if (line.type === 'gap') this.#inbox.missed(line.from, line.topic, line.count);
    if (line.type === 'layers' || line.type === 'silent') this.#inbox.notify(line);
    if (line.type !== 'message') return;
    this.#received++;
    this.#inbox.push(messageFromLine(line), true);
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
    if (!this.#hasCredits || this.#granted - taken > this.#window / 2) return;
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
