import type { Stream } from '../agent/api.js';
import { BusyError, ClosedError, messageOf, UsageError } from '../base/errors.js';
import { SECOND_MS } from '../base/time.js';
import type { Cancel } from '../base/world.js';
import type { Payload } from '../cast/payload.js';
import { Holdings } from './holdings.js';
import { parseOptions, type QuoteEncoderOptions, type Settings } from './options.js';
import { Rings } from './rings.js';
import { TransmitWindow } from './transmit-window.js';
import type { Update } from './update.js';

const RETRY_MS = 10;
/** How long `close` waits for a stream that takes nothing. */
const PATIENCE_MS = 10 * SECOND_MS;

/** Every accepted update is sent, dropped or pending. */
export interface QuoteCounters {
  readonly accepted: number;
  /** By layer. */
  readonly sent: number[];
  /** Shifted out of the top layer by newer updates of the same key. */
  readonly dropped: number;
  readonly pending: number;
}

/** Spreads keyed updates over a stream's layers, so that the base layer alone ends with each key's latest. */
export class QuoteEncoder {
  readonly #stream: Pick<Stream, 'layers' | 'write'>;
  readonly #settings: Settings;
  readonly #holdings: Holdings;
  readonly #rings: Rings;
  readonly #window: TransmitWindow;
  readonly #sent: number[];
  #accepted = 0;
  #dropped = 0;
  #timer: { readonly atMs: number; readonly cancel: Cancel } | undefined;
  #isBusy = false;
  /** When the stream last took an update, or `close` was called. */
  #progressMs = 0;
  #failure: Error | undefined;
  #closing: Promise<void> | undefined;
  #settleClosing: (() => void) | undefined;

  constructor(stream: Pick<Stream, 'layers' | 'write'>, options: QuoteEncoderOptions) {
    if (typeof stream?.write !== 'function') {
      throw new UsageError('a quote encoder needs a stream, from `await agent.stream(topic, { layers })`');
    }
    this.#stream = stream;
    this.#settings = parseOptions(options, stream.layers);
    this.#holdings = new Holdings(this.#settings.order);
    this.#window = new TransmitWindow(stream.layers);
    this.#sent = this.#settings.rates.map(() => 0);
    this.#rings = new Rings(this.#settings.rates, {
      taken: (update, layer) => this.#window.admit(update, layer),
      dropped: (update) => this.#drop(update),
    });
  }

  get counters(): QuoteCounters {
    return { accepted: this.#accepted, sent: [...this.#sent], dropped: this.#dropped, pending: this.#holdings.updates };
  }

  /** The message supersedes the key's earlier ones. Only the message is sent. If this throws, it was not accepted. */
  update(key: string, message: Payload): void {
    if (this.#failure) throw this.#failure;
    if (this.#closing) throw new ClosedError('the quote encoder has been closed');
    const update = this.#holdings.add(key, message);
    const pinned = this.#settings.pins.get(key);
    const nowMs = this.#settings.clock.now();
    this.#accepted++;
    this.#window.expect(update);
    if (pinned === undefined) this.#rings.insert(update, nowMs);
    else this.#window.admit(update, pinned);
    this.#schedule(nowMs);
  }

  /** Lets pending updates out at the set rates, and rejects if any could not be written. Leaves the stream open. */
  close(): Promise<void> {
    this.#closing ??= new Promise((resolve, reject) => {
      this.#progressMs = this.#settings.clock.now();
      this.#settleClosing = () => (this.#failure ? reject(this.#failure) : resolve());
      if (this.#failure || this.#holdings.updates === 0) this.#settleClosing();
    });
    return this.#closing;
  }

  #drop(update: Update): void {
    this.#dropped++;
    this.#window.forget(update);
    this.#holdings.remove(update);
  }

  /** Even what is ready waits for the end of this turn of the event loop, to be grouped by layer. */
  #schedule(nowMs: number): void {
    const atMs = this.#window.hasReady ? nowMs + (this.#isBusy ? RETRY_MS : 0) : this.#rings.dueMs;
    if (atMs >= (this.#timer?.atMs ?? Infinity)) return;
    this.#timer?.cancel();
    this.#timer = { atMs, cancel: this.#settings.clock.after(Math.max(0, atMs - nowMs), () => this.#transmit()) };
  }

  #transmit(): void {
    const { clock } = this.#settings;
    const nowMs = clock.now();
    this.#timer = undefined;
    this.#rings.turn(nowMs);
    try {
      this.#window.drain((update, layer) => {
        this.#stream.write(update.message, { layer });
        this.#sent[layer] = (this.#sent[layer] ?? 0) + 1;
        this.#holdings.remove(update);
        this.#progressMs = nowMs;
      });
    } catch (error) {
      const isOutOfPatience = this.#closing && nowMs - this.#progressMs >= PATIENCE_MS;
      if (error instanceof BusyError && !isOutOfPatience) this.#retryLater(error);
      else this.#fail(error);
      return;
    }
    this.#isBusy = false;
    this.#schedule(clock.now());
    if (this.#holdings.updates === 0) this.#settleClosing?.();
  }

  #retryLater(error: Error): void {
    const isNews = !this.#isBusy;
    this.#isBusy = true;
    this.#schedule(this.#settings.clock.now());
    if (isNews) this.#settings.onError(error);
  }

  #fail(cause: unknown): void {
    const unsent = `${this.#holdings.updates} of its updates unsent`;
    this.#failure = new ClosedError(`the quote encoder has stopped with ${unsent}: ${messageOf(cause)}`, { cause });
    this.#timer?.cancel();
    this.#settleClosing?.();
    this.#settings.onError(this.#failure);
  }
}
