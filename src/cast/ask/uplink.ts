import * as v from 'valibot';
import { type Deadline, sleep } from '../../base/time.js';
import type { Cancel, Clock } from '../../base/world.js';
import type { Link } from '../../transport/link.js';
import { defineMethod, type Method } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';
import { MAX_PAGE_REPLIES, packReplies, type SignedReply, WIRE_REPLIES, type WireReplies } from './signed-reply.js';

/** Replies that come within this time travel together, and as a rule with the tally. */
const GATHER_MS = 100;
const RETRY_MS = 20;
const PAGE_BYTES = 1024 * 1024;
/** The tally goes on the control lane, where bulk would hold up gossip. */
const LAST_PAGE_BYTES = 64 * 1024;
const MAX_HELD_BYTES = 4 * 1024 * 1024;
const REPLY_OVERHEAD_BYTES = PAGE_BYTES / MAX_PAGE_REPLIES;

/** Hands a page of replies to the caller of an `ask` that is still open. False means: no room yet, try again. */
export const REPLIES: Method<{ ticket: number; replies: WireReplies }, boolean> = defineMethod({
  name: 'replies',
  lane: 'data',
  request: v.object({ ticket: shapes.natural, replies: WIRE_REPLIES }),
  reply: v.boolean(),
});

/** Where the replies to one request go from this agent. */
export interface ReplySink {
  readonly isFull: boolean;
  add(replies: readonly SignedReply[]): void;
}

/** Passes replies toward the asker as they come, one page at a time, so that a slow link holds back those below it. */
export class Uplink implements ReplySink {
  readonly #clock: Clock;
  readonly #link: Link;
  readonly #ticket: number;
  readonly #deadline: Deadline;
  readonly #held: SignedReply[] = [];
  #heldBytes = 0;
  #cancelGathering: Cancel | undefined;
  #sending: Promise<void> | undefined;
  #isEnding = false;

  constructor(clock: Clock, link: Link, ticket: number, deadline: Deadline) {
    this.#clock = clock;
    this.#link = link;
    this.#ticket = ticket;
    this.#deadline = deadline;
  }

  get isFull(): boolean {
    return this.#heldBytes >= MAX_HELD_BYTES;
  }

  add(replies: readonly SignedReply[]): void {
    for (const reply of replies) {
      this.#held.push(reply);
      this.#heldBytes += weightOf(reply);
    }
    if (this.#heldBytes >= PAGE_BYTES) void this.#send();
    else if (replies.length > 0) this.#cancelGathering ??= this.#clock.after(GATHER_MS, () => void this.#send());
  }

  /** Returns the last few replies, which go with the tally. */
  async end(): Promise<WireReplies> {
    this.#isEnding = true;
    await this.#send();
    return packReplies(this.#held, this.#link);
  }

  #send(): Promise<void> {
    this.#cancelGathering?.();
    this.#cancelGathering = undefined;
    this.#sending = (this.#sending ?? Promise.resolve()).then(async () => {
      while (this.#heldBytes > (this.#isEnding ? LAST_PAGE_BYTES : 0)) await this.#sendPage();
    });
    return this.#sending;
  }

  /** A page that cannot be sent is dropped: its hosts keep their replies, and the asker names those that it lacks. */
  async #sendPage(): Promise<void> {
    let [count, bytes] = [0, 0];
    while (count < this.#held.length && bytes < PAGE_BYTES) bytes += weightOf(this.#held[count++] as SignedReply);
    const request = () => ({ ticket: this.#ticket, replies: packReplies(this.#held.slice(0, count), this.#link) });
    for (let waitMs = RETRY_MS; ; waitMs = Math.min(2 * waitMs, 10 * RETRY_MS)) {
      const taken = await this.#link.call(REPLIES, request, { timeoutMs: this.#deadline.remainingMs, bytes });
      if (taken?.body !== false) break;
      await sleep(this.#clock, waitMs);
    }
    this.#held.splice(0, count);
    this.#heldBytes -= bytes;
  }
}

function weightOf({ body }: SignedReply): number {
  return body.length + REPLY_OVERHEAD_BYTES;
}
