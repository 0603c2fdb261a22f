// From an expression to terms that hold whenever it is TRUE.
import { spend, withinEffort } from '../effort.js';
import { constantPattern } from '../evaluate.js';
import type { Comparison } from '../operators.js';
import { childrenOf, type Expression, type Node } from '../syntax.js';
import { printOperand } from './print.js';
import { type Point, satisfying, startingWith } from './ranges.js';
import { ALWAYS, conjunction, constrain, familiesOf, hull, NEVER, type Term, type Terms } from './terms.js';

/** An AND of ORs that would multiply out to more is widened first. */
const MAX_PRODUCT = 64;
/** Printing adds parentheses, and the result must stay within the parser's limit on nesting. */
const MAX_SUBJECT_DEPTH = 16;
const STEPS_PER_RANGE = 16;

const MIRRORED: Readonly<Record<Comparison, Comparison>> = {
  '=': '=',
  '<>': '<>',
  '<': '>',
  '<=': '>=',
  '>': '<',
  '>=': '<=',
};

/** What normalizing this much text may cost. */
export function allowanceFor(text: string): number {
  return 65_536 + 128 * text.length;
}

export function normalize(expression: Expression, steps: number): Terms {
  return withinEffort(() => termsOf(expression, true), ALWAYS, steps);
}

/** When the node is exactly `verdict`. NOT only swaps the verdict, so unknown stays apart from both. */
function termsOf(node: Expression, verdict: boolean): Terms {
  return understood(node, verdict) ?? compared(node, '=', verdict, true);
}

function understood(node: Expression, verdict: boolean): Terms | undefined {
  switch (node.kind) {
    case 'literal':
      return node.value === verdict ? ALWAYS : NEVER;
    case 'not':
      return termsOf(node.operand, !verdict);
    case 'is':
      return verdict && node.value !== null ? termsOf(node.operand, node.value) : undefined;
    case 'logic': {
      const operands = node.operands.map((operand) => termsOf(operand, verdict));
      return (node.operator === 'or') === verdict ? anyOf(operands) : allOf(operands);
    }
    case 'compare': {
      const [left, right] = [pointOf(node.left), pointOf(node.right)];
      if (right !== undefined) return compared(node.left, node.operator, right, verdict);
      return left === undefined ? undefined : compared(node.right, MIRRORED[node.operator], left, verdict);
    }
    case 'between': {
      const [low, high] = [pointOf(node.low), pointOf(node.high)];
      if (low === undefined || high === undefined) return undefined;
      const ends = [compared(node.operand, '>=', low, verdict), compared(node.operand, '<=', high, verdict)];
      return verdict ? allOf(ends) : anyOf(ends);
    }
    case 'in':
      return among(node, verdict);
    case 'like': {
      const pattern = verdict ? constantPattern(node) : undefined;
      const ranges = pattern?.isPrefixTest ? startingWith(pattern.prefix) : undefined;
      const subject = ranges && subjectOf(node.operand);
      return ranges && subject ? constrain(subject, ranges) : undefined;
    }
    default:
      return undefined;
  }
}

function among({ operand, items }: Node<'in'>, verdict: boolean): Terms | undefined {
  const [subject, points] = [subjectOf(operand), items.map(pointOf)];
  if (!subject || !points.every((point) => point !== undefined)) return undefined;
  const each = points.map((point) => constrain(subject, satisfying('=', point, verdict)));
  return verdict ? anyOf(each) : allOf(each);
}

function compared(node: Expression, comparison: Comparison, point: Point, verdict: boolean): Terms {
  const subject = subjectOf(node);
  return subject ? constrain(subject, satisfying(comparison, point, verdict)) : ALWAYS;
}

function pointOf(node: Expression): Point | undefined {
  return node.kind === 'literal' && typeof node.value !== 'object' ? node.value : undefined;
}

/** Undefined for what cannot be written again. The parser refuses a comparison with NULL. */
function subjectOf(node: Expression): string | undefined {
  const isNull = node.kind === 'literal' && node.value === null;
  return !isNull && fitsIn(MAX_SUBJECT_DEPTH, node) ? printOperand(node) : undefined;
}

function fitsIn(levels: number, node: Expression): boolean {
  return levels > 0 && childrenOf(node).every((child) => fitsIn(levels - 1, child));
}

function charged(terms: Terms): Terms {
  for (const term of terms) {
    for (const { subject, ranges } of term) spend(ranges.length * (STEPS_PER_RANGE + subject.length / 8));
  }
  return terms;
}

function anyOf(operands: readonly Terms[]): Terms {
  return familiesOf(charged(operands.flat())).flat();
}

/** By halves, so that a long list of exclusions is not intersected with itself over and over. */
function allOf(operands: readonly Terms[]): Terms {
  if (operands.length === 1) return operands[0] as Terms;
  const middle = operands.length >> 1;
  let [few, many] = [allOf(operands.slice(0, middle)), allOf(operands.slice(middle))];
  if (few.length > many.length) [few, many] = [many, few];
  if (few.length > 1 && few.length * many.length > MAX_PRODUCT) few = [hull(few)];
  return few.flatMap((a) => many.flatMap((b) => product(a, b)));
}

function product(a: Term, b: Term): Terms {
  charged([a, b]);
  const term = conjunction([...a, ...b]);
  return term ? [term] : NEVER;
}
