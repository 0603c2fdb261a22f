import type { HeldBytes } from './held-bytes.js';
import type { Random } from './random.js';
import type { Route } from './route.js';
import type { Scheduler } from './scheduler.js';
import type { Trace } from './trace.js';

/** A TLS record, or a step in opening or closing the connection. */
export type Segment = HeldBytes | 'syn' | 'syn-ack' | 'client-hello' | 'server-hello' | 'finished' | 'reset';

/** What pipes need of the network that they run through. */
export interface Medium {
  readonly scheduler: Scheduler;
  readonly random: Random;
  readonly trace: Trace;
  /** Shown all that a program writes to a connection. */
  readonly tap?: ((route: Route, bytes: Buffer) => void) | undefined;
  isCut(route: Route): boolean;
}

export interface PipeEnds {
  /** Returns false if the receiver is not reading: it then calls `deliver` when it is. */
  arrive(segment: Segment): boolean;
  /** The sender's kernel has given up, and has dropped all that was queued. */
  timedOut(): void;
}

interface Queued {
  readonly segment: Segment;
  readonly powerCuts: number;
  dueMs: number;
  retries: number;
  next: Queued | undefined;
}

// Retransmission as Linux does it by default.
const MIN_RETRY_MS = 200;
const SYN_RETRY_MS = 1000;
const MAX_RETRY_MS = 120_000;
const MAX_RETRIES = 15;
const MAX_SYN_RETRIES = 6;
const PACKET_BYTES = 1400;
/** A program that gets this far ahead of the network has a queue with no bound. */
const MAX_QUEUED_BYTES = 256 * 1024 * 1024;

/** One direction of a TCP connection: segments arrive in order, late rather than never, until it times out. */
export class Pipe {
  readonly #medium: Medium;
  readonly #route: Route;
  /** The address that the receiver had when the connection was made. */
  readonly #address: string;
  readonly #ends: PipeEnds;
  #head: Queued | undefined;
  #tail: Queued | undefined;
  #queuedBytes = 0;

  constructor(medium: Medium, route: Route, address: string, ends: PipeEnds) {
    this.#medium = medium;
    this.#route = route;
    this.#address = address;
    this.#ends = ends;
  }

  /** Sent, and not yet read at the other end. */
  get queuedBytes(): number {
    return this.#queuedBytes;
  }

  get idle(): boolean {
    return this.#head === undefined;
  }

  /** `jitter` is a share of the route's. */
  send(segment: Segment, jitter: number = this.#medium.random()): void {
    const { scheduler } = this.#medium;
    const { from, shape } = this.#route;
    const bytes = sizeOf(segment);
    const dueMs = this.#route.reserve(scheduler.nowMs, bytes) + shape.delayMs + jitter * shape.jitterMs;
    const queued: Queued = { segment, powerCuts: from.powerCuts, dueMs, retries: 0, next: undefined };
    if (this.#isLost(Math.ceil(bytes / PACKET_BYTES) || 1)) queued.dueMs += this.#backOff(queued);
    this.#queuedBytes += bytes;
    if (this.#queuedBytes > MAX_QUEUED_BYTES) {
      scheduler.fail(new Error(`${from.address} has written ${this.#queuedBytes} bytes that its peer has not read`));
    }
    const tail = this.#tail;
    this.#tail = queued;
    if (tail) {
      tail.next = queued;
    } else {
      this.#head = queued;
      this.#awaitHead();
    }
  }

  /** Drops what lies beyond the first `bytes`. */
  truncate(bytes: number): void {
    let last = this.#head;
    if (!last) return;
    this.#queuedBytes = sizeOf(last.segment);
    while (last.next && this.#queuedBytes + sizeOf(last.next.segment) <= bytes) {
      last = last.next;
      this.#queuedBytes += sizeOf(last.segment);
    }
    last.next = undefined;
    this.#tail = last;
  }

  /** Offers the receiver the first segment, which has reached its machine. */
  deliver(): void {
    const { segment } = this.#head as Queued;
    if (!this.#ends.arrive(segment)) return;
    const { from, to } = this.#route;
    to.receivedBytes += sizeOf(segment);
    this.#medium.trace.record(this.#medium.scheduler.nowMs, from.id, to.id, sizeOf(segment));
    this.#dropHead();
  }

  #awaitHead(): void {
    const { scheduler } = this.#medium;
    if (this.#head) scheduler.after(this.#head.dueMs - scheduler.nowMs, () => this.#attempt());
  }

  #attempt(): void {
    const head = this.#head as Queued;
    if (head.powerCuts !== this.#route.from.powerCuts) {
      this.#dropHead();
    } else if (this.#getsThrough(head)) {
      this.deliver();
    } else if (head.retries < (head.segment === 'syn' ? MAX_SYN_RETRIES : MAX_RETRIES)) {
      this.#medium.scheduler.after(this.#backOff(head), () => this.#attempt());
    } else {
      this.#medium.scheduler.after(this.#backOff(head), () => this.#giveUp());
    }
  }

  #getsThrough({ retries }: Queued): boolean {
    const { to } = this.#route;
    if (!to.powered || to.address !== this.#address || this.#medium.isCut(this.#route)) return false;
    // The first try had its chance of loss when it was sent, so that losses in a burst are repaired side by side.
    return retries === 0 || !this.#isLost(1);
  }

  #isLost(packets: number): boolean {
    const { loss } = this.#route.shape;
    return loss > 0 && this.#medium.random() >= (1 - loss) ** packets;
  }

  #backOff(queued: Queued): number {
    const firstMs = queued.segment === 'syn' ? SYN_RETRY_MS : MIN_RETRY_MS + 2 * this.#route.shape.delayMs;
    return Math.min(firstMs * 2 ** queued.retries++, MAX_RETRY_MS);
  }

  #dropHead(): void {
    const head = this.#head as Queued;
    this.#queuedBytes -= sizeOf(head.segment);
    this.#head = head.next;
    if (!head.next) this.#tail = undefined;
    this.#awaitHead();
  }

  #giveUp(): void {
    this.#head = this.#tail = undefined;
    this.#queuedBytes = 0;
    this.#ends.timedOut();
  }
}

function sizeOf(segment: Segment): number {
  return typeof segment === 'string' ? 0 : segment.length;
}
