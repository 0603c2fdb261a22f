// Sets of booleans, numbers and texts. A range lies within one type, because values of different types never compare.
import { type Comparison, EQUAL, GREATER, HOLDS_WHEN, LESS } from '../operators.js';
import { BOOLEAN, compare, NUMBER, TEXT, type Types, typeOf } from '../values.js';
import { printLiteral } from './print.js';

export type Point = boolean | number | string;

/** A place between values: just before or after `value`, or without one, before or after all of the type. */
interface Cut {
  readonly type: Types;
  readonly value?: Point;
  readonly side: typeof BEFORE | typeof AFTER;
}

const BEFORE = -1;
const AFTER = 1;

interface Range {
  readonly from: Cut;
  readonly to: Cut;
}

/** In order, with a gap between any two. */
export type Ranges = readonly Range[];

function compareCuts(a: Cut, b: Cut): number {
  if (a.type !== b.type) return a.type - b.type;
  if (a.value !== undefined && b.value !== undefined) return compare(a.value, b.value) || a.side - b.side;
  return (a.value === undefined ? a.side : 0) - (b.value === undefined ? b.side : 0);
}

/** Puts similar sets side by side. */
export function compareRanges(a: Ranges, b: Ranges): number {
  for (let i = 0; i < a.length && i < b.length; i++) {
    const [x, y] = [a[i] as Range, b[i] as Range];
    const order = compareCuts(x.from, y.from) || compareCuts(x.to, y.to);
    if (order !== 0) return order;
  }
  return a.length - b.length;
}

/** The values of `x` for which `x comparison value` is TRUE, or else FALSE. */
export function satisfying(comparison: Comparison, value: Point, verdict = true): Ranges {
  const type = typeOf(value);
  const orderings = verdict ? HOLDS_WHEN[comparison] : ~HOLDS_WHEN[comparison];
  const [before, after]: [Cut, Cut] = [
    { type, value, side: BEFORE },
    { type, value, side: AFTER },
  ];
  const parts: Range[] = [];
  if (orderings & LESS) parts.push({ from: { type, side: BEFORE }, to: before });
  if (orderings & EQUAL) parts.push({ from: before, to: after });
  if (orderings & GREATER) parts.push({ from: after, to: { type, side: AFTER } });
  return parts.length === 1 ? parts : union([parts]);
}

/** The texts that start with `prefix`. Undefined in the rare case that no text is known to come just after them. */
export function startingWith(prefix: string): Ranges | undefined {
  if (prefix === '') return satisfying('>=', '');
  const last = prefix.charCodeAt(prefix.length - 1);
  if (last >= 0xd7ff) return undefined;
  return intersection(satisfying('>=', prefix), satisfying('<', prefix.slice(0, -1) + String.fromCharCode(last + 1)));
}

export function union(sets: readonly Ranges[]): Ranges {
  const united: Range[] = [];
  for (const range of sets.flat().sort((a, b) => compareCuts(a.from, b.from))) {
    const last = united.at(-1);
    if (!last || compareCuts(last.to, range.from) < 0) united.push(range);
    else if (compareCuts(last.to, range.to) < 0) united[united.length - 1] = { from: last.from, to: range.to };
  }
  return united;
}

export function intersection(a: Ranges, b: Ranges): Ranges {
  const common: Range[] = [];
  for (let i = 0, j = 0; i < a.length && j < b.length; ) {
    const [x, y] = [a[i] as Range, b[j] as Range];
    const from = compareCuts(x.from, y.from) > 0 ? x.from : y.from;
    const { to } = (compareCuts(x.to, y.to) < 0 ? a[i++] : b[j++]) as Range;
    if (compareCuts(from, to) < 0) common.push({ from, to });
  }
  return common;
}

export function includes(outer: Ranges, inner: Ranges): boolean {
  let at = 0;
  return inner.every(({ from, to }) => {
    while (at < outer.length && compareCuts((outer[at] as Range).to, to) < 0) at++;
    return at < outer.length && compareCuts((outer[at] as Range).from, from) <= 0;
  });
}

/** Closes the narrowest gaps, until `count` ranges are left or one of each type. */
export function coarsened(ranges: Ranges, count: number): Ranges {
  if (ranges.length <= count) return ranges;
  const gaps = ranges.slice(1).map((range, i) => ({ from: (ranges[i] as Range).to, to: range.from }));
  const closable = gaps
    .filter(({ from, to }) => from.type === to.type)
    .map((gap) => ({ gap, width: distance(gap.from.value as Point, gap.to.value as Point) }))
    .sort((a, b) => a.width - b.width);
  return union([ranges, closable.slice(0, ranges.length - count).map(({ gap }) => gap)]);
}

/** Only its order counts. Texts are the closer the longer they agree. */
function distance(a: Point, b: Point): number {
  if (typeof a !== 'string' || typeof b !== 'string') return Number(b) / 2 - Number(a) / 2;
  let shared = 0;
  while (shared < a.length && a[shared] === b[shared]) shared++;
  return 2 ** -shared;
}

const isPoint = ({ from, to }: Range): boolean => from.value !== undefined && from.value === to.value;

/** Conditions, of which one is TRUE exactly when `subject` is in the set. Each may hold an AND. */
export function printRanges(subject: string, ranges: Ranges): string[] {
  return [BOOLEAN, NUMBER, TEXT].flatMap((type) => {
    const own = ranges.filter(({ from }) => from.type === type);
    if (own.length === 0) return [];
    if (type === BOOLEAN) {
      const held = [true, false].filter((value) => includes(own, satisfying('=', value)));
      return held.length === 0 ? ['FALSE'] : held.map((value) => (value ? subject : `NOT ${subject}`));
    }
    const holes = own.slice(1).map((range, i) => ({ from: (own[i] as Range).to, to: range.from }));
    const isUnbounded = own[0]?.from.value === undefined && own.at(-1)?.to.value === undefined;
    if (isUnbounded && holes.length > 0 && holes.every(isPoint)) return printList(subject, holes, '<>', 'NOT IN');
    const spans = own.filter((range) => !isPoint(range)).map((range) => printSpan(subject, range));
    return [...printList(subject, own.filter(isPoint), '=', 'IN'), ...spans];
  });
}

function printList(subject: string, points: Ranges, ofOne: string, ofSeveral: string): string[] {
  const values = points.map(({ from }) => printLiteral(from.value as Point)).join(', ');
  if (points.length === 0) return [];
  return [points.length === 1 ? `${subject} ${ofOne} ${values}` : `${subject} ${ofSeveral} (${values})`];
}

function printSpan(subject: string, { from, to }: Range): string {
  if (from.value === undefined && to.value === undefined) {
    return `${subject} >= ${printLiteral(from.type === TEXT ? '' : -Number.MAX_VALUE)}`;
  }
  const [low, high] = [from, to].map(({ value }) => (value === undefined ? undefined : printLiteral(value)));
  if (low && high && from.side === BEFORE && to.side === AFTER) return `${subject} BETWEEN ${low} AND ${high}`;
  const above = low && `${subject} ${from.side === BEFORE ? '>=' : '>'} ${low}`;
  const below = high && `${subject} ${to.side === AFTER ? '<=' : '<'} ${high}`;
  return [above, below].filter(Boolean).join(' AND ');
}
