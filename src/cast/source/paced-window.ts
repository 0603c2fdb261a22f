import { ClosedError } from '../../base/errors.js';
import { Fifo } from '../../base/fifo.js';
import { Deadline, detach, sleep } from '../../base/time.js';
import { type IsWanted, Waiters } from '../../base/waiters.js';
import type { Cancel, World } from '../../base/world.js';
import type { Missed } from '../../directory/context.js';
import { MESSAGE_OVERHEAD_BYTES } from '../inbox.js';
import type { Bundle } from './batch-builder.js';

const WINDOW_BYTES = 8 * 1024 * 1024;
/** What a batch costs in a queue beyond its bytes. */
const BATCH_OVERHEAD_BYTES = 1024;
/** A stream that is far from its window is confirmed only this often. */
const LAZY_CONFIRM_MS = 1000;
const ROUND_MS = 10_000;
const RETRY_MS = 100;

export interface PacedEvents {
  /** Sends the bundle. Returns what to call once every subscriber has it. */
  send(bundle: Bundle): () => void;
  /** Of all that has been sent. */
  confirm(deadline: Deadline): Promise<Missed>;
}

/** `pace: 'slowest'`: the source sends a window ahead of its slowest subscriber, and holds the rest. */
export class PacedWindow {
  heldBytes = 0;
  readonly #world: World;
  readonly #events: PacedEvents;
  readonly #held = new Fifo<Bundle>();
  #unconfirmed: (() => void)[] = [];
  /** Positions in the stream, in weighed bytes. */
  #written = 0;
  #sent = 0;
  #confirmed = 0;
  readonly #waiters = new Waiters();
  #isConfirming = false;
  #isStopped = false;
  #cancelLazy: Cancel | undefined;

  constructor(world: World, events: PacedEvents) {
    this.#world = world;
    this.#events = events;
  }

  add(bundle: Bundle): void {
    this.#held.push({ ...bundle, messages: Buffer.from(bundle.messages) });
    this.heldBytes += bundle.messages.length + BATCH_OVERHEAD_BYTES;
    this.#written += weightOf(bundle);
    this.#advance();
  }

  /** Resolves when nothing is held back. */
  drained(isWanted?: IsWanted): Promise<void> {
    return this.#when(() => this.heldBytes === 0, isWanted);
  }

  /** Resolves when every subscriber has what has been added so far. */
  confirmed(isWanted?: IsWanted): Promise<void> {
    const position = this.#written;
    return this.#when(() => this.#confirmed >= position, isWanted);
  }

  /** Waits no longer. What is held goes out, so that one stuck subscriber costs the others nothing. */
  stop(): void {
    this.#isStopped = true;
    this.#cancelLazy?.();
    for (let bundle = this.#held.shift(); bundle; bundle = this.#held.shift())
      this.#unconfirmed.push(this.#events.send(bundle));
    this.heldBytes = 0;
    this.#advance();
  }

  /** Lets go of what will never be confirmed. */
  release(): void {
    for (const release of this.#unconfirmed.splice(0)) release();
  }

  #when(isMet: () => boolean, isWanted: IsWanted | undefined): Promise<void> {
    const met = this.#waiters.until(isMet, isWanted);
    this.#serveWaiters();
    return met;
  }

  #advance(): void {
    while (this.#held.first && this.#sent - this.#confirmed < WINDOW_BYTES) {
      const bundle = this.#held.shift() as Bundle;
      this.heldBytes -= bundle.messages.length + BATCH_OVERHEAD_BYTES;
      this.#sent += weightOf(bundle);
      this.#unconfirmed.push(this.#events.send(bundle));
    }
    this.#waiters.review();
    this.#serveWaiters();
  }

  /** Whoever still waits is turned away if the stream has stopped, and otherwise hurries the next confirmation. */
  #serveWaiters(): void {
    if (this.#isStopped)
      this.#waiters.fail(new ClosedError('the stream was closed before every subscriber had caught up'));
    if (this.#isStopped || this.#isConfirming || this.#sent === this.#confirmed) return;
    if (this.#waiters.size > 0 || this.#sent - this.#confirmed >= WINDOW_BYTES / 4) this.#confirmNow();
    else this.#cancelLazy ??= this.#world.clock.after(LAZY_CONFIRM_MS, () => this.#confirmNow());
  }

  #confirmNow(): void {
    this.#cancelLazy?.();
    this.#cancelLazy = undefined;
    this.#isConfirming = true;
    detach(this.#world.log, this.#confirm());
  }

  /** A subscriber that does not answer is waited for until it is declared failed, which takes it off the tree. */
  async #confirm(): Promise<void> {
    const { clock } = this.#world;
    const [position, count] = [this.#sent, this.#unconfirmed.length];
    const missed = await this.#events.confirm(new Deadline(clock, ROUND_MS));
    if (missed.length > 0) {
      await sleep(clock, RETRY_MS);
    } else {
      this.#confirmed = position;
      for (const release of this.#unconfirmed.splice(0, count)) release();
    }
    this.#isConfirming = false;
    this.#advance();
  }
}

function weightOf({ messages, count }: Bundle): number {
  return messages.length + count * MESSAGE_OVERHEAD_BYTES + BATCH_OVERHEAD_BYTES;
}
