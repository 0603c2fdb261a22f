import { UsageError } from '../../base/errors.js';
import { Fifo } from '../../base/fifo.js';

/** How far a writer may be ahead of the program that reads. Nothing in between ever holds more. */
export const WINDOW_BYTES = 2 * 1024 * 1024;

/** All that one end of a connection can say to the other. */
export interface End {
  data(bytes: Uint8Array): void;
  /** No more data follows. */
  eof(): void;
  /** How many bytes its program has read in all. As in TCP, the end of the data counts as one more. */
  read(count: number): void;
  /** Without an error, each program has read all that the other wrote. */
  close(error?: Error): void;
}

/** A connection as one of its ends holds it: what is said to it reaches the other end. */
export interface Conduit extends End {
  close(error: Error): void;
  /** What the other end says waits until this is called. */
  attach(listener: End): void;
}

/** Joins two ends within an agent, and holds both to the rules. `defer` keeps two programs from hogging the event loop. */
export function pipe(defer: (task: () => void) => void = (task) => task()): [Side, Side] {
  const [a, b] = [new Side(defer), new Side(defer)];
  [a.other, b.other] = [b, a];
  return [a, b];
}

export class Side implements Conduit {
  other!: Side;
  onClosed: () => void = () => {};
  readonly #defer: (task: () => void) => void;
  readonly #inbox = new Fifo<(listener: End) => void>();
  #listener: End | undefined;
  #written = 0;
  #hasEnded = false;
  #read = 0;
  #isClosed = false;
  #isDelivering = false;

  constructor(defer: (task: () => void) => void) {
    this.#defer = defer;
  }

  attach(listener: End): void {
    this.#listener = listener;
    this.#deliver();
  }

  data(bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    this.#written += bytes.length;
    if (this.#hasEnded) this.close(new UsageError('data was written after the end'));
    else if (this.#written > this.other.#read + WINDOW_BYTES) {
      this.close(new UsageError(`a writer may be at most ${WINDOW_BYTES} bytes ahead of what has been read`));
    } else this.#say((listener) => listener.data(bytes));
  }

  eof(): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#written++;
    this.#say((listener) => listener.eof());
  }

  read(count: number): void {
    if (count > this.other.#written) this.close(new UsageError('more was read than had been written'));
    if (count <= this.#read) return;
    this.#read = count;
    this.#say((listener) => listener.read(count));
    if (this.#isAllRead && this.other.#isAllRead) this.#closeBoth(undefined);
  }

  close(error: Error): void {
    this.#closeBoth(error);
  }

  get #isAllRead(): boolean {
    return this.#hasEnded && this.other.#read === this.#written;
  }

  #say(signal: (listener: End) => void): void {
    const { other } = this;
    if (this.#isClosed) return;
    other.#inbox.push(signal);
    if (other.#inbox.size === 1) this.#defer(() => other.#deliver());
  }

  /** Never deferred: the agent's clock may have stopped. */
  #closeBoth(error: Error | undefined): void {
    if (this.#isClosed) return;
    const sides = [this, this.other];
    for (const side of sides) {
      side.#isClosed = true;
      side.#inbox.push((listener) => listener.close(error));
    }
    for (const side of sides) {
      side.#deliver();
      side.onClosed();
    }
  }

  #deliver(): void {
    if (!this.#listener || this.#isDelivering) return;
    this.#isDelivering = true;
    try {
      while (this.#inbox.size > 0) this.#inbox.shift()?.(this.#listener);
    } finally {
      this.#isDelivering = false;
    }
  }
}
