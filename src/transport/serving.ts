import { reportBug } from '../base/time.js';
import { MAX_CHUNK_BYTES } from '../wire/chunks.js';
import { MalformedError } from '../wire/codec.js';
import { type Frame, FrameKind } from '../wire/frames.js';
import type { Standing } from './fair-queue.js';
import type { Link, LinkOwner, Received } from './link.js';

/** In each direction of a link. */
export const MAX_OPEN_CALLS = 16_384;

/** Requests and replies share a link with its streams as one more flow. */
export const AMONG_CALLS: Standing = { flow: '', rank: 0, mayShed: false, maxWaitMs: Number.POSITIVE_INFINITY };

/** Returning undefined declines the call. */
export type Handler<Request, Reply> = (call: Received<Request>) => Reply | undefined | Promise<Reply | undefined>;

export interface Service {
  readonly hasBulkyReply: boolean;
  readonly handle: Handler<unknown, unknown>;
}

/** Answers the calls that come by one link. Each gets a reply or is declined, whatever its handler does. */
export class Serving {
  openCalls = 0;
  readonly #owner: LinkOwner;
  readonly #link: Link;

  constructor(owner: LinkOwner, link: Link) {
    this.#owner = owner;
    this.#link = link;
  }

  serve({ id, method, body }: Frame, lateMs: number): void {
    const { channel } = this.#link;
    // What is only told cannot be declined, so it has room that calls cannot take.
    const limit = id === 0 ? 2 * MAX_OPEN_CALLS : MAX_OPEN_CALLS;
    const service = this.openCalls < limit ? this.#owner.serviceFor(method) : undefined;
    const respond = (reply: unknown): void => {
      if (reply !== undefined && service?.hasBulkyReply && this.#respondInBulk(id, reply)) return;
      const kind = reply === undefined ? FrameKind.decline : FrameKind.reply;
      if (id !== 0) channel.sendControl({ kind, id, body: reply });
    };
    const fail = (error: unknown): void => {
      if (error instanceof MalformedError) channel.refuseMalformed(error);
      else reportBug(this.#owner.world.log, error);
      respond(undefined);
    };
    try {
      const reply = service?.handle({ body, link: this.#link, lateMs });
      if (reply instanceof Promise) {
        this.openCalls++;
        void reply
          .then(respond)
          .catch(fail)
          .finally(() => this.openCalls--);
      } else {
        respond(reply);
      }
    } catch (error) {
      fail(error);
    }
  }

  /** Returns false if the reply is short enough for the control lane. */
  #respondInBulk(id: number, body: unknown): boolean {
    const { channel } = this.#link;
    const frame = channel.encode({ kind: FrameKind.reply, id, body });
    if (frame.length <= MAX_CHUNK_BYTES) return false;
    channel.sendData({
      bytes: frame.length,
      standing: AMONG_CALLS,
      packet: undefined,
      isWanted: () => true,
      encode: () => [frame],
      taken: () => {},
      drop: () => channel.sendControl({ kind: FrameKind.decline, id }),
    });
    return true;
  }
}
