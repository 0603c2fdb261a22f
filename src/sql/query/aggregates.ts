import { bloomKey } from '../../base/bloom.js';
import { LimitError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { isValue, type Value } from '../../base/value.js';
import { type Accumulator, MAX_ELEMENTS, MAX_VALUES_BYTES } from '../accumulator.js';
import { accumulatorFor } from '../aggregates.js';
import { excerpt, pointAt } from '../diagnostics.js';
import { compile } from '../evaluate.js';
import { compileOrdering, type Ordering } from '../ranking.js';
import { Slots } from '../slots.js';
import type { Node, SortKey } from '../syntax.js';
import { sortedSet } from '../values.js';

const MAX_DISTINCT = 100_000;

/** An installed aggregation is gossiped for ever and has to be small. This travels once. */
const COUNT_DISTINCT: Accumulator<readonly Value[]> = {
  whenEmpty: 0,
  lift: (value) => [value],
  merge: (sets) => sortedSet(sets.flat()),
  finish: (set) => set.length,
  isState: (plain) => Array.isArray(plain) && plain.length <= MAX_DISTINCT && plain.every(isValue),
};

/** `orderBy` is for each FIRST that has no order of its own. */
export function compileSlots(text: string, calls: readonly Node<'aggregate'>[], orderBy: readonly SortKey[]): Slots {
  const extra = calls[LIMITS.attributes];
  if (extra) throw new LimitError(pointAt(text, extra.start, `a query has at most ${LIMITS.attributes} aggregates`));
  const shared = exactOrdering(orderBy);
  let seed: number | undefined;
  const slots = calls.map((call) => {
    const ordering = call.orderBy.length > 0 ? exactOrdering(call.orderBy) : shared;
    return {
      accumulator: call.distinct
        ? COUNT_DISTINCT
        : accumulatorFor({ ...call, orderBy: [] }, ordering, () => (seed ??= bloomKey(text))),
      argument: compile(call.argument),
      filter: call.filter && compile(call.filter),
    };
  });
  // The table bounds all groups together.
  return new Slots(slots, undefined, Number.POSITIVE_INFINITY);
}

/** Near ties of `uptime` keep elections steady, but they would let the tree decide a result. */
function exactOrdering(orderBy: readonly SortKey[]): Ordering {
  const { orders, keysOf } = compileOrdering(orderBy);
  return { orders: orders.map((order) => ({ ...order, isUptime: false })), keysOf };
}

export function outgrown(text: string, call: Node<'aggregate'>): LimitError {
  const bound = call.distinct
    ? `${MAX_DISTINCT.toLocaleString('en-US')} values`
    : `${MAX_ELEMENTS.toLocaleString('en-US')} values or ${MAX_VALUES_BYTES / 1024} KiB`;
  return new LimitError(
    `${excerpt(text, call)} has more than ${bound} to keep. Narrow it with WHERE, or get the values as rows with ` +
      'SELECT DISTINCT.',
  );
}
