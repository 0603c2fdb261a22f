import type { Value } from '../base/value.js';
import type { Accumulator } from './accumulator.js';
import { withinEffort } from './effort.js';
import type { Evaluator, Row } from './evaluate.js';
import { isSamePlain, type Plain, packedBytes } from './values.js';

/** `[]` until some row contributes, then `[state]`, and null for good once the state has outgrown its bounds. */
type SlotState = readonly [] | readonly [Plain] | null;

/** The mergeable state of a query's aggregates over some set of rows. */
export type PartialState = readonly SlotState[];

/** One call of an aggregate in a query. */
export interface Slot {
  readonly accumulator: Accumulator;
  readonly argument: Evaluator;
  readonly filter: Evaluator | undefined;
}

/** For all the aggregates of a query together. It has room for a full Bloom filter. */
export const MAX_PARTIAL_BYTES = 128 * 1024;

/** A query's aggregates, computed side by side. */
export class Slots {
  readonly #slots: readonly Slot[];
  readonly #where: Evaluator | undefined;
  readonly #maxBytes: number;
  readonly #holdsUptimes: boolean;
  readonly #overflowed: PartialState;

  constructor(slots: readonly Slot[], where: Evaluator | undefined, maxBytes = MAX_PARTIAL_BYTES) {
    this.#slots = slots;
    this.#where = where;
    this.#maxBytes = maxBytes;
    this.#holdsUptimes = slots.some((slot) => slot.accumulator.age);
    this.#overflowed = slots.map(() => null);
  }

  lift(row: Row): PartialState {
    return withinEffort(() => (passes(this.#where, row) ? this.liftSelected(row) : this.merge([])), this.#overflowed);
  }

  /** Of a row that is known to pass WHERE. Call it under `withinEffort`. */
  liftSelected(row: Row): PartialState {
    return this.#bounded(({ accumulator, argument, filter }) => {
      const value = passes(filter, row) ? argument(row) : null;
      return value === null ? undefined : accumulator.lift(value, row);
    });
  }

  merge(partials: readonly PartialState[]): PartialState {
    return this.#bounded(({ accumulator }, i) => {
      if (partials.some((partial) => partial[i] === null)) return null;
      const states = partials.flatMap((partial): readonly Plain[] => partial[i] ?? []);
      return states.length > 1 ? accumulator.merge(states) : states[0];
    });
  }

  /** The result of the aggregate at `index`, or undefined for NULL. */
  result(partial: PartialState, index: number): Value | undefined {
    const { accumulator } = this.#slots[index] as Slot;
    const state = partial[index]?.[0];
    return state === undefined ? accumulator.whenEmpty : (accumulator.finish(state) ?? undefined);
  }

  age(partial: PartialState, seconds: number): PartialState {
    if (!this.#holdsUptimes || seconds === 0) return partial;
    // Checked again, because a number's size on the wire depends on its value.
    return this.#bounded(({ accumulator }, i) => {
      const slot = partial[i];
      if (!slot) return null;
      return slot.length === 1 && accumulator.age ? accumulator.age(slot[0], seconds) : slot[0];
    });
  }

  equivalent(a: PartialState, b: PartialState): boolean {
    return this.#slots.every(({ accumulator }, i) => {
      const [x, y] = [a[i] ?? null, b[i] ?? null];
      return accumulator.equivalent && x?.length && y?.length ? accumulator.equivalent(x[0], y[0]) : isSamePlain(x, y);
    });
  }

  decode(plain: unknown): PartialState | undefined {
    if (!Array.isArray(plain) || plain.length !== this.#slots.length) return undefined;
    const wellFormed = this.#slots.every(({ accumulator }, i) => {
      const slot: unknown = plain[i];
      if (!Array.isArray(slot)) return slot === null;
      return slot.length === 0 || (slot.length === 1 && accumulator.isState(slot[0]));
    });
    return wellFormed && this.#excessBytes(plain) <= 0 ? plain : undefined;
  }

  /** Builds a state that `decode` accepts. `stateOf` gives undefined for no rows, and null for an overflow. */
  #bounded(stateOf: (slot: Slot, index: number) => Plain | undefined): PartialState {
    const partial = this.#slots.map((slot, i): SlotState => {
      const state = stateOf(slot, i);
      if (state === undefined) return [];
      return slot.accumulator.isState(state) ? [state] : null;
    });
    let excessBytes = this.#excessBytes(partial);
    const sizes = excessBytes > 0 ? partial.map(packedBytes) : [];
    while (excessBytes > 0) {
      const largest = sizes.lastIndexOf(Math.max(...sizes));
      excessBytes -= (sizes[largest] as number) - packedBytes(null);
      partial[largest] = null;
      sizes[largest] = 0;
    }
    return partial;
  }

  #excessBytes(partial: PartialState): number {
    return Number.isFinite(this.#maxBytes) ? packedBytes(partial) - this.#maxBytes : 0;
  }
}

function passes(condition: Evaluator | undefined, row: Row): boolean {
  return !condition || condition(row) === true;
}
