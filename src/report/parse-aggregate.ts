// PostgreSQL's aggregates that need all of a group's values, and so cannot be merged on the way up the tree.
import type { Cursor } from '../sql/cursor.js';
import type { Token } from '../sql/lexer.js';
import { parseFilter, parseOrderBy } from '../sql/parse-call.js';
import { parseExpression } from '../sql/parse-expression.js';
import type { AggregateCall, Expression } from '../sql/syntax.js';
import { WHOLE_GROUP } from './whole-group.js';

type Operands = Pick<AggregateCall, 'argument' | 'distinct' | 'orderBy'> & { readonly constant?: string | number };

const STRING_AGG_EXAMPLE = "Write STRING_AGG(path, ', ' ORDER BY path).";

/** What follows `name(`, if that is one of them. */
export function parseWholeGroup(cursor: Cursor, { text: name, start }: Token): Expression | undefined {
  if ((name === 'sum' || name === 'avg') && cursor.sees('distinct')) {
    throw cursor.unexpected('a value or a name', 'Take the values from a subquery: FROM (SELECT DISTINCT x FROM t).');
  }
  if (!WHOLE_GROUP.has(name)) return undefined;
  const { constant, ...operands } = name.startsWith('percentile_')
    ? parsePercentile(cursor, name)
    : parseOperands(cursor, name);
  cursor.expect(')');
  if (cursor.sees('within', 'group')) {
    throw cursor.error(cursor.peek(), 'only a percentile takes WITHIN GROUP', STRING_AGG_EXAMPLE);
  }
  // As in PostgreSQL, distinct values come sorted.
  if (operands.distinct && operands.orderBy.length === 0) {
    operands.orderBy = [{ expression: operands.argument, descending: false, nulls: undefined }];
  }
  const call = { ...operands, filter: parseFilter(cursor), wholeGroup: { name, constant } };
  return { kind: 'aggregate', name: 'first', count: 0, ...call, ...cursor.since(start) };
}

function parseOperands(cursor: Cursor, name: string): Operands {
  const distinct = cursor.accept('distinct');
  const argument = parseExpression(cursor);
  if (name !== 'string_agg') return { distinct, argument, orderBy: parseOrderBy(cursor) };
  cursor.expect(',', STRING_AGG_EXAMPLE);
  const { value: constant } = cursor.peek();
  if (typeof constant !== 'string') throw cursor.unexpected('a separator in single quotes', STRING_AGG_EXAMPLE);
  cursor.next();
  return { distinct, argument, constant, orderBy: parseOrderBy(cursor) };
}

function parsePercentile(cursor: Cursor, name: string): Operands {
  const example = `Write ${name.toUpperCase()}(0.95) WITHIN GROUP (ORDER BY load).`;
  const { value: constant } = cursor.peek();
  if (typeof constant !== 'number' || constant > 1) throw cursor.unexpected('a number from 0 to 1', example);
  cursor.next();
  for (const text of [')', 'within', 'group', '(']) cursor.expect(text, example);
  const orderBy = parseOrderBy(cursor);
  const [key, extra] = orderBy;
  if (!key || extra) throw cursor.error(extra?.expression ?? cursor.peek(), 'expected ORDER BY with one key', example);
  return { distinct: false, argument: key.expression, constant, orderBy };
}
