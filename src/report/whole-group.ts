// The aggregates that only reports have.
import type { Value } from '../base/value.js';
import { toText } from '../sql/operators.js';
import type { AggregateCall } from '../sql/syntax.js';
import { type Datum, finite, LIST, NUMBER, TEXT, type Types } from '../sql/values.js';
import type { Budget } from './limits.js';

export interface WholeGroup {
  /** The type of the values that it can use, if not any. */
  readonly takes?: Types;
  /** The type of its result, if not that of its values. */
  readonly returns?: Types;
  /** Whether it gets the elements of a list in place of the list. */
  readonly takesElements?: boolean;
  /** Gets at least one value, in order, and no NULL. `constant` is a separator or a fraction. */
  reduce(values: Value[], constant: never, budget: Budget): Datum;
}

/** The budget is spent first, so that no text is made that a report could not hold. */
const CHARACTERS_PER_STEP = 4;

function joined(values: Value[], separator: string, budget: Budget): Datum {
  const texts = values.flatMap((value) => toText(value) ?? []);
  budget.spend(texts.reduce((sum, text) => sum + text.length + separator.length, 0) / CHARACTERS_PER_STEP);
  return texts.length > 0 ? texts.join(separator) : null;
}

function ofNumbers(reduce: (numbers: number[], fraction: number) => number): WholeGroup {
  return {
    takes: NUMBER,
    returns: NUMBER,
    reduce(values, fraction: number) {
      const numbers = values.filter((value) => typeof value === 'number');
      return numbers.length > 0 ? finite(reduce(numbers, fraction)) : null;
    },
  };
}

/** A sample has one degree of freedom less than a population. */
function variance(numbers: number[], lost: 0 | 1): number {
  // Measured from one of them, so that equal numbers give exactly 0.
  const offsets = numbers.map((x) => x - (numbers[0] as number));
  const mean = offsets.reduce((sum, x) => sum + x, 0) / numbers.length;
  return offsets.reduce((sum, x) => sum + (x - mean) ** 2, 0) / (numbers.length - lost);
}

function interpolated(numbers: number[], fraction: number): number {
  const at = fraction * (numbers.length - 1);
  const [low, high] = [numbers[Math.floor(at)] as number, numbers[Math.ceil(at)] as number];
  return low + (high - low) * (at % 1);
}

export const WHOLE_GROUP: ReadonlyMap<string, WholeGroup> = new Map(
  Object.entries<WholeGroup>({
    string_agg: { returns: TEXT, takesElements: true, reduce: joined },
    array_agg: { returns: LIST, takesElements: true, reduce: (values) => values.flat() },
    variance: ofNumbers((numbers) => variance(numbers, 1)),
    var_samp: ofNumbers((numbers) => variance(numbers, 1)),
    var_pop: ofNumbers((numbers) => variance(numbers, 0)),
    stddev: ofNumbers((numbers) => Math.sqrt(variance(numbers, 1))),
    stddev_samp: ofNumbers((numbers) => Math.sqrt(variance(numbers, 1))),
    stddev_pop: ofNumbers((numbers) => Math.sqrt(variance(numbers, 0))),
    percentile_cont: ofNumbers(interpolated),
    percentile_disc: {
      reduce: (values, fraction: number) => values[Math.max(0, Math.ceil(fraction * values.length) - 1)] ?? null,
    },
  }),
);

export function wholeGroupOf({ wholeGroup }: AggregateCall): WholeGroup | undefined {
  return wholeGroup && WHOLE_GROUP.get(wholeGroup.name);
}
