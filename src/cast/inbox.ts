import { BoundedMap } from '../base/bounded-map.js';
import type { BatchMessage } from './batch-message.js';
import type { Message } from './message.js';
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
const MESSAGE_OVERHEAD_BYTES = 128;
const MAX_OPEN_GAPS = 4096;

type Gap = Omit<Extract<Notice, { type: 'gap' }>, 'count'> & { count: number };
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
  #queue: (BatchMessage | Notice | undefined)[] = [];
  /** What each entry of the queue has been charged. */
  #charges: number[] = [];
  #lastBuffer: ArrayBufferLike | undefined;
  #head = 0;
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

  /** Returns false if the message had to be dropped. */
  push(message: BatchMessage, isPaced = false): boolean {
    if (this.#ended) return true;
    if (this.#options.onMessage) {
      this.#call(this.#options.onMessage, message);
    } else if (this.#readers.length > 0) {
      this.#readers.shift()?.({ value: message, done: false });
    } else if (this.#unreadBytes >= this.#maxUnreadBytes + (isPaced ? PACED_EXCESS_BYTES : 0)) {
      this.missed(message.from, message.topic, 1);
      return false;
    } else {
      // A message keeps its whole batch alive, so the first of each batch pays for that.
      const { buffer } = message;
      this.#enqueue(message, buffer === this.#lastBuffer ? 0 : buffer.byteLength);
      this.#lastBuffer = buffer;
      this.queued++;
      this.#openGaps = undefined;
    }
    return true;
  }

  /** Reports a gap, at the place in the queue where the messages are missing. */
  missed(from: string, topic: string | null, count: number, mayMerge = true): void {
    if (this.#ended) return;
    if (this.#isCaughtUp) {
      this.#call(this.#options.onNotice, { type: 'gap', from, topic, count });
      return;
    }
    if (!mayMerge) {
      this.#enqueue({ type: 'gap', from, topic, count }, 0);
      return;
    }
    this.#openGaps ??= new BoundedMap(MAX_OPEN_GAPS + 1);
    // Past the bound, further streams share one gap that names the whole fleet.
    const named = this.#openGaps.size < MAX_OPEN_GAPS || this.#openGaps.has(`${from} ${topic}`);
    const gap = this.#openGaps.obtain(named ? `${from} ${topic}` : '', () => {
      const opened: Gap = { type: 'gap', from: named ? from : '/', topic: named ? topic : null, count: 0 };
      this.#enqueue(opened, 0);
      return opened;
    });
    gap.count += count;
  }

  notify(notice: Exclude<Notice, { type: 'gap' }>): void {
    if (this.#ended) return;
    if (this.#isCaughtUp) this.#call(this.#options.onNotice, notice);
    else if (this.#unreadBytes < this.#maxUnreadBytes + NOTICE_EXCESS_BYTES) this.#enqueue(notice, 0);
  }

  end(failure?: Error): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#failure = failure;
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
    for (let entry = this.#take(); entry; entry = this.#take()) {
      if (!('type' in entry)) {
        this.read++;
        return Promise.resolve({ value: entry, done: false });
      }
      this.#openGaps = undefined;
      this.#call(this.#options.onNotice, entry);
    }
    if (this.#failure) return Promise.reject(this.#failure);
    if (this.#ended) return Promise.resolve({ value: undefined, done: true });
    return new Promise((resolve) => this.#readers.push(resolve));
  }

  #enqueue(entry: BatchMessage | Notice, bytes: number): void {
    this.#queue.push(entry);
    this.#charges.push(bytes + MESSAGE_OVERHEAD_BYTES);
    this.#unreadBytes += bytes + MESSAGE_OVERHEAD_BYTES;
  }

  #take(): BatchMessage | Notice | undefined {
    const entry = this.#queue[this.#head];
    if (!entry) return undefined;
    this.#unreadBytes -= this.#charges[this.#head] ?? 0;
    this.#queue[this.#head++] = undefined;
    if (this.#head * 2 >= this.#queue.length && this.#head >= 1024) {
      this.#queue = this.#queue.slice(this.#head);
      this.#charges = this.#charges.slice(this.#head);
      this.#head = 0;
    }
    return entry;
  }

  #call<T>(callback: ((argument: T) => unknown) | undefined, argument: T): void {
    try {
      const result = callback?.(argument);
      if (result instanceof Promise) result.catch(this.#options.onError);
    } catch (error) {
      this.#options.onError(error);
    }
  }
}
