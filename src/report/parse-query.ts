import { parseCondition, parseExpression } from '../sql/parse-expression.js';
import type { SortKey } from '../sql/syntax.js';
import { acceptAlias, acceptSubquery, parseFrom, parseName, parseNames } from './parse-from.js';
import type { QueryCursor } from './query-cursor.js';
import type { Body, Item, Query, Select, SetOperation } from './syntax.js';

const FORM = 'The form is SELECT ... FROM ... WHERE ... GROUP BY ... HAVING ... ORDER BY ... LIMIT ... OFFSET ...';

/** By the word at which other dialects' SQL stops being understood. */
const FOREIGN_WORDS = new Map([
  ['into', 'A report only reads. To keep its result, redirect the output of --json.'],
  ['over', 'There are no window functions. Use a subquery, or join with a grouped one.'],
  ['natural', 'Name the columns: JOIN ... USING (path).'],
  ['outer', 'Write LEFT JOIN, RIGHT JOIN or FULL JOIN.'],
  ['semi', 'Write WHERE EXISTS (SELECT ...).'],
  ['anti', 'Write WHERE NOT EXISTS (SELECT ...).'],
  ['minus', 'Write EXCEPT.'],
  ['fetch', 'Write LIMIT 10.'],
  ['isnull', 'Write IS NULL.'],
  ['notnull', 'Write IS NOT NULL.'],
  ['union', 'Put a query that has its own ORDER BY or LIMIT in parentheses.'],
]);

/** Reads all of the cursor's tokens. */
export function parseQuery(cursor: QueryCursor): Query {
  const ctes = cursor.accept('with') ? cursor.list(() => parseCte(cursor)) : [];
  const body = parseSetOperations(cursor, ['union', 'except'], () =>
    parseSetOperations(cursor, ['intersect'], () => parseOperand(cursor)),
  );
  const orderBy = cursor.accept('order', 'by') ? cursor.list(() => parseSortKey(cursor)) : [];
  const limit = cursor.accept('limit') ? parseCount(cursor) : Number.POSITIVE_INFINITY;
  const offset = cursor.accept('offset') ? parseCount(cursor) : 0;
  if (!cursor.finish()) throw cursor.unexpected('the end of the query', FOREIGN_WORDS.get(cursor.peek().text) ?? FORM);
  return { ctes, body, orderBy, limit, offset, tables: cursor.tables };
}

function parseCte(cursor: QueryCursor): Query['ctes'][number] {
  if (cursor.sees('recursive')) {
    const advice = "For all that lies below a zone, join ON STARTS_WITH(h.path, RTRIM(z.path, '/') || '/').";
    throw cursor.error(cursor.peek(), 'WITH RECURSIVE is not supported', advice);
  }
  const name = parseName(cursor);
  if (cursor.defined.has(name.text)) throw cursor.error(name, `${cursor.excerpt(name)} is defined twice`);
  const columns = cursor.sees('(') ? parseNames(cursor) : [];
  cursor.expect('as');
  const query = acceptSubquery(cursor);
  if (!query) throw cursor.unexpected('a SELECT in parentheses');
  cursor.defined.add(name.text);
  return { name, columns, query };
}

function parseSetOperations(cursor: QueryCursor, kinds: SetOperation['kind'][], parseSide: () => Body): Body {
  let left = parseSide();
  for (let kind = cursor.acceptOneOf(kinds); kind; kind = cursor.acceptOneOf(kinds)) {
    const { start, end } = cursor.peek(-1);
    const all = cursor.acceptOneOf(['all', 'distinct']) === 'all';
    left = { kind, all, left, right: parseSide(), start, end };
  }
  return left;
}

function parseOperand(cursor: QueryCursor): Body {
  const query = acceptSubquery(cursor);
  return query ? { kind: 'nested', query } : parseSelect(cursor);
}

function parseSelect(cursor: QueryCursor): Select {
  cursor.expect('select', 'A report is one SELECT, and changes nothing.');
  const distinct = cursor.acceptOneOf(['distinct', 'all']) === 'distinct';
  if (distinct && cursor.sees('on', '(')) {
    throw cursor.error(cursor.peek(), 'DISTINCT ON is not supported', 'Use GROUP BY, with FIRST(1, x ORDER BY y).');
  }
  if (cursor.sees('top') && cursor.peek(1).kind === 'literal') {
    throw cursor.error(cursor.peek(), 'TOP is not supported', 'End the query with LIMIT 10.');
  }
  return {
    kind: 'select',
    distinct,
    items: cursor.list(() => parseItem(cursor)),
    from: cursor.accept('from') ? parseFrom(cursor) : [],
    where: cursor.accept('where') ? parseCondition(cursor) : undefined,
    groupBy: cursor.accept('group', 'by') ? cursor.list(() => parseExpression(cursor)) : [],
    having: cursor.accept('having') ? parseCondition(cursor) : undefined,
  };
}

function parseItem(cursor: QueryCursor): Item {
  const { start } = cursor.peek();
  const phrase = cursor.phrase();
  if (cursor.sees('*') || phrase?.kind === 'star') {
    cursor.next();
    return { kind: 'star', table: phrase?.kind === 'star' ? phrase.table : undefined, ...cursor.since(start) };
  }
  const expression = parseExpression(cursor);
  return { kind: 'value', expression, ...cursor.since(start), alias: acceptAlias(cursor) };
}

/** Unlike an aggregation's, it may be the position of an output. */
function parseSortKey(cursor: QueryCursor): SortKey {
  const expression = parseExpression(cursor);
  const descending = cursor.acceptOneOf(['asc', 'desc']) === 'desc';
  const nulls = (['first', 'last'] as const).find((place) => cursor.accept('nulls', place));
  return { expression, descending, nulls };
}

function parseCount(cursor: QueryCursor): number {
  const { value } = cursor.peek();
  if (typeof value !== 'number' || !Number.isInteger(value)) throw cursor.unexpected('a whole number from 0');
  cursor.next();
  return value;
}
