import { Fifo } from '../../base/fifo.js';

const MAX_UNHANDLED = 8192;

/** A stretch of one stream that has been passed to the subscriber. */
export interface Stretch {
  readonly stream: string;
  /** The index of its batch's first message, and where the stream stands after it. */
  readonly base: number;
  readonly to: number;
  /** The batch's id, and the position in it of the last message that the subscriber takes. */
  readonly taken?: { readonly id: string; readonly last: number } | undefined;
  /** A gap counts as handled once its notice has been read. */
  isUnreadGap?: boolean;
}

/** Moves a subscriber's positions on as it handles its messages, and over whatever it had no need to. */
export class Progress {
  readonly #advance: (stream: string, next: number) => void;
  readonly #unhandled = new Fifo<Stretch>();
  readonly #byId = new Map<string, Stretch>();
  #gaps: Stretch[] = [];

  constructor(advance: (stream: string, next: number) => void) {
    this.#advance = advance;
  }

  get isFull(): boolean {
    return this.#unhandled.size >= MAX_UNHANDLED;
  }

  add(stretch: Stretch): void {
    this.#unhandled.push(stretch);
    if (stretch.taken) this.#byId.set(stretch.taken.id, stretch);
    if (stretch.isUnreadGap) this.#gaps.push(stretch);
    this.#passIdle();
  }

  /** The message with this id has been handled, and so have all before it. Any other id does nothing. */
  ack(id: string): void {
    const dot = id.indexOf('.');
    const stretch = this.#byId.get(dot < 0 ? id : id.slice(0, dot));
    const position = dot < 0 ? 0 : Number(id.slice(dot + 1));
    if (!stretch?.taken || !Number.isInteger(position) || position < 0) return;
    while (this.#unhandled.first !== stretch) this.#pass();
    if (position < stretch.taken.last) this.#advance(stretch.stream, stretch.base + position + 1);
    else this.#pass();
    this.#passIdle();
  }

  /** For the gap whose notice is next. The result is to be called once that has been read. */
  takeGap(): () => void {
    const gap = this.#gaps.shift();
    return () => {
      if (gap) gap.isUnreadGap = false;
      this.#passIdle();
    };
  }

  #passIdle(): void {
    while (this.#unhandled.first && !this.#unhandled.first.taken && !this.#unhandled.first.isUnreadGap) this.#pass();
  }

  #pass(): void {
    const stretch = this.#unhandled.shift() as Stretch;
    if (stretch.taken) this.#byId.delete(stretch.taken.id);
    if (stretch.isUnreadGap) this.#gaps = this.#gaps.filter((gap) => gap !== stretch);
    this.#advance(stretch.stream, stretch.to);
  }
}
