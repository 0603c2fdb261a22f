// Values of the wrong type give NULL, as on agents. That is easy to miss when a file has "8" for 8, so it is said.
import { IS_DISTINCT, parameterOf } from '../sql/functions.js';
import type { Expression } from '../sql/syntax.js';
import { BOOLEAN, BYTES, LIST, NULL, NUMBER, TEXT, type Types, typeOf } from '../sql/values.js';
import type { Context } from './context.js';
import { warnOfCasing } from './letter-case.js';
import type { Casing } from './table.js';
import { wholeGroupOf } from './whole-group.js';

const TYPE_NAMES = Object.entries({
  'a boolean': BOOLEAN,
  'a number': NUMBER,
  text: TEXT,
  bytes: BYTES,
  'a list': LIST,
});

const isSeveral = (types: Types): boolean => (types & (types - 1)) !== 0;

/** Other than NULL; none if they are not known. */
export function typesOf(node: Expression, context: Context): Types {
  switch (node.kind) {
    case 'literal':
      return typeOf(node.value) & ~NULL;
    case 'name':
      return context.values.get(node.name)?.types ?? 0;
    case 'call':
      return isSeveral(node.callee.returns) ? 0 : node.callee.returns;
    case 'aggregate':
      if (node.wholeGroup) return wholeGroupOf(node)?.returns ?? typesOf(node.argument, context);
      if (['first', 'union', 'intersection'].includes(node.name)) return LIST;
      if (node.name === 'min' || node.name === 'max') return typesOf(node.argument, context);
      return ['count', 'sum', 'avg'].includes(node.name) ? NUMBER : 0;
    case 'chain': {
      const last = node.steps.at(-1)?.operator;
      return last === '::' ? 0 : last === '||' ? TEXT : NUMBER;
    }
    case 'case':
      return 0;
    default:
      return BOOLEAN;
  }
}

export function casingOf(node: Expression, context: Context): Casing | undefined {
  return node.kind === 'name' ? context.values.get(node.name)?.casing : undefined;
}

function describe(node: Expression, context: Context): string {
  const names = TYPE_NAMES.filter(([, type]) => typesOf(node, context) & type).map(([name]) => name);
  return `${context.show(node)} is ${names.join(' or ')}`;
}

export function warnOfComparison(a: Expression, b: Expression, context: Context): void {
  warnOfCasing(casingOf(a, context), casingOf(b, context), context);
  const [left, right] = [typesOf(a, context), typesOf(b, context)];
  if (!left || !right || !isSeveral(left | right)) return;
  const fix =
    (left | right) & LIST ? "to look in a list, write 'gpu' = ANY(roles)" : 'CAST one to the type of the other';
  context.warn(`${describe(a, context)} and ${describe(b, context)}, and different types never match; ${fix}`);
}

export function warnUnless(wanted: Types, node: Expression, context: Context): void {
  if (!(typesOf(node, context) & ~wanted)) return;
  const names = TYPE_NAMES.filter(([, type]) => wanted & type).map(([name]) => name);
  context.warn(`${describe(node, context)}, and counts as NULL where it is not ${names.join(' or ')}; use CAST`);
}

/** Looks at one bound node, not at those inside it. */
export function warnOfMismatch(node: Expression, context: Context): void {
  const compared = (a: Expression, others: readonly Expression[]): void => {
    for (const other of others) warnOfComparison(a, other, context);
  };
  const needs = (wanted: Types, operands: readonly Expression[]): void => {
    for (const operand of operands) warnUnless(wanted, operand, context);
  };
  if (node.kind === 'compare') compared(node.left, [node.right]);
  else if (node.kind === 'in') compared(node.operand, node.items);
  else if (node.kind === 'between') compared(node.operand, [node.low, node.high]);
  else if (node.kind === 'call' && node.callee === IS_DISTINCT)
    compared(node.args[0] as Expression, node.args.slice(1));
  else if (node.kind === 'case' && node.subject)
    compared(
      node.subject,
      node.branches.map(({ when }) => when),
    );
  else if (node.kind === 'like') needs(TEXT, [node.operand, node.pattern]);
  else if (node.kind === 'logic') needs(BOOLEAN, node.operands);
  else if (node.kind === 'not') needs(BOOLEAN, [node.operand]);
  else if (node.kind === 'aggregate' && ['sum', 'avg'].includes(node.name)) needs(NUMBER, [node.argument]);
  else if (node.kind === 'call') for (const [i, arg] of node.args.entries()) needs(parameterOf(node.callee, i), [arg]);
  else if (node.kind === 'chain' && typesOf(node, context) === NUMBER) {
    needs(NUMBER, [node.first, ...node.steps.map(({ operand }) => operand)]);
  }
}
