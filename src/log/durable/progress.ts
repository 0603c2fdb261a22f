import { Fifo } from '../../base/fifo.js';
import type { Notice } from '../../cast/subscription.js';

/** Batches and gaps that the subscriber has yet to deal with. */
const MAX_AWAITED = 8192;
/** With those that it has no need to, and that only wait behind them. */
const MAX_STRETCHES = 262_144;

/** A stretch of one stream that has been passed to the subscriber. */
export interface Stretch {
  readonly stream: string;
  /** The index of its batch's first message, and where the stream stands after it. */
  readonly base: number;
  to: number;
  /** The batch's id, and the position in it of the last message that the subscriber takes. */
  readonly taken?: { readonly id: string; readonly last: number } | undefined;
  /** A gap counts as handled once its notice has been read. */
  readonly gap?: Notice | undefined;
}

/** Moves a subscriber's positions on as it handles its messages, and over whatever it had no need to. */
export class Progress {
  readonly #advance: (stream: string, next: number) => void;
  readonly #stretches = new Fifo<Stretch>();
  readonly #byId = new Map<string, Stretch>();
  readonly #unreadGaps = new Set<Notice>();
  /** By stream, the stretch of no interest that has come since the last awaited one. It takes in the next. */
  readonly #idle = new Map<string, Stretch>();

  constructor(advance: (stream: string, next: number) => void) {
    this.#advance = advance;
  }

  get isFull(): boolean {
    return this.#byId.size + this.#unreadGaps.size >= MAX_AWAITED || this.#stretches.size >= MAX_STRETCHES;
  }

  add(stretch: Stretch): void {
    const { stream, taken, gap } = stretch;
    if (taken) this.#byId.set(taken.id, stretch);
    if (gap) this.#unreadGaps.add(gap);
    if ((taken || gap) && this.#idle.size > 0) this.#idle.clear();
    const earlier = this.#idle.get(stream);
    if (earlier) earlier.to = stretch.to;
    else this.#stretches.push(stretch);
    if (!taken && !gap && !earlier) this.#idle.set(stream, stretch);
    this.#passIdle();
  }

  /** The message with this id has been handled, and so have all before it. Any other id does nothing. */
  ack(id: string): void {
    const dot = id.indexOf('.');
    const stretch = this.#byId.get(dot < 0 ? id : id.slice(0, dot));
    const position = dot < 0 ? 0 : Number(id.slice(dot + 1));
    if (!stretch?.taken || !Number.isInteger(position) || position < 0) return;
    while (this.#stretches.first !== stretch) this.#pass();
    if (position < stretch.taken.last) this.#advance(stretch.stream, stretch.base + position + 1);
    else this.#pass();
    this.#passIdle();
  }

  /** The notice of a gap in another delivery does nothing. */
  markRead(gap: Notice): void {
    this.#unreadGaps.delete(gap);
    this.#passIdle();
  }

  #passIdle(): void {
    for (let first = this.#stretches.first; first; first = this.#stretches.first) {
      if (first.taken || (first.gap && this.#unreadGaps.has(first.gap))) return;
      this.#pass();
    }
  }

  #pass(): void {
    const stretch = this.#stretches.shift() as Stretch;
    if (stretch.taken) this.#byId.delete(stretch.taken.id);
    if (stretch.gap) this.#unreadGaps.delete(stretch.gap);
    if (this.#idle.get(stretch.stream) === stretch) this.#idle.delete(stretch.stream);
    this.#advance(stretch.stream, stretch.to);
  }
}
