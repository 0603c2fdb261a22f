import { Fifo } from '../base/fifo.js';
import type { Clock } from '../base/world.js';

const MAX_WINDOW_BYTES = 512 * 1024;
const MIN_WINDOW_BYTES = 16 * 1024;
/** How long bytes may wait in the kernel and the network. It is longer than an acknowledgement is ever delayed. */
const TARGET_QUEUEING_MS = 150;
/** An answer that takes this much longer than the round trip has met a queue: the link is the limit, not the window. */
const QUEUED_MS = 20;
/** With this much unacknowledged, the peer's window may be waiting, so the answer leaves at the end of the turn. */
export const ACK_SOON_BYTES = 4096;
const PROBE_EVERY_MS = 10_000;
const PROBE_BYTES = 4096;

interface Write {
  readonly endsAt: number;
  readonly atMs: number;
  readonly ackedBefore: number;
  readonly isProbe: boolean;
}

/** The acknowledgements of one round trip. */
interface Volley {
  readonly atMs: number;
  /** The middle of what was in flight before the first, and the window then. */
  readonly halfway: number;
  readonly windowBytes: number;
}

/**
 * How many unacknowledged bytes a link may have in the network. The rest waits in the fair queue, where what matters
 * more can pass it, so the window shrinks to what a thin link carries in a round trip and a little more.
 */
export class CreditWindow {
  sentBytes = 0;
  ackedBytes = 0;
  readonly #clock: Clock;
  readonly #writes = new Fifo<Write>();
  #windowBytes = MIN_WINDOW_BYTES;
  #roundTripMs = Number.POSITIVE_INFINITY;
  #volley: Volley = { atMs: Number.NEGATIVE_INFINITY, halfway: 0, windowBytes: 0 };
  #probedAtMs: number;
  #isDraining = false;
  #filledAtMs = Number.NEGATIVE_INFINITY;
  #queuedAtMs = Number.NEGATIVE_INFINITY;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#probedAtMs = clock.now();
  }

  get sizeBytes(): number {
    return this.#windowBytes;
  }

  get roomBytes(): number {
    const inFlight = this.sentBytes - this.ackedBytes;
    if (this.#isDraining && inFlight > 0) return 0;
    // Little goes with a probe: on a thin link the bytes' own time would pass for distance.
    if (this.#isDraining || this.#writes.first?.isProbe) return Math.max(0, PROBE_BYTES - inFlight);
    // A link that has just turned thin loses packets, and says nothing until TCP has repaired them.
    return Math.max(0, (this.#isOverdue ? MIN_WINDOW_BYTES : this.#windowBytes) - inFlight);
  }

  /** Used up, and met by no queue, so it will grow. That takes several round trips, which on a long link is a while. */
  get isOpening(): boolean {
    const isRecent = (atMs: number): boolean => this.#clock.now() - atMs < this.#targetMs;
    const mayGrow = this.#windowBytes < MAX_WINDOW_BYTES;
    return mayGrow && isRecent(this.#filledAtMs) && !isRecent(this.#queuedAtMs) && !this.#isOverdue;
  }

  get #isOverdue(): boolean {
    return this.#clock.now() - (this.#writes.first?.atMs ?? Number.POSITIVE_INFINITY) > this.#targetMs;
  }

  get #targetMs(): number {
    return this.#roundTripMs + TARGET_QUEUEING_MS;
  }

  sent(bytes: number): void {
    const isProbe = this.#isDraining && this.sentBytes === this.ackedBytes;
    if (isProbe) this.#isDraining = false;
    this.sentBytes += bytes;
    if (this.sentBytes - this.ackedBytes >= this.#windowBytes) this.#filledAtMs = this.#clock.now();
    this.#writes.push({ endsAt: this.sentBytes, atMs: this.#clock.now(), ackedBefore: this.ackedBytes, isProbe });
  }

  acknowledge(bytes: number): void {
    const inFlight = this.sentBytes - this.ackedBytes;
    this.ackedBytes = Math.min(Math.max(bytes, this.ackedBytes), this.sentBytes);
    let latest: Write | undefined;
    while (this.#writes.first && this.#writes.first.endsAt <= this.ackedBytes) {
      latest = this.#writes.shift() as Write;
      if (latest.isProbe) this.#roundTripMs = Number.POSITIVE_INFINITY;
    }
    if (latest) this.#adapt(latest, inFlight);
  }

  /** Of a small exchange. A link that starts out full would take its own queue for the distance. */
  noteRoundTrip(tookMs: number): void {
    this.#roundTripMs = Math.min(this.#roundTripMs, Math.max(tookMs, 1));
  }

  #adapt({ atMs, ackedBefore }: Write, wasInFlight: number): void {
    const nowMs = this.#clock.now();
    const tookMs = Math.max(nowMs - atMs, 1);
    this.noteRoundTrip(tookMs);
    const targetMs = this.#targetMs;
    const mayBeDelayed = wasInFlight - (this.sentBytes - this.ackedBytes) < ACK_SOON_BYTES;
    if (tookMs > (mayBeDelayed ? targetMs : this.#roundTripMs + QUEUED_MS)) this.#queuedAtMs = nowMs;
    if (nowMs - this.#volley.atMs > this.#roundTripMs) {
      this.#volley = { atMs: nowMs, halfway: this.sentBytes - wasInFlight / 2, windowBytes: this.#windowBytes };
    }
    // A queue drains bit by bit. What comes late but in one volley has met a stall, such as a retransmission.
    const { halfway, windowBytes } = this.#volley;
    if (tookMs > targetMs && this.ackedBytes > halfway && windowBytes > 2 * MIN_WINDOW_BYTES) {
      this.#windowBytes = Math.max(this.#windowBytes, windowBytes);
      return;
    }
    const fittingBytes = ((this.ackedBytes - ackedBefore) * targetMs) / tookMs;
    const now = this.#windowBytes;
    // A quick answer may be that of a link with little to do, so it never shrinks the window. Nor does it vouch for
    // more than twice what was under way: credit that is never used would all be spent when the link turns thin.
    const wanted =
      tookMs > targetMs
        ? Math.min(now, Math.max(fittingBytes, now / 4))
        : Math.max(now, Math.min(fittingBytes, 2 * wasInFlight));
    this.#windowBytes = Math.round(Math.min(Math.max(wanted, MIN_WINDOW_BYTES), MAX_WINDOW_BYTES));

    // A longer route looks like congestion, until the round trip is measured again on an empty link.
    if (tookMs > targetMs && this.#windowBytes === MIN_WINDOW_BYTES && nowMs - this.#probedAtMs > PROBE_EVERY_MS) {
      this.#isDraining = true;
      this.#probedAtMs = nowMs;
    }
  }
}
