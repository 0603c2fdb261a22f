import { BOOLEAN, NUMBER, TEXT } from '../values.js';
import { printLiteral } from './print.js';
import { AFTER, BEFORE, type Cut, includes, type Point, type Range, type Ranges, satisfying } from './ranges.js';

const isPoint = ({ from, to }: Range): boolean => from.value !== undefined && from.value === to.value;

/** Conditions, of which one is TRUE exactly when `subject` is in the set. Each may hold an AND. */
export function printRanges(subject: string, ranges: Ranges): string[] {
  const [only] = ranges;
  if (only && ranges.length === 1 && only.from.type !== BOOLEAN) {
    return isPoint(only) ? printList(subject, ranges, '=', 'IN') : [printSpan(subject, only)];
  }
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

/** About the length of `printRanges`, at a fraction of its cost. */
export function roughLength(subject: string, ranges: Ranges): number {
  let length = 0;
  let hasPoints = false;
  for (const range of ranges) {
    const { from, to } = range;
    if (isPoint(range)) {
      hasPoints = true;
      length += lengthAt(from) + 2;
    } else {
      const isSpan = from.value !== undefined && to.value !== undefined;
      length += subject.length + lengthAt(from) + lengthAt(to) + (isSpan ? 18 : 3);
    }
  }
  return hasPoints ? length + subject.length : length;
}

function lengthAt({ value }: Cut): number {
  if (typeof value === 'string') return value.length + 2;
  if (typeof value !== 'number') return 0;
  return value === (value | 0) ? Math.ceil(0.3 * (33 - Math.clz32(Math.abs(value)))) : String(value).length;
}
