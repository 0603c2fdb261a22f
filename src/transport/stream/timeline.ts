import type { Vector } from './place.js';

const MAX_MARKS = 32;
const MARK_EVERY_MS = 1000;

/** Where a stream stood at moments of its past, more coarsely the longer ago. */
export class Timeline {
  #marks: { readonly atMs: number; readonly vector: Vector }[] = [];

  /** `vector` is where the stream stood just before `atMs`. */
  mark(atMs: number, vector: () => Vector): void {
    const last = this.#marks.at(-1);
    if (last && atMs - last.atMs < MARK_EVERY_MS) return;
    if (this.#marks.push({ atMs, vector: vector() }) <= MAX_MARKS) return;
    this.#marks = this.#marks.filter((_, at) => at >= MAX_MARKS / 2 || at % 2 === 0);
  }

  /** It errs early, so that a gap is overstated rather than hidden. */
  vectorAt(atMs: number): Vector | undefined {
    return (this.#marks.findLast((mark) => mark.atMs <= atMs) ?? this.#marks[0])?.vector;
  }
}
