import { firstPast } from '../../base/search.js';

/** A stretch of indexes whose fate is known. With no `item` there is nothing to deliver: it was skipped, or is `lost`. */
export interface Piece<T> {
  readonly from: number;
  readonly to: number;
  readonly item?: T | undefined;
  readonly isLost?: boolean;
  /** What holding it costs. */
  readonly bytes?: number;
}

export type Range = readonly [from: number, to: number];

const PIECE_OVERHEAD_BYTES = 128;
const COMPACT_AT = 256;

/** One sequence as it is put together again: what has been passed, what is held, and since when each hole is known. */
export class Track<T> {
  /** Everything before this has been passed. */
  next: number;
  /** The source has got at least this far. */
  known: number;
  heldBytes = 0;
  /** In order, from `#head` on. */
  #held: Piece<T>[] = [];
  #head = 0;
  #heldCount = 0;
  /** When each stretch with a hole in it became known, oldest first. */
  #exposures: { to: number; readonly atMs: number }[] = [];

  constructor(start: number) {
    this.next = start;
    this.known = start;
  }

  get hasHoles(): boolean {
    return this.next + this.#heldCount < this.known;
  }

  /** The piece whose turn it is, if it is here. */
  get ready(): Piece<T> | undefined {
    const piece = this.#held[this.#head];
    return piece?.from === this.next ? piece : undefined;
  }

  /** The parts of a range that are neither passed nor held. */
  holes(start: number, end: number, limit = Number.POSITIVE_INFINITY): Range[] {
    const holes: Range[] = [];
    let from = Math.max(start, this.next);
    for (let at = firstPast(this.#held, ({ to }) => to > from, this.#head); from < end && holes.length < limit; at++) {
      const piece = this.#held[at] ?? { from: end, to: end };
      if (piece.from > from) holes.push([from, Math.min(piece.from, end)]);
      from = piece.to;
    }
    return holes;
  }

  /** Fills whichever holes the piece covers. */
  add(piece: Piece<T>): void {
    for (const [from, to] of this.holes(piece.from, piece.to)) {
      const at = firstPast(this.#held, (other) => other.to > from, this.#head);
      this.#held.splice(at, 0, from === piece.from && to === piece.to ? piece : { ...piece, from, to });
      this.#heldCount += to - from;
      this.heldBytes += (piece.bytes ?? 0) + PIECE_OVERHEAD_BYTES;
    }
  }

  /** Call it after `add`, with at least the end of each piece. */
  expose(known: number, nowMs: number): void {
    if (known <= this.known) return;
    const hasNewHole = this.holes(this.known, known, 1).length > 0;
    this.known = known;
    if (!hasNewHole) return;
    const last = this.#exposures.at(-1);
    if (last?.atMs === nowMs) last.to = known;
    else this.#exposures.push({ to: known, atMs: nowMs });
  }

  /** The holes that were known of by `atMs`. */
  holesSince(atMs: number, limit?: number): Range[] {
    const end = this.#exposures.findLast((exposure) => exposure.atMs <= atMs)?.to;
    return end === undefined || !this.hasHoles ? [] : this.holes(this.next, end, limit);
  }

  /** Passes the piece that is `ready`. */
  pass(): Piece<T> {
    const piece = this.#held[this.#head] as Piece<T>;
    delete this.#held[this.#head++];
    if (this.#head === this.#held.length || (this.#head >= COMPACT_AT && this.#head * 2 > this.#held.length)) {
      [this.#held, this.#head] = [this.#held.slice(this.#head), 0];
    }
    this.next = piece.to;
    this.#heldCount -= piece.to - piece.from;
    this.heldBytes -= (piece.bytes ?? 0) + PIECE_OVERHEAD_BYTES;
    while ((this.#exposures[0]?.to ?? Number.POSITIVE_INFINITY) <= this.next) this.#exposures.shift();
    return piece;
  }
}
