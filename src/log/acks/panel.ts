import { isWithin } from '../../base/path.js';
import { MAX_SPANS, type Span, SpanSet } from '../../transport/stream/spans.js';
import { WANTED_ACKERS } from './estimates.js';

/** Fewer sites than this are served as cheaply by unicast. */
export const MANY_SITES = 4;
const MAX_ACKERS = 2 * WANTED_ACKERS;
/** A packet is timed no longer, so that a dead acker does not stop the clock. */
const MAX_TIMED_MS = 2000;

interface Seat {
  /** The zone by which the stream leaves the source on its way to this acker. */
  readonly hop: string;
  readonly had: SpanSet;
  /** It has fallen silent, and has not been in time for a packet since. It may be dead, or behind a congested link. */
  isLate: boolean;
}

/** The designated ackers of one epoch, and what they have acknowledged. */
export class Panel {
  readonly epoch: number;
  readonly #source: string;
  readonly #probability: number;
  readonly #seats = new Map<string, Seat>();
  #timed: { readonly span: Span; readonly atMs: number; readonly awaited: Set<Seat>; lastMs?: number } | undefined;

  constructor(source: string, epoch: number, probability: number) {
    this.#source = source;
    this.epoch = epoch;
    this.#probability = probability;
  }

  /** Whether its ackers stand for enough sites ever to call for a multicast. */
  get isQuorate(): boolean {
    return this.#isMany(this.#seats.size);
  }

  /** The zones by which the stream leaves the source for its ackers. */
  get hops(): string[] {
    return Array.from(this.#seats.values(), ({ hop }) => hop);
  }

  /** Returns false if there is no seat left. */
  admit(path: string): boolean {
    if (this.#seats.size >= MAX_ACKERS) return false;
    this.#seats.set(path, { hop: hopToward(path, this.#source), had: new SpanSet(MAX_SPANS), isLate: false });
    return true;
  }

  /** Null resigns. */
  acknowledge(path: string, spans: readonly Span[] | null, nowMs: number): void {
    const seat = this.#seats.get(path);
    if (!seat) return;
    if (!spans) this.#seats.delete(path);
    for (const [, from, to] of spans ?? []) if (from < to) seat.had.add([0, from, to]);
    const timed = this.#timed;
    if (!timed || !reaches(seat, timed.span) || !timed.awaited.delete(seat)) return;
    // If the acker was not given the packet, this would measure the pause until a later one.
    if (seat.had.has(timed.span)) timed.lastMs = nowMs - timed.atMs;
  }

  /** Times one packet at a time, as TCP does. Returns how long the last acknowledgement of the one before took. */
  time(span: Span, nowMs: number): number | undefined {
    const timed = this.#timed;
    if (timed && timed.awaited.size > 0 && nowMs - timed.atMs < MAX_TIMED_MS) return undefined;
    this.#timed = { span, atMs: nowMs, awaited: new Set(this.#seats.values()) };
    return timed?.lastMs;
  }

  /** Once for each packet, when its wait is over: whether a multicast would bring it to many sites (§2.3.2). */
  judge(span: Span, wasLeftOut: (hop: string) => boolean): boolean {
    const missing: Seat[] = [];
    const served = new Set<string>();
    for (const seat of this.#seats.values()) {
      if (seat.had.has(span)) {
        served.add(seat.hop);
        seat.isLate = false;
      } else if (!seat.isLate && !wasLeftOut(seat.hop)) {
        missing.push(seat);
        seat.isLate = !reaches(seat, span);
      }
    }
    // A multicast stops at a router that has had the packet, so it does nothing for a loss below one.
    return this.#isMany(missing.filter(({ hop }) => !served.has(hop)).length);
  }

  #isMany(ackers: number): boolean {
    return ackers / this.#probability >= MANY_SITES;
  }
}

function reaches({ had }: Seat, [, , end]: Span): boolean {
  return had.latest.some(([, , to]) => to >= end);
}

/** The widest zone of `path` that `source` is not in. */
function hopToward(path: string, source: string): string {
  let hop = '';
  for (const name of path.split('/').slice(1)) {
    hop += `/${name}`;
    if (!isWithin(source, hop)) break;
  }
  return hop;
}
