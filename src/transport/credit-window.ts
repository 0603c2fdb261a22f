import { Fifo } from '../base/fifo.js';
import type { Clock } from '../base/world.js';

export const MAX_WINDOW_BYTES = 512 * 1024;
const MIN_WINDOW_BYTES = 16 * 1024;
const FIRST_WINDOW_BYTES = 64 * 1024;
/** How long bytes may wait in the kernel and the network. It is longer than an acknowledgement is ever delayed. */
const TARGET_QUEUEING_MS = 150;
const PROBE_EVERY_MS = 10_000;

interface Write {
  readonly endsAt: number;
  readonly atMs: number;
  readonly ackedBefore: number;
  readonly isProbe: boolean;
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
  #windowBytes = FIRST_WINDOW_BYTES;
  #roundTripMs = Number.POSITIVE_INFINITY;
  #probedAtMs: number;
  #isDraining = false;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#probedAtMs = clock.now();
  }

  get roomBytes(): number {
    const inFlight = this.sentBytes - this.ackedBytes;
    return this.#isDraining && inFlight > 0 ? 0 : Math.max(0, this.#windowBytes - inFlight);
  }

  sent(bytes: number): void {
    const isProbe = this.#isDraining && this.sentBytes === this.ackedBytes;
    if (isProbe) this.#isDraining = false;
    this.sentBytes += bytes;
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
    if (latest) this.#adapt(latest, this.sentBytes - this.ackedBytes < inFlight / 2);
  }

  #adapt({ atMs, ackedBefore }: Write, isInOneGo: boolean): void {
    const nowMs = this.#clock.now();
    const tookMs = Math.max(nowMs - atMs, 1);
    this.#roundTripMs = Math.min(this.#roundTripMs, tookMs);
    const targetMs = this.#roundTripMs + TARGET_QUEUEING_MS;
    // A queue drains bit by bit. What comes late but all at once has met a stall, such as a retransmission.
    if (tookMs > targetMs && isInOneGo && this.#windowBytes > 2 * MIN_WINDOW_BYTES) return;
    const fittingBytes = ((this.ackedBytes - ackedBefore) * targetMs) / tookMs;
    const now = this.#windowBytes;
    // A quick answer may be that of a link with little to do, so it never shrinks the window.
    const wanted =
      tookMs > targetMs
        ? Math.min(now, Math.max(fittingBytes, now / 4))
        : Math.max(now, Math.min(fittingBytes, 2 * now));
    this.#windowBytes = Math.round(Math.min(Math.max(wanted, MIN_WINDOW_BYTES), MAX_WINDOW_BYTES));

    // A longer route looks like congestion, until the round trip is measured again on an empty link.
    if (tookMs > targetMs && this.#windowBytes === MIN_WINDOW_BYTES && nowMs - this.#probedAtMs > PROBE_EVERY_MS) {
      this.#isDraining = true;
      this.#probedAtMs = nowMs;
    }
  }
}
