// Sets of booleans, numbers and texts. A range lies within one type, because values of different types never compare.
import { type Comparison, EQUAL, GREATER, HOLDS_WHEN, LESS } from '../operators.js';
import { compare, type Types, typeOf } from '../values.js';

export type Point = boolean | number | string;

/** A place between values: just before or after `value`, or without one, before or after all of the type. */
export interface Cut {
  readonly type: Types;
  readonly value: Point | undefined;
  readonly side: typeof BEFORE | typeof AFTER;
}

export const BEFORE = -1;
export const AFTER = 1;

const MAX_TO_INSERT = 32;

export interface Range {
  readonly from: Cut;
  readonly to: Cut;
}

/** In order, with a gap between any two. */
export type Ranges = readonly Range[];

function compareCuts(a: Cut, b: Cut): number {
  if (a.type !== b.type) return a.type - b.type;
  if (a.value === b.value) return a.side - b.side;
  if (typeof a.value === 'number' && typeof b.value === 'number') return a.value < b.value ? -1 : 1;
  if (a.value !== undefined && b.value !== undefined) return compare(a.value, b.value);
  return (a.value === undefined ? a.side : 0) - (b.value === undefined ? b.side : 0);
}

/** Puts similar sets side by side. */
export function compareRanges(a: Ranges, b: Ranges): number {
  for (let i = 0; i < a.length && i < b.length; i++) {
    const x = a[i] as Range;
    const y = b[i] as Range;
    const order = compareCuts(x.from, y.from) || compareCuts(x.to, y.to);
    if (order !== 0) return order;
  }
  return a.length - b.length;
}

/** The values of `x` for which `x comparison value` is TRUE, or else FALSE. */
export function satisfying(comparison: Comparison, value: Point, verdict = true): Ranges {
  const type = typeOf(value);
  const orderings = verdict ? HOLDS_WHEN[comparison] : ~HOLDS_WHEN[comparison];
  const before: Cut = { type, value, side: BEFORE };
  const after: Cut = { type, value, side: AFTER };
  const from: Cut = orderings & LESS ? { type, value: undefined, side: BEFORE } : orderings & EQUAL ? before : after;
  const to: Cut = orderings & GREATER ? { type, value: undefined, side: AFTER } : orderings & EQUAL ? after : before;
  if (orderings & EQUAL || !(orderings & LESS && orderings & GREATER)) return [{ from, to }];
  return [
    { from, to: before },
    { from: after, to },
  ];
}

/** The texts that start with `prefix`. Undefined in the rare case that no text is known to come just after them. */
export function startingWith(prefix: string): Ranges | undefined {
  if (prefix === '') return satisfying('>=', '');
  const last = prefix.charCodeAt(prefix.length - 1);
  if (last >= 0xd7ff) return undefined;
  return intersection(satisfying('>=', prefix), satisfying('<', prefix.slice(0, -1) + String.fromCharCode(last + 1)));
}

export function union(sets: readonly Ranges[]): Ranges {
  const all: Range[] = [];
  for (const ranges of sets) for (const range of ranges) all.push(range);
  const united: Range[] = [];
  for (const range of sortByStart(all)) {
    const last = united.at(-1);
    if (!last || compareCuts(last.to, range.from) < 0) united.push(range);
    else if (compareCuts(last.to, range.to) < 0) united[united.length - 1] = { from: last.from, to: range.to };
  }
  return united;
}

/** Most lists are short, and for those the built-in sort takes longer to start than this takes to finish. */
function sortByStart(ranges: Range[]): Range[] {
  if (ranges.length > MAX_TO_INSERT) return ranges.sort((a, b) => compareCuts(a.from, b.from));
  for (let i = 1; i < ranges.length; i++) {
    const range = ranges[i] as Range;
    let at = i;
    for (; at > 0 && compareCuts((ranges[at - 1] as Range).from, range.from) > 0; at--)
      ranges[at] = ranges[at - 1] as Range;
    ranges[at] = range;
  }
  return ranges;
}

export function intersection(a: Ranges, b: Ranges): Ranges {
  const common: Range[] = [];
  for (let i = 0, j = 0; i < a.length && j < b.length; ) {
    const x = a[i] as Range;
    const y = b[j] as Range;
    const from = compareCuts(x.from, y.from) > 0 ? x.from : y.from;
    const { to } = (compareCuts(x.to, y.to) < 0 ? a[i++] : b[j++]) as Range;
    if (compareCuts(from, to) < 0) common.push({ from, to });
  }
  return common;
}

export function includes(outer: Ranges, inner: Ranges): boolean {
  let at = 0;
  for (const { from, to } of inner) {
    while (at < outer.length && compareCuts((outer[at] as Range).to, to) < 0) at++;
    if (at === outer.length || compareCuts((outer[at] as Range).from, from) > 0) return false;
  }
  return true;
}

/** Closes the narrowest gaps, until `count` ranges are left or one of each type. */
export function coarsened(ranges: Ranges, count: number): Ranges {
  if (ranges.length <= count) return ranges;
  const widths = ranges.slice(1).map(({ from }, i) => distance((ranges[i] as Range).to, from));
  const closing = ranges.length - count;
  const sorted = new Float64Array(widths).sort();
  const widest = Math.min(sorted[closing - 1] as number, Number.MAX_VALUE);
  // Of the gaps that are just that wide, the first ones close.
  let ties = closing - sorted.indexOf(widest);
  const kept = ranges.slice(0, 1);
  widths.forEach((width, i) => {
    const range = ranges[i + 1] as Range;
    const closes = width < widest || (width === widest && ties-- > 0);
    kept.push(closes ? { from: (kept.pop() as Range).from, to: range.to } : range);
  });
  return kept;
}

/** Only its order counts. Texts are the closer the longer they agree. */
function distance({ type, value: a }: Cut, { type: otherType, value: b }: Cut): number {
  if (type !== otherType) return Number.POSITIVE_INFINITY;
  if (typeof a !== 'string' || typeof b !== 'string') return Number(b) / 2 - Number(a) / 2;
  let shared = 0;
  while (shared < a.length && a[shared] === b[shared]) shared++;
  return 2 ** -shared;
}
