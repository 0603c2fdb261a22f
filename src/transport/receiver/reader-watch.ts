const SAMPLE_MS = 1000;

/** The queue between a stream and the program that reads it. */
export interface Reader {
  /** Messages so far. */
  readonly queued: number;
  readonly read: number;
  /** From 0 to 1, at which messages are dropped. */
  readonly fullness: number;
}

/** Tells how many layers a reader can take. One that is a second behind and not catching up sheds a quarter of them. */
export class ReaderWatch {
  /** Whether the reader has got through what was waiting for it a second ago. */
  keepsUp = true;
  readonly #reader: Reader;
  #last = { atMs: Number.NEGATIVE_INFINITY, queued: 0, unread: 0 };

  constructor(reader: Reader) {
    this.#reader = reader;
  }

  affordable(intact: number, nowMs: number): number {
    const { queued, read, fullness } = this.#reader;
    // What room is left goes to the base layer.
    if (fullness > 0.5) {
      this.keepsUp = false;
      return 1;
    }
    if (nowMs - this.#last.atMs < SAMPLE_MS) return intact;
    this.keepsUp = read >= this.#last.queued;
    const isLosing = !this.keepsUp && queued - read >= this.#last.unread;
    this.#last = { atMs: nowMs, queued, unread: queued - read };
    return isLosing ? Math.max(1, intact - Math.ceil(intact / 4)) : intact;
  }
}
