// biome-ignore lint/style/noRestrictedImports: a Duplex is only a buffer with events, and does no I/O.
import { Duplex } from 'node:stream';
import { ResetError } from '../base/errors.js';
import { PAGE_BYTES, Pages } from '../transport/unicast/pages.js';
import { type Conduit, WINDOW_BYTES } from '../transport/unicast/pipe.js';
import type { Connection } from './types/unicast.js';

const REPORT_EVERY_BYTES = WINDOW_BYTES / 8;

type Done = (error?: Error | null) => void;

/** A program's end of a connection. It keeps the window itself, so it is the same in an agent and behind its socket. */
export class DuplexConnection extends Duplex implements Connection {
  readonly peer: string;
  readonly port: string;
  readonly #conduit: Conduit;
  readonly #arrived = new Pages();
  #handedOver = 0;
  #reported = 0;
  #isWanted = false;
  #isEofWaiting = false;
  #written = 0;
  #readByPeer = 0;
  /** The write that waits for room in the window. */
  #writing: { rest: Uint8Array; readonly done: Done } | undefined;
  #finishing: Done | undefined;
  #isComplete = false;

  constructor(peer: string, port: string, conduit: Conduit) {
    // With `autoDestroy`, a `for await` that reaches the end would take the other direction down with it.
    super({ autoDestroy: false });
    this.peer = peer;
    this.port = port;
    this.#conduit = conduit;
    // Another host must not be able to crash a program that has no listener.
    this.on('error', () => {});
    this.on('end', () => conduit.read(this.#handedOver + 1));
    for (const event of ['end', 'finish']) this.on(event, () => queueMicrotask(() => this.#closeIfDone()));
    conduit.attach({
      data: (bytes) => {
        this.#arrived.append(bytes);
        this.#handOver();
      },
      eof: () => {
        this.#isEofWaiting = true;
        this.#handOver();
      },
      read: (count) => {
        this.#readByPeer = count;
        this.#writeWhatFits();
        if (count > this.#written) this.#finishing?.();
      },
      close: (error) => {
        this.#isComplete = !error;
        if (error) this.destroy(error);
        else this.#closeIfDone();
      },
    });
  }

  override _read(): void {
    this.#isWanted = true;
    this.#handOver();
  }

  override _write(chunk: Buffer, _encoding: string, done: Done): void {
    this.#writing = { rest: chunk, done };
    this.#writeWhatFits();
  }

  override _final(done: Done): void {
    this.#finishing = done;
    this.#conduit.eof();
  }

  override _destroy(error: Error | null, done: Done): void {
    const reset = new ResetError('the connection was reset: a program closed it before the end');
    this.#conduit.close(reset);
    const writing = this.#writing;
    this.#writing = undefined;
    writing?.done(error ?? reset);
    done(error);
  }

  #handOver(): void {
    while (this.#isWanted && this.#handedOver < this.#arrived.end) {
      const bytes = this.#arrived.read(this.#handedOver);
      this.#handedOver += bytes.length;
      this.#arrived.release(this.#handedOver);
      this.#isWanted = false;
      if (this.push(bytes)) this.#isWanted = true;
    }
    if (this.#handedOver - this.#reported >= REPORT_EVERY_BYTES) {
      this.#reported = this.#handedOver;
      this.#conduit.read(this.#reported);
    }
    if (!this.#isEofWaiting || this.#handedOver < this.#arrived.end) return;
    this.#isEofWaiting = false;
    this.push(null);
    // As a socket does, it ends by itself if there is nothing to read.
    this.read(0);
  }

  #writeWhatFits(): void {
    while (this.#writing) {
      const writing = this.#writing;
      const room = Math.min(this.#readByPeer + WINDOW_BYTES - this.#written, PAGE_BYTES);
      if (writing.rest.length === 0) {
        this.#writing = undefined;
        writing.done();
      } else if (room > 0) {
        // A copy, because the writer may use its buffer again as soon as it is told.
        const part = Buffer.from(writing.rest.subarray(0, room));
        writing.rest = writing.rest.subarray(room);
        this.#written += part.length;
        this.#conduit.data(part);
      } else return;
    }
  }

  #closeIfDone(): void {
    if (this.#isComplete && this.readableEnded && this.writableFinished) this.destroy();
  }
}
