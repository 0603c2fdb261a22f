// The daemon's side of streams that its clients write.
import { randomUUID } from 'node:crypto';
import type { CallOptions, Payload, Stream, StreamEnd, StreamOptions, WriteOptions } from '../agent/api.js';
import { BusyError, NotFoundError, StorageError, UnreachableError } from '../base/errors.js';
import { MINUTE_MS } from '../base/time.js';
import { payloadBytes } from '../cast/payload.js';
import { checkWrite } from '../cast/source/settings.js';
import type { Exchange } from './route.js';
import { tryToQueue } from './try-to-queue.js';

/** How long subscribers still have to take the rest of a stream whose client has gone. */
const ORPHAN_MS = MINUTE_MS;

export interface Write extends WriteOptions {
  readonly message: Payload;
}

export class ClientStreams {
  /** There is one for each open request to /v1/stream. */
  readonly #byToken = new Map<string, HeldStream>();

  /** Holds a stream open until it is closed, the client goes, or the agent stops. */
  async serve(topic: string, options: StreamOptions, { agent, stream: reply, stopped }: Exchange): Promise<void> {
    const stream = await agent.stream(topic, options);
    const held = new HeldStream(stream, options.feed);
    const token = randomUUID();
    this.#byToken.set(token, held);
    try {
      reply.write({
        type: 'opened',
        token,
        topic,
        layers: stream.layers,
        warnings: stream.warnings,
        ...held.placement,
      });
      const end = await Promise.race([held.closed, stopped()]);
      if (end instanceof Error) throw end;
      if (end) reply.write({ type: 'closed', ...end });
    } catch (error) {
      // Nobody is left to be told if it fails, and the stream has ended either way.
      stream.close({ timeout: ORPHAN_MS }).catch(() => {});
      throw error;
    } finally {
      this.#byToken.delete(token);
    }
  }

  get(token: string): HeldStream {
    const held = this.#byToken.get(token);
    if (held) return held;
    throw new NotFoundError('no stream has that token: it has been closed, or the request that opened it has ended');
  }
}

class HeldStream {
  readonly closed: Promise<StreamEnd | Error>;
  readonly #stream: Stream;
  readonly #feed: string | undefined;
  #markClosed: (end: StreamEnd | Error) => void = () => {};
  #nextSerial = 0;
  #isWriting = false;

  constructor(stream: Stream, feed: string | undefined) {
    this.#stream = stream;
    this.#feed = feed;
    this.closed = new Promise((resolve) => {
      this.#markClosed = resolve;
    });
  }

  /** For each reply about a logged stream, since its keepers change when one fails. */
  get placement(): { keepers?: string[] } {
    const { keepers } = this.#stream;
    return keepers.length > 0 ? { keepers } : {};
  }

  /** Holding the reply is how a fast client is slowed down. One that is refused, or waits in vain, has written nothing. */
  async write(writes: readonly Write[], call: CallOptions): Promise<void> {
    if (this.#isWriting) throw new BusyError('another write to this stream is waiting: send one at a time');
    this.#check(writes);
    this.#isWriting = true;
    try {
      await this.#stream.drained(call);
      for (const { message, ...options } of writes) {
        while (!tryToQueue(() => this.#stream.write(message, options))) await this.flush({ signal: call.signal });
        this.#nextSerial = (options.serial ?? this.#nextSerial) + 1;
      }
    } finally {
      this.#isWriting = false;
    }
  }

  flush(call: CallOptions): Promise<void> {
    return this.#stream.flush(call);
  }

  async close(call: CallOptions): Promise<StreamEnd> {
    try {
      const end = await this.#stream.close(call);
      this.#markClosed(end);
      return end;
    } catch (error) {
      // A stream that the log has not confirmed has ended all the same.
      if (error instanceof StorageError || error instanceof UnreachableError) this.#markClosed(error);
      throw error;
    }
  }

  #check(writes: readonly Write[]): void {
    const settings = { layers: this.#stream.layers, feed: this.#feed };
    let serial = this.#nextSerial;
    for (const write of writes) {
      payloadBytes(write.message);
      checkWrite(write, settings, serial);
      serial = (write.serial ?? serial) + 1;
    }
  }
}
