import { stdout } from './output.js';

const FULL_BYTES = 16 * 1024;

/** What is printed in one turn of the event loop leaves in one write, which costs more than a short message does. */
export class OutputBatch {
  readonly #onWritten: (mark: string) => void;
  #parts: Uint8Array[] = [];
  #bytes = 0;
  #mark: string | undefined;
  /** A later mark would stand for the lost part too. */
  #hasFailed = false;
  #written: Promise<void> = Promise.resolve();

  /** `onWritten` is told the last mark of each write that the system has taken whole. */
  constructor(onWritten: (mark: string) => void) {
    this.#onWritten = onWritten;
  }

  add(part: Uint8Array, mark?: string): void {
    if (this.#parts.length === 0) process.nextTick(() => this.flush());
    this.#parts.push(part);
    this.#bytes += part.length;
    this.#mark = mark ?? this.#mark;
    if (this.#bytes >= FULL_BYTES) void this.flush();
  }

  /** Resolves when all that was added has been written, or has failed to be. */
  flush(): Promise<void> {
    if (this.#parts.length === 0) return this.#written;
    const [bytes, mark] = [Buffer.concat(this.#parts), this.#mark];
    [this.#parts, this.#bytes, this.#mark] = [[], 0, undefined];
    this.#written = new Promise((resolve) => {
      stdout.write(bytes, (error) => {
        this.#hasFailed ||= Boolean(error);
        if (!this.#hasFailed && mark !== undefined) this.#onWritten(mark);
        resolve();
      });
    });
    return this.#written;
  }
}
