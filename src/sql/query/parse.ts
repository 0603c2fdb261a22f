import { LimitError, SqlError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { Cursor } from '../cursor.js';
import { closest, pointAt, type Span, sqlError } from '../diagnostics.js';
import { parseCondition, parseExpression } from '../parse-expression.js';
import type { Expression, SortKey } from '../syntax.js';

export interface Item {
  readonly expression: Expression;
  readonly alias: string | undefined;
}

/** A live query as it was written: ordinals and aliases are not yet resolved. */
export interface Statement {
  readonly text: string;
  readonly distinct: boolean;
  /** All but `*`. */
  readonly items: readonly Item[];
  /** Where `*` stands, and how many items come before it. */
  readonly star: (Span & { readonly index: number }) | undefined;
  readonly source: 'hosts' | 'children';
  readonly where: { readonly condition: Expression; readonly text: string } | undefined;
  readonly groupBy: readonly Expression[];
  readonly having: Expression | undefined;
  readonly orderBy: readonly SortKey[];
  /** Infinite if there is none. */
  readonly limit: number;
  readonly offset: number;
}

const MAX_KEYS = 16;
const SOURCES = ['hosts', 'children'] as const;
const CLAUSES: readonly string[] = ['from', 'where', 'group', 'having', 'order', 'limit', 'offset'];

const FORM = 'The form is SELECT ... FROM hosts WHERE ... GROUP BY ... HAVING ... ORDER BY ... LIMIT n OFFSET n.';
const USE_REPORT = 'For joins, subqueries, UNION and other tables, use selectcast report.';

/** Text, quoted names and comments. */
const PASSED_OVER = /'[^']*'|"[^"]*"|--.*|\/\*[\s\S]*?(?:\*\/|$)/g;
const OTHER_TABLES =
  /\bjoin\b|\(\s*select\b|\b(?:union|intersect|except)\s+(?:all|distinct|select)\b|\bfrom\s+hosts\s+\w+\s*,/i;
const CLAUSE = `(?:${CLAUSES.join('|')})\\b`;
/** A word that no clause or end follows is more likely a misspelt keyword. */
const TABLE_ALIAS = new RegExp(
  `\\bfrom\\s+(?:${SOURCES.join('|')})\\s+(?:as\\b|(?!${CLAUSE})\\w+\\b\\s*(?:${CLAUSE}|;|$))`,
  'i',
);

export function parseStatement(text: string): Statement {
  try {
    return parseClauses(new Cursor(text));
  } catch (error) {
    throw (error instanceof SqlError && meantForReport(text)) || error;
  }
}

/** Such a query usually trips over something lesser first, like the dot in `h.name`. */
function meantForReport(text: string): SqlError | undefined {
  const code = text.replace(PASSED_OVER, (part) => (/^['"]/.test(part) ? "'" : ' ').repeat(part.length));
  const otherTable = code.search(OTHER_TABLES);
  if (otherTable >= 0) return sqlError(text, otherTable, 'a live query is one SELECT over one table', USE_REPORT);
  const alias = code.search(TABLE_ALIAS);
  if (alias < 0) return undefined;
  const advice = 'Write SELECT path FROM hosts, with bare names. For aliases and joins, use selectcast report.';
  return sqlError(text, alias, 'a live query has no table aliases', advice);
}

function parseClauses(cursor: Cursor): Statement {
  cursor.expect('select', 'A query looks like SELECT zone, COUNT(*) FROM hosts GROUP BY zone.');
  if (cursor.sees('distinct', 'on', '(')) {
    throw cursor.error(cursor.peek(), 'DISTINCT ON is not supported', 'Use GROUP BY and FIRST(1, x ORDER BY ...).');
  }
  const distinct = cursor.accept('distinct');
  if (cursor.sees('top') && cursor.peek(1).kind === 'literal') {
    throw cursor.error(
      cursor.peek(),
      'TOP is not supported',
      `Write LIMIT ${cursor.excerpt(cursor.peek(1))} at the end.`,
    );
  }
  const statement = {
    text: cursor.text,
    distinct,
    ...parseItems(cursor),
    source: cursor.accept('from') ? parseSource(cursor) : 'hosts',
    where: cursor.accept('where') ? parseWhere(cursor) : undefined,
    groupBy: parseKeys(cursor, 'group', () => parseExpression(cursor)),
    having: cursor.accept('having') ? parseCondition(cursor) : undefined,
    orderBy: parseKeys(cursor, 'order', () => parseSortKey(cursor)),
    ...parseWindow(cursor),
  };
  if (!cursor.finish()) throw cursor.unexpected('the end of the query', FORM);
  return statement;
}

function parseItems(cursor: Cursor): Pick<Statement, 'items' | 'star'> {
  const items: Item[] = [];
  let star: Statement['star'];
  do {
    const { start, end } = cursor.peek();
    if (items.length === LIMITS.attributes) {
      throw new LimitError(pointAt(cursor.text, start, `a query has at most ${LIMITS.attributes} columns`));
    }
    if (cursor.sees('from')) throw cursor.unexpected('a column', 'For every attribute, write SELECT *.');
    if (!star && cursor.accept('*')) star = { start, end, index: items.length };
    else items.push({ expression: parseExpression(cursor), alias: parseAlias(cursor) });
  } while (cursor.accept(','));
  return { items, star };
}

function parseAlias(cursor: Cursor): string | undefined {
  const announced = cursor.accept('as');
  const { kind, text, start, end } = cursor.peek();
  const startsClause = announced ? SOURCES.some((source) => cursor.sees('from', source)) : CLAUSES.includes(text);
  if (kind !== 'quoted' && (kind !== 'word' || startsClause)) {
    if (!announced) return undefined;
    throw cursor.unexpected('a name', kind === 'literal' ? 'Put a name in double quotes, or none.' : undefined);
  }
  if (text.length > LIMITS.nameLength) {
    throw new LimitError(pointAt(cursor.text, start, `a column's name has at most ${LIMITS.nameLength} characters`));
  }
  cursor.next();
  // The lexer folds letter case, which a heading in quotes is meant to keep.
  return kind === 'quoted' ? cursor.text.slice(start + 1, end - 1).replaceAll('""', '"') : text;
}

function parseSource(cursor: Cursor): Statement['source'] {
  const { kind, text } = cursor.peek();
  const source = SOURCES.find((known) => known === text);
  if (!source) {
    const likely = kind === 'word' && closest(text, SOURCES);
    throw cursor.unexpected('hosts or children', likely ? `Did you mean ${likely}?` : USE_REPORT);
  }
  cursor.next();
  if (cursor.sees(',')) throw cursor.unexpected('only one table', USE_REPORT);
  return source;
}

function parseWhere(cursor: Cursor): Statement['where'] {
  // The condition's own span would leave out parentheses around it.
  const { start } = cursor.peek();
  const condition = parseCondition(cursor);
  return { condition, text: cursor.text.slice(start, cursor.since(start).end) };
}

function parseKeys<T>(cursor: Cursor, clause: 'group' | 'order', parseKey: () => T): T[] {
  const { start } = cursor.peek();
  if (!cursor.accept(clause)) return [];
  cursor.expect('by');
  const keys = cursor.list(parseKey);
  if (keys.length <= MAX_KEYS) return keys;
  throw new LimitError(pointAt(cursor.text, start, `${clause.toUpperCase()} BY has at most ${MAX_KEYS} keys`));
}

function parseSortKey(cursor: Cursor): SortKey {
  const expression = parseExpression(cursor);
  const descending = cursor.acceptOneOf(['asc', 'desc']) === 'desc';
  const placesNulls = cursor.accept('nulls');
  const nulls = placesNulls ? cursor.acceptOneOf(['first', 'last']) : undefined;
  if (placesNulls && !nulls) throw cursor.unexpected('FIRST or LAST');
  return { expression, descending, nulls };
}

/** LIMIT and OFFSET, in either order. */
function parseWindow(cursor: Cursor): Pick<Statement, 'limit' | 'offset'> {
  const early = cursor.accept('offset') ? parseRowCount(cursor) : undefined;
  const limited = !cursor.accept('limit', 'all') && cursor.accept('limit');
  const limit = limited ? parseRowCount(cursor) : Number.POSITIVE_INFINITY;
  return { limit, offset: early ?? (cursor.accept('offset') ? parseRowCount(cursor) : 0) };
}

function parseRowCount(cursor: Cursor): number {
  const { value } = cursor.peek();
  if (typeof value !== 'number' || !Number.isInteger(value)) {
    throw cursor.unexpected('a whole number of rows', 'Write LIMIT 10, or LIMIT 10 OFFSET 20.');
  }
  cursor.next();
  return value;
}
