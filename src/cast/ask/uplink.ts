import * as v from 'valibot';
import type { Deadline } from '../../base/time.js';
import type { Cancel, Clock } from '../../base/world.js';
import type { Link } from '../../transport/link.js';
import { defineMethod, type Method } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';
import { MAX_PAGE_REPLIES, packReplies, type SignedReply, WIRE_REPLIES, type WireReplies } from './signed-reply.js';

/** Replies that come within this time travel together, and as a rule with the tally. */
const GATHER_MS = 100;
const PAGE_BYTES = 1024 * 1024;
/** The tally goes on the control lane, where bulk would hold up gossip. */
const LAST_PAGE_BYTES = 64 * 1024;
const MAX_HELD_BYTES = 4 * 1024 * 1024;
/** Room that a child has not used by then is given to the next: the child may have died. */
const GRANT_MS = 5000;
const REPLY_OVERHEAD_BYTES = PAGE_BYTES / MAX_PAGE_REPLIES;

/** Answered when the caller of an `ask` that is still open has room for another page. */
export const ROOM: Method<{ ticket: number; bytes: number }, null> = defineMethod({
  name: 'room',
  lane: 'control',
  request: v.object({ ticket: shapes.natural, bytes: v.pipe(shapes.natural, v.maxValue(MAX_HELD_BYTES)) }),
  reply: v.null(),
});

export const REPLIES: Method<{ ticket: number; replies: WireReplies }, null> = defineMethod({
  name: 'replies',
  lane: 'data',
  request: v.object({ ticket: shapes.natural, replies: WIRE_REPLIES }),
  reply: v.null(),
});

/** Where the replies to one request go from this agent. */
export interface ReplySink {
  /** Resolves when there is room, with the function that gives it back. */
  reserve(bytes: number): Promise<Cancel>;
  add(replies: readonly SignedReply[]): void;
}

/** Passes replies toward the asker as they come, one page at a time, so that a slow link holds back those below it. */
export class Uplink implements ReplySink {
  readonly #clock: Clock;
  readonly #link: Link;
  readonly #ticket: number;
  readonly #deadline: Deadline;
  readonly #held: SignedReply[] = [];
  /** At most one for each child. */
  readonly #applicants: { readonly bytes: number; readonly grant: (giveBack: Cancel) => void }[] = [];
  #heldBytes = 0;
  #grantedBytes = 0;
  #cancelGathering: Cancel | undefined;
  #sending: Promise<void> | undefined;
  #isEnding = false;

  constructor(clock: Clock, link: Link, ticket: number, deadline: Deadline) {
    this.#clock = clock;
    this.#link = link;
    this.#ticket = ticket;
    this.#deadline = deadline;
  }

  reserve(bytes: number): Promise<Cancel> {
    return new Promise((grant) => {
      this.#applicants.push({ bytes, grant });
      this.#grantRoom();
    });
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
    const ticket = this.#ticket;
    const request = () => ({ ticket, replies: packReplies(this.#held.slice(0, count), this.#link) });
    const room = await this.#link.call(ROOM, () => ({ ticket, bytes }), { timeoutMs: this.#deadline.remainingMs });
    if (room) await this.#link.call(REPLIES, request, { timeoutMs: this.#deadline.remainingMs, bytes });
    this.#held.splice(0, count);
    this.#heldBytes -= bytes;
    this.#grantRoom();
  }

  #grantRoom(): void {
    while (this.#heldBytes + this.#grantedBytes < MAX_HELD_BYTES) {
      const applicant = this.#applicants.shift();
      if (!applicant) return;
      let { bytes } = applicant;
      const giveBack = (): void => {
        cancelTimer();
        this.#grantedBytes -= bytes;
        bytes = 0;
        this.#grantRoom();
      };
      const cancelTimer = this.#clock.after(GRANT_MS, giveBack);
      this.#grantedBytes += bytes;
      applicant.grant(giveBack);
    }
  }
}

function weightOf({ body }: SignedReply): number {
  return body.length + REPLY_OVERHEAD_BYTES;
}
