import { Cursor } from './cursor.js';
import { parseOrderBy } from './parse-call.js';
import { parseCondition, parseExpression } from './parse-expression.js';
import type { Expression, Select } from './syntax.js';

const ONE_ROW = 'An aggregation gives each zone one row.';

/** Clauses that only make sense for a result of several rows. */
const UNSUPPORTED_CLAUSES = new Map([
  ['group by', `${ONE_ROW} For a figure per group, write COUNT(*) FILTER (WHERE role = 'web') AS web.`],
  ['having', `${ONE_ROW} To leave out hosts, use WHERE.`],
  ['limit', `${ONE_ROW} For the first few values, write FIRST(3, path).`],
]);

export function parsePredicate(text: string): Expression {
  const cursor = new Cursor(text);
  if (cursor.peek().kind === 'end') throw cursor.unexpected('a condition', 'For every host, write TRUE.');
  if (cursor.sees('where')) throw cursor.unexpected('a condition', 'Leave out the word WHERE.');
  if (cursor.sees('select')) {
    throw cursor.unexpected('a condition', "Give only what would follow WHERE, as in role = 'web'.");
  }
  const condition = parseCondition(cursor);
  if (!cursor.finish()) throw cursor.unexpected('an operator, AND, OR or the end', adviceForLeftovers(cursor));
  return condition;
}

function adviceForLeftovers(cursor: Cursor): string | undefined {
  if (cursor.sees(')')) return 'This parenthesis closes nothing.';
  if (cursor.sees(',')) return "Join conditions with AND or OR. For several values, write role IN ('web', 'db').";
  if (cursor.sees('[') || cursor.sees('contains')) return "To look in a list, write 'gpu' = ANY(roles).";
  return cursor.peek().kind === 'symbol' ? undefined : 'Join conditions with AND or OR, and put text in single quotes.';
}

export function parseSelect(text: string): Select {
  const cursor = new Cursor(text);
  cursor.expect('select', 'An aggregation looks like SELECT SUM(cpus) AS cores.');
  if (cursor.sees('distinct')) {
    throw cursor.error(cursor.peek(), 'SELECT DISTINCT is not supported', `${ONE_ROW} UNION(x) lists distinct values.`);
  }
  const items = cursor.list(() => parseItem(cursor));
  const source = cursor.accept('from') ? parseSource(cursor) : 'hosts';
  const where = cursor.accept('where') ? parseCondition(cursor) : undefined;
  const orderBy = parseOrderBy(cursor);
  for (const [clause, advice] of UNSUPPORTED_CLAUSES) {
    if (cursor.sees(...clause.split(' '))) {
      throw cursor.error(cursor.peek(), `${clause.toUpperCase()} is not supported`, advice);
    }
  }
  if (!cursor.finish()) {
    throw cursor.unexpected(
      'the end of the query',
      'The form is SELECT a AS x, b AS y FROM hosts WHERE ... ORDER BY ...',
    );
  }
  return { items, source, where, orderBy };
}

function parseItem(cursor: Cursor): Select['items'][number] {
  if (cursor.sees('*')) throw cursor.unexpected('an aggregate', `${ONE_ROW} Write SELECT COUNT(*) AS n.`);
  const expression = parseExpression(cursor);
  const named = cursor.accept('as');
  const { kind, text } = cursor.peek();
  const isName = kind === 'word' || kind === 'quoted';
  if (named) {
    if (!isName || cursor.sees('from', 'hosts') || cursor.sees('from', 'children')) throw cursor.unexpected('a name');
    return { expression, alias: cursor.next() };
  }
  if (isName && !['from', 'where', 'group', 'having', 'order', 'limit'].includes(text)) {
    throw cursor.unexpected('AS', `Write ${cursor.excerpt(expression)} AS ${cursor.excerpt(cursor.peek())}.`);
  }
  return { expression, alias: undefined };
}

function parseSource(cursor: Cursor): Select['source'] {
  const source = cursor.acceptOneOf(['hosts', 'children']);
  if (source) return source;
  throw cursor.unexpected(
    'hosts or children',
    "FROM hosts reads every host below a zone, FROM children its children's rows.",
  );
}
