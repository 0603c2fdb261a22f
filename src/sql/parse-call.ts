import { LimitError, type SqlError } from '../base/errors.js';
import { MAX_ELEMENTS } from './accumulator.js';
import { EVAL, SIMPLIFY } from './content/sql-functions.js';
import type { Cursor } from './cursor.js';
import { closest, pointAt, shorten } from './diagnostics.js';
import { FOREIGN_FUNCTIONS } from './foreign.js';
import { FUNCTIONS } from './functions.js';
import type { Token } from './lexer.js';
import { literal, parseCondition, parseExpression } from './parse-expression.js';
import { AGGREGATE_NAMES, type AggregateName, type Expression, type SortKey } from './syntax.js';

const MAX_SORT_KEYS = 16;

/** `FOLD(x, op)` is another spelling of these. */
const FOLDS = new Map<string, AggregateName>([
  ['or', 'bool_or'],
  ['and', 'bool_and'],
  ['+', 'sum'],
  ['|', 'bit_or'],
  ['&', 'bit_and'],
]);

/** What follows `name(`. */
export function parseCall(cursor: Cursor, name: Token): Expression {
  const own = cursor.parseOwnCall?.(name);
  if (own) return own;
  if (name.text === 'fold' || AGGREGATE_NAMES.some((known) => known === name.text)) return parseAggregate(cursor, name);
  if (name.text === 'eval') return parseEval(cursor, name);
  const callee = name.text === 'simplify' ? SIMPLIFY : FUNCTIONS.get(name.text);
  if (!callee) throw unknownFunction(cursor, name);

  const args = cursor.sees(')') ? [] : cursor.list(() => parseExpression(cursor));
  if (!cursor.accept(')')) {
    const advice = 'Put commas between arguments, as in SUBSTRING(s, 2, 3).';
    throw cursor.unexpected('"," or ")"', cursor.sees('from') ? advice : undefined);
  }
  const { least, most, alsoReads } = callee;
  if (args.length < least || args.length > most) {
    const range =
      least === most ? least : most === Number.POSITIVE_INFINITY ? `${least} or more` : `${least} or ${most}`;
    const expected = `${range} argument${most === 1 ? '' : 's'}`;
    throw cursor.error(name, `expected ${expected} for ${name.text.toUpperCase()}, but found ${args.length}`);
  }
  const span = cursor.since(name.start);
  const [first] = args;
  // The two are one aggregate, so that the state is simplified at every level and never outgrows its bound.
  if (callee === SIMPLIFY && first?.kind === 'aggregate' && first.name === 'bool_or') {
    return { ...first, name: 'simplify', ...span };
  }
  if (alsoReads) args.push({ kind: 'name', name: alsoReads, ...span });
  return { kind: 'call', callee, args, ...span };
}

function parseEval(cursor: Cursor, name: Token): Expression {
  const { kind, text: attribute } = cursor.next();
  if ((kind !== 'word' && kind !== 'quoted') || !cursor.accept('(', 'this', ')', ')')) {
    throw cursor.error(name, 'expected an attribute applied to the message', 'Write EVAL(interest(this)).');
  }
  const span = cursor.since(name.start);
  const args = [attribute, 'this', 'this topic'].map((read): Expression => ({ kind: 'name', name: read, ...span }));
  return { kind: 'call', callee: EVAL, args, ...span };
}

function unknownFunction(cursor: Cursor, name: Token): SqlError {
  const shown = shorten(name.text.toUpperCase());
  const likely = closest(name.text, [...AGGREGATE_NAMES, 'fold', 'cast', 'simplify', ...FUNCTIONS.keys()]);
  const isPatternList = ['like', 'ilike'].includes(cursor.peek(-3).text) && ['any', 'all'].includes(name.text);
  const foreign = isPatternList ? "Write x LIKE 'a%' OR x LIKE 'b%', or with AND." : FOREIGN_FUNCTIONS.get(name.text);
  const advice = foreign ?? (likely && `Did you mean ${likely.toUpperCase()}?`);
  return cursor.error(name, `expected a function, but there is none called ${shown}`, advice);
}

function parseAggregate(cursor: Cursor, token: Token): Expression {
  const distinct = cursor.sees('distinct');
  if (distinct && token.text !== 'count') {
    throw cursor.unexpected('a value or a name', 'Only COUNT takes DISTINCT. UNION(x) lists the distinct values.');
  }
  cursor.accept('distinct');
  const count = token.text === 'first' || token.text === 'random' ? parseCount(cursor, token) : 0;
  const everyRow = token.text === 'count' && !distinct && cursor.accept('*');
  const argument = everyRow ? literal(true, cursor.peek(-1)) : parseExpression(cursor);
  const name = token.text === 'fold' ? parseFoldOperation(cursor) : (token.text as AggregateName);
  const orderBy = name === 'first' ? parseOrderBy(cursor) : [];
  const takesTwo = cursor.sees(',') && (name === 'min' || name === 'max');
  cursor.expect(')', takesTwo ? 'To choose among several values, use LEAST or GREATEST.' : undefined);

  const filter = parseFilter(cursor);
  return { kind: 'aggregate', name, argument, distinct, count, orderBy, filter, ...cursor.since(token.start) };
}

export function parseFilter(cursor: Cursor): Expression | undefined {
  if (!cursor.accept('filter', '(')) return undefined;
  cursor.expect('where');
  const filter = parseCondition(cursor);
  cursor.expect(')');
  return filter;
}

function parseCount(cursor: Cursor, name: Token): number {
  const example = `Write ${name.text.toUpperCase()}(3, path).`;
  const { value, start } = cursor.peek();
  if (typeof value !== 'number' || !Number.isInteger(value) || value < 1) {
    throw cursor.unexpected('how many to keep, as a whole number from 1', example);
  }
  if (value > MAX_ELEMENTS) {
    throw new LimitError(
      pointAt(cursor.text, start, `${name.text.toUpperCase()} keeps at most ${MAX_ELEMENTS} values`),
    );
  }
  cursor.next();
  cursor.expect(',', example);
  return value;
}

function parseFoldOperation(cursor: Cursor): AggregateName {
  cursor.expect(',', 'Write FOLD(x, or).');
  const name = FOLDS.get(cursor.acceptOneOf([...FOLDS.keys()]) ?? '');
  if (!name) throw cursor.unexpected('OR, AND, +, | or &');
  return name;
}

/** No keys if no ORDER BY follows. */
export function parseOrderBy(cursor: Cursor): SortKey[] {
  if (!cursor.accept('order')) return [];
  cursor.expect('by');
  const keys = cursor.list(() => parseSortKey(cursor));
  const extra = keys[MAX_SORT_KEYS];
  if (extra) {
    throw new LimitError(pointAt(cursor.text, extra.expression.start, `ORDER BY has at most ${MAX_SORT_KEYS} keys`));
  }
  return keys;
}

function parseSortKey(cursor: Cursor): SortKey {
  const expression = parseExpression(cursor);
  if (expression.kind === 'literal') {
    throw cursor.error(expression, 'expected something to sort by, but found a constant', 'Write ORDER BY cpus DESC.');
  }
  const descending = cursor.acceptOneOf(['asc', 'desc']) === 'desc';
  if (!cursor.accept('nulls')) return { expression, descending, nulls: undefined };
  const nulls = cursor.acceptOneOf(['first', 'last']);
  if (!nulls) throw cursor.unexpected('FIRST or LAST');
  return { expression, descending, nulls };
}
