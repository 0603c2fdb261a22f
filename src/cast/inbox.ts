import { BoundedMap } from '../base/bounded-map.js';
import { Fifo } from '../base/fifo.js';
import { isPending } from '../base/time.js';
import type { BatchMessage } from './batch-message.js';
import type { Message } from './message.js';
import type { MessageRun } from './message-run.js';
import type { Freshness, Notice, Subscription } from './subscription.js';

export interface InboxOptions {
  readonly onMessage?: ((message: BatchMessage) => void) | undefined;
  readonly onNotice?: ((notice: Notice) => void) | undefined;
  readonly maxUnreadBytes?: number;
  /** Logged messages then come only as there is room for them, and are never dropped. */
  readonly readsLog?: boolean | undefined;
  readonly freshness?: () => Freshness[];
  /** Told when one of the two callbacks throws. */
  readonly onError: (error: unknown) => void;
  /** Called once, when the inbox ends. */
  readonly onEnd: () => void;
}

const MAX_UNREAD_BYTES = 64 * 1024 * 1024;
/** A paced stream sends more once less than this is unread, and may then go past the limit by its window. */
const ROOMY_BYTES = 4 * 1024 * 1024;
const PACED_EXCESS_BYTES = 256 * 1024 * 1024;
const NOTICE_EXCESS_BYTES = 4 * 1024 * 1024;
/** Roughly what a queued message costs beyond its payload, so that empty ones are bounded too. */
export const MESSAGE_OVERHEAD_BYTES = 128;
const MAX_OPEN_GAPS = 4096;

type Gap = Omit<Extract<Notice, { type: 'gap' }>, 'count'> & { count: number };
/** `bytes` is what it has been charged, apart from its messages' overhead. */
type Entry = { readonly bytes: number } & ({ readonly run: MessageRun } | { readonly notice: Notice });
type Reader = (result: IteratorResult<Message> | Promise<IteratorResult<Message>>) => void;

/** The bounded queue behind a subscription. */
export class Inbox implements Subscription {
  complete = true;
  unreachable: string[] = [];
  /** Messages that have had to wait, and those of them that have been read. */
  queued = 0;
  read = 0;
  readonly #options: InboxOptions;
  readonly #maxUnreadBytes: number;
  #queue = new Fifo<Entry>();
  #lastBuffer: ArrayBufferLike | undefined;
  #unreadBytes = 0;
  /** Gaps in the queue that no message has followed yet, so that they can still grow. */
  #openGaps: BoundedMap<string, Gap> | undefined;
  readonly #readers: Reader[] = [];
  #awaited: { readonly position: number; readonly onPassed: () => void } | undefined;
  #ended = false;
  #failure: Error | undefined;

  constructor(options: InboxOptions) {
    this.#options = options;
    this.#maxUnreadBytes = options.maxUnreadBytes ?? MAX_UNREAD_BYTES;
  }

  get failure(): Error | undefined {
    return this.#failure;
  }

  get readsLog(): boolean {
    return this.#options.readsLog ?? false;
  }

  get isClosed(): boolean {
    return this.#ended;
  }

  get fullness(): number {
    return this.#unreadBytes / this.#maxUnreadBytes;
  }

  get hasRoom(): boolean {
    return this.#unreadBytes < Math.min(ROOMY_BYTES, this.#maxUnreadBytes / 2);
  }

  /** Whether `whenPassed` is still waiting. */
  get isAwaited(): boolean {
    return this.#awaited !== undefined;
  }

  /** Calls back when the reader asks for more than has been pushed so far. One with `onMessage` is never behind. */
  whenPassed(onPassed: () => void): void {
    if (!this.#isCaughtUp) this.#awaited = { position: this.queued, onPassed };
  }

  /** Returns how many of the messages had to be dropped. */
  push(run: MessageRun, isPaced = false): number {
    const { onMessage } = this.#options;
    while (run.count > 0 && this.#isCaughtUp && !this.#ended) {
      if (onMessage) this.#call(onMessage, run.shift());
      else this.#readers.shift()?.({ value: run.shift(), done: false });
    }
    if (run.count === 0 || this.#ended) return 0;
    const roomBytes = this.#maxUnreadBytes + (isPaced ? PACED_EXCESS_BYTES : 0) - this.#unreadBytes;
    // A run keeps its whole batch alive, so the first of each batch pays for that.
    const bytes = run.buffer === this.#lastBuffer ? 0 : run.buffer.byteLength;
    // Any room at all takes one message, however large.
    if (roomBytes > 0)
      this.#enqueue(run.take(Math.max(1, Math.ceil((roomBytes - bytes) / MESSAGE_OVERHEAD_BYTES))), bytes);
    if (run.count > 0) this.missed(run.envelope.from, run.envelope.topic, run.count);
    return run.count;
  }

  /** Up to `most` messages at once, if the rest of a batch is next. A first one may be a retained send, which goes alone. */
  takeRun(most: number): MessageRun | undefined {
    const entry = this.#queue.first;
    if (!entry || !('run' in entry) || entry.run.position === 0) return undefined;
    const run = entry.run.take(most);
    this.#noteRead(entry, run.count);
    return run;
  }

  /** Reports a gap, at the place in the queue where the messages are missing. */
  missed(from: string, topic: string | null, count: number): void {
    if (this.#ended || this.#isCaughtUp) {
      this.report({ type: 'gap', from, topic, count });
      return;
    }
    this.#openGaps ??= new BoundedMap(MAX_OPEN_GAPS + 1);
    // Past the bound, further streams share one gap that names the whole fleet.
    const named = this.#openGaps.size < MAX_OPEN_GAPS || this.#openGaps.has(`${from} ${topic}`);
    const gap = this.#openGaps.obtain(named ? `${from} ${topic}` : '', () => {
      const opened: Gap = { type: 'gap', from: named ? from : '/', topic: named ? topic : null, count: 0 };
      this.#enqueueNotice(opened);
      return opened;
    });
    gap.count += count;
  }

  /** As `missed`, for a gap that is merged with no other: the subscriber gets this very notice. */
  report(gap: Gap): void {
    if (this.#ended) return;
    if (this.#isCaughtUp) this.#call(this.#options.onNotice, gap);
    else this.#enqueueNotice(gap);
  }

  notify(notice: Exclude<Notice, { type: 'gap' }>): void {
    if (this.#ended) return;
    if (this.#isCaughtUp) this.#call(this.#options.onNotice, notice);
    else if (this.#unreadBytes < this.#maxUnreadBytes + NOTICE_EXCESS_BYTES) this.#enqueueNotice(notice);
  }

  end(failure?: Error): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#failure = failure;
    // The log gives the rest again, and a daemon keeps an ended subscription for late acknowledgements.
    if (this.readsLog) [this.#queue, this.#lastBuffer, this.#unreadBytes] = [new Fifo(), undefined, 0];
    this.#options.onEnd();
    for (const reader of this.#readers.splice(0)) reader(this.#next());
  }

  async freshness(): Promise<Freshness[]> {
    return this.#options.freshness?.() ?? [];
  }

  /** It keeps no position. */
  ack(): void {}

  async close(): Promise<void> {
    this.end();
  }

  [Symbol.asyncIterator](): AsyncIterator<Message> {
    return {
      next: () => this.#next(),
      return: async () => {
        this.end();
        return { value: undefined, done: true };
      },
    };
  }

  /** Whether the subscriber has dealt with every message so far, so that a notice need not wait its turn. */
  get #isCaughtUp(): boolean {
    return this.#options.onMessage !== undefined || this.#readers.length > 0;
  }

  #next(): Promise<IteratorResult<Message>> {
    if (this.#awaited && this.read >= this.#awaited.position) {
      this.#awaited.onPassed();
      this.#awaited = undefined;
    }
    for (let entry = this.#queue.first; entry; entry = this.#queue.first) {
      if ('run' in entry) {
        const value = entry.run.shift();
        this.#noteRead(entry, 1);
        return Promise.resolve({ value, done: false });
      }
      this.#dequeue(entry);
      this.#openGaps = undefined;
      this.#call(this.#options.onNotice, entry.notice);
    }
    if (this.#failure) return Promise.reject(this.#failure);
    if (this.#ended) return Promise.resolve({ value: undefined, done: true });
    return new Promise((resolve) => this.#readers.push(resolve));
  }

  #enqueue(run: MessageRun, bytes: number): void {
    this.#queue.push({ run, bytes });
    this.#unreadBytes += bytes + run.count * MESSAGE_OVERHEAD_BYTES;
    this.#lastBuffer = run.buffer;
    this.queued += run.count;
    this.#openGaps = undefined;
  }

  #enqueueNotice(notice: Notice): void {
    this.#queue.push({ notice, bytes: MESSAGE_OVERHEAD_BYTES });
    this.#unreadBytes += MESSAGE_OVERHEAD_BYTES;
  }

  #noteRead(entry: Extract<Entry, { run: MessageRun }>, count: number): void {
    this.read += count;
    this.#unreadBytes -= count * MESSAGE_OVERHEAD_BYTES;
    if (entry.run.count === 0) this.#dequeue(entry);
  }

  #dequeue({ bytes }: Entry): void {
    this.#queue.shift();
    this.#unreadBytes -= bytes;
  }

  #call<T>(callback: ((argument: T) => unknown) | undefined, argument: T): void {
    try {
      const result = callback?.(argument);
      if (isPending(result)) result.then(undefined, this.#options.onError);
    } catch (error) {
      this.#options.onError(error);
    }
  }
}
