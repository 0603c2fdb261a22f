import { LimitError } from '../base/errors.js';
import { effortMeter, weightOf } from '../sql/effort.js';
import type { Datum } from '../sql/values.js';

export const REPORT_LIMITS = {
  /** Of a table, and of every step on the way to the result. */
  rows: 1_000_000,
  cells: 20_000_000,
  resultRows: 100_000,
  resultCells: 1_000_000,
  resultCharacters: 64_000_000,
  pairs: 10_000_000,
  steps: 50_000_000,
  /** Over all uses of tables. Each join of a query with itself can double them. */
  columns: 100_000,
  selects: 128,
  queryNesting: 16,
  joinedTables: 32,
  jsonNesting: 32,
} as const;

const CHARACTERS_PER_STEP = 8;
/** The evaluator's own steps are far smaller: about one for each character that it looks at. */
const EFFORT_PER_STEP = 32;

/** The steps that it takes to keep a value, or to make a key of it. */
export function stepsToHold(value: Datum): number {
  return weightOf(value) / CHARACTERS_PER_STEP;
}

export function spelt(count: number): string {
  return count.toLocaleString('en-US');
}

/** Counts a report's work, about a step for each value that it computes, and so bounds its time and memory. */
export class Budget {
  readonly #effort = effortMeter();
  #stepsLeft: number = REPORT_LIMITS.steps;

  spend(steps: number): void {
    this.#stepsLeft -= steps;
    if (this.#stepsLeft >= this.#effort() / EFFORT_PER_STEP) return;
    throw new LimitError(
      `a report takes at most ${spelt(REPORT_LIMITS.steps)} steps. Tie each join and subquery to the other table ` +
        'with an equality, such as i.path = h.path, leave out rows with WHERE, or search shorter text.',
    );
  }
}
