import type { StreamLine } from './json.js';
import type { LineStream } from './line-stream.js';

/** Lines from a source that cannot wait for the client. The source bounds it, by `weight` or by taking lines back. */
export class LineQueue {
  readonly #weights = new Map<StreamLine, number>();
  #weight = 0;
  #ended = false;
  #wake = (): void => {};

  /** Of all the lines that are waiting. */
  get weight(): number {
    return this.#weight;
  }

  add(line: StreamLine, weight = 0): void {
    this.#weights.set(line, weight);
    this.#weight += weight;
    this.#wake();
  }

  /** Returns whether the line was still waiting. */
  remove(line: StreamLine): boolean {
    this.#weight -= this.#weights.get(line) ?? 0;
    return this.#weights.delete(line);
  }

  end(): void {
    this.#ended = true;
    this.#wake();
  }

  /** Writes at the client's pace, and resolves when the queue has ended and is empty. */
  async pourInto(stream: LineStream, signal: AbortSignal): Promise<void> {
    for (;;) {
      for (const line of this.#weights.keys()) {
        signal.throwIfAborted();
        this.remove(line);
        stream.write(line);
        if (stream.congested) await stream.drained(signal);
      }
      if (this.#ended) return;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
  }
}
