// From a parsed condition on a message back to text, in one spelling.
import { ARRAY, FUNCTIONS, IS_DISTINCT, NEGATE } from '../functions.js';
import type { Expression, Node } from '../syntax.js';
import { type Datum, hexOf } from '../values.js';

export function printLiteral(value: Datum): string {
  if (typeof value === 'string') return `'${value.replaceAll("'", "''")}'`;
  if (typeof value === 'number') return String(value);
  return value instanceof Uint8Array ? `X'${hexOf(value)}'` : String(value).toUpperCase();
}

/** Text that can stand on either side of any operator. */
export function printOperand(node: Expression): string {
  const operands = (nodes: readonly Expression[], between: string): string => nodes.map(printOperand).join(between);
  switch (node.kind) {
    case 'literal':
      return typeof node.value === 'number' && node.value < 0 ? `(${node.value})` : printLiteral(node.value);
    case 'name':
      return node.name;
    case 'logic':
      return `(${operands(node.operands, ` ${node.operator.toUpperCase()} `)})`;
    case 'not':
      return `(NOT ${printOperand(node.operand)})`;
    case 'is':
      return `(${printOperand(node.operand)} IS ${printLiteral(node.value)})`;
    case 'compare':
      return `(${operands([node.left, node.right], ` ${node.operator} `)})`;
    case 'quantified':
      return `(${operands([node.left, node.right], ` ${node.operator} ${node.quantifier.toUpperCase()}(`)}))`;
    case 'in':
      return `(${printOperand(node.operand)} IN (${operands(node.items, ', ')}))`;
    case 'between':
      return `(${printOperand(node.operand)} BETWEEN ${operands([node.low, node.high], ' AND ')})`;
    case 'like': {
      const escaping = node.escape === '\\' ? '' : ` ESCAPE ${printLiteral(node.escape)}`;
      return `(${operands([node.operand, node.pattern], node.ignoreCase ? ' ILIKE ' : ' LIKE ')}${escaping})`;
    }
    case 'chain':
      return printChain(node);
    case 'call':
      if (node.callee === NEGATE) return `(-${operands(node.args, '')})`;
      if (node.callee === ARRAY) return `ARRAY[${operands(node.args, ', ')}]`;
      if (node.callee === IS_DISTINCT) return `(${operands(node.args, ' IS DISTINCT FROM ')})`;
      return `${functionName(node)}(${operands(node.args, ', ')})`;
    case 'case': {
      const subject = node.subject ? ` ${printOperand(node.subject)}` : '';
      const branches = node.branches.map(({ when, result }) => ` WHEN ${operands([when, result], ' THEN ')}`);
      return `CASE${subject}${branches.join('')} ELSE ${printOperand(node.otherwise)} END`;
    }
    case 'aggregate':
      throw new Error('a condition on a message has no aggregate');
  }
}

function printChain({ first, steps }: Node<'chain'>): string {
  const rest = steps.map(({ operator, operand }) =>
    operator === '::' && operand.kind === 'literal' ? `::${operand.value}` : ` ${operator} ${printOperand(operand)}`,
  );
  return `(${printOperand(first)}${rest.join('')})`;
}

function functionName({ callee }: Node<'call'>): string {
  for (const [name, known] of FUNCTIONS) if (known === callee) return name.toUpperCase();
  throw new Error('a condition on a message calls only functions that have a name');
}
