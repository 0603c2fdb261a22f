import type { Vector } from './place.js';

const MAX_MARKS = 32;

interface Mark {
  readonly atMs: number;
  /** With all that was published by then. */
  readonly vector: Vector;
}

/** Where a stream stood at moments of its past, more coarsely the longer ago. */
export class Timeline {
  readonly #layers: number;
  readonly #marks: Mark[] = [];

  constructor(layers: number) {
    this.#layers = layers;
  }

  mark(atMs: number, vector: Vector): void {
    const marks = this.#marks;
    if (marks.at(-1)?.atMs === atMs) marks.pop();
    if (marks.push({ atMs, vector }) <= MAX_MARKS) return;
    // The mark goes that leaves the shortest unmarked stretch for its age.
    let [spare, leastCost] = [0, Number.POSITIVE_INFINITY];
    for (let at = 0; at < MAX_MARKS - 1; at++) {
      const [fromMs, toMs] = [marks[at - 1]?.atMs ?? 0, (marks[at + 1] as Mark).atMs];
      const cost = (toMs - fromMs) / (atMs - toMs);
      if (cost < leastCost) [spare, leastCost] = [at, cost];
    }
    marks.splice(spare, 1);
  }

  /** Just before `atMs`. It errs early, so that a gap is overstated rather than hidden. */
  vectorAt(atMs: number): Vector {
    return this.#marks.findLast((mark) => mark.atMs < atMs)?.vector ?? Array(this.#layers).fill(0);
  }
}
