import type { Value } from '../base/value.js';
import type { Row } from './evaluate.js';
import { type Datum, type Plain, packedBytes } from './values.js';

export const MAX_ELEMENTS = 1024;
export const MAX_VALUES_BYTES = 16 * 1024;

/** How one aggregate is computed up a tree. A state stands for one or more rows that had something to give. */
export interface Accumulator<State extends Plain = Plain> {
  /** The result when no row had. */
  readonly whenEmpty?: Value;
  /** Undefined if the value is of no use to this aggregate. */
  lift(value: Value, row: Row): State | undefined;
  /** Of two or more states, in any order. */
  merge(states: readonly State[]): State;
  finish(state: State): Datum;
  /** Checks shape and bounds, both of what peers send and of what `lift` and `merge` return. */
  isState(plain: unknown): boolean;
  // Only a state that holds uptimes needs these two.
  age?(state: State, seconds: number): State;
  equivalent?(a: State, b: State): boolean;
}

export function fitsInState(values: readonly Value[]): boolean {
  return values.length <= MAX_ELEMENTS && packedBytes(values) <= MAX_VALUES_BYTES;
}
