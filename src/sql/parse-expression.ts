import type { Cursor } from './cursor.js';
import { quoteText, type Span } from './diagnostics.js';
import { ARRAY, IS_DISTINCT, NEGATE } from './functions.js';
import { bareTextAt } from './lexer.js';
import { CAST_TYPES, COMPARISONS, type Operator } from './operators.js';
import { parseCall } from './parse-call.js';
import type { Expression, Node, Step } from './syntax.js';
import type { Datum } from './values.js';

/** Kept few, so that `count`, `user`, `group` and `end` work as names. */
const RESERVED: ReadonlySet<string> = new Set(
  'and as between case distinct else from ilike in is like not or select then when where'.split(' '),
);

const CONSTANTS = new Map<string, boolean | null>([
  ['true', true],
  ['false', false],
  ['null', null],
]);

/** Whether a word, in lower case, needs double quotes to be a name. */
export function isKeyword(word: string): boolean {
  return RESERVED.has(word) || CONSTANTS.has(word);
}

/** Loosest first, as in PostgreSQL. */
const CHAIN_LEVELS: readonly (readonly Operator[])[] = [['||', '&', '|'], ['+', '-'], ['*', '/', '%'], ['^']];

export function parseExpression(cursor: Cursor): Expression {
  return parseLogic(cursor, 'or', () => parseLogic(cursor, 'and', () => parseNot(cursor)));
}

/** An expression that is to be true or false. */
export function parseCondition(cursor: Cursor): Expression {
  const node = parseExpression(cursor);
  const isArithmetic = node.kind === 'chain' && node.steps.at(-1)?.operator !== '::';
  if (isArithmetic || (node.kind === 'literal' && node.value !== null && typeof node.value !== 'boolean')) {
    throw cursor.error(
      node,
      `expected a condition, but ${cursor.excerpt(node)} is neither true nor false`,
      node.kind === 'literal' && typeof node.value === 'string'
        ? "Leave out the outer quotes, as in role = 'web'."
        : `Compare it with something, as in cpus > 4, or write TRUE for every ${cursor.dialect ? 'message' : 'host'}.`,
    );
  }
  return node;
}

export function literal(value: Datum, { start, end }: Span): Expression {
  return { kind: 'literal', value, start, end };
}

function parseLogic(cursor: Cursor, operator: 'and' | 'or', parseOperand: () => Expression): Expression {
  const { start } = cursor.peek();
  const first = parseOperand();
  const operands = [first];
  while (cursor.accept(operator)) operands.push(parseOperand());
  return operands.length === 1 ? first : { kind: 'logic', operator, operands, ...cursor.since(start) };
}

function parseNot(cursor: Cursor): Expression {
  const { start } = cursor.peek();
  if (!cursor.accept('not')) return parseIs(cursor);
  return { kind: 'not', operand: cursor.nested(() => parseNot(cursor)), ...cursor.since(start) };
}

function negatedIf(negated: boolean, operand: Expression): Expression {
  return negated ? { kind: 'not', operand, start: operand.start, end: operand.end } : operand;
}

function parseIs(cursor: Cursor): Expression {
  const { start } = cursor.peek();
  const operand = parseComparison(cursor);
  if (!cursor.accept('is')) return operand;
  const negated = cursor.accept('not');
  if (cursor.accept('distinct', 'from')) {
    const args = [operand, parseComparison(cursor)];
    return negatedIf(negated, { kind: 'call', callee: IS_DISTINCT, args, ...cursor.since(start) });
  }
  const word = cursor.acceptOneOf(['null', 'unknown', 'true', 'false']);
  if (!word) throw cursor.unexpected('NULL, TRUE, FALSE or DISTINCT FROM', 'To compare values, use = or <>.');
  return negatedIf(negated, { kind: 'is', operand, value: CONSTANTS.get(word) ?? null, ...cursor.since(start) });
}

function parseComparison(cursor: Cursor): Expression {
  const { start } = cursor.peek();
  const left = parseMembership(cursor);
  const operator = cursor.acceptOneOf(COMPARISONS);
  if (!operator) return left;

  const quantifier = cursor.peek(1).text === '(' && cursor.acceptOneOf(['any', 'some', 'all']);
  const right = quantifier ? parsePrimary(cursor) : parseMembership(cursor);
  const node = { operator, left, right, ...cursor.since(start) };
  checkComparison(cursor, { kind: 'compare', ...node });
  if (quantifier) checkList(cursor, right);
  return quantifier
    ? { kind: 'quantified', quantifier: quantifier === 'all' ? 'all' : 'any', ...node }
    : { kind: 'compare', ...node };
}

function checkComparison(cursor: Cursor, { operator, left, right }: Node<'compare'>): void {
  const nothing = [right, left].find((side) => side.kind === 'literal' && side.value === null);
  if (nothing) {
    const fix = `${cursor.excerpt(nothing === right ? left : right)} IS ${operator === '=' ? '' : 'NOT '}NULL`;
    throw cursor.error(nothing, 'expected a value: a comparison with NULL is never true', `Write ${fix}.`);
  }
  if (COMPARISONS.some((symbol) => cursor.sees(symbol))) {
    const usesBars = right.kind === 'chain' && right.steps.some((step) => ['||', '|', '&'].includes(step.operator));
    throw cursor.unexpected(
      'AND or OR between two comparisons',
      usesBars
        ? 'Write OR instead of || or |, and AND instead of &. In SQL, || joins text.'
        : 'Comparisons do not chain: write 1 < x AND x < 5, or x BETWEEN 1 AND 5.',
    );
  }
}

/** PostgreSQL reads `'{a,b}'` as a list. Taken as one text, `<> ALL` of it would match the hosts that it is to spare. */
function checkList(cursor: Cursor, list: Expression): void {
  if (list.kind !== 'literal' || typeof list.value !== 'string') return;
  if (!list.value.trimStart().startsWith('{') || !list.value.trimEnd().endsWith('}')) return;
  throw cursor.error(list, `expected a list, but ${cursor.excerpt(list)} is text`, "Write a list as ARRAY['a', 'b'].");
}

function parseMembership(cursor: Cursor): Expression {
  const { start } = cursor.peek();
  const operand = parseChain(cursor);
  const negated = cursor.accept('not');
  const keyword = cursor.acceptOneOf(['in', 'between', 'like', 'ilike']);
  switch (keyword) {
    case 'in': {
      const list = cursor.peek().kind === 'word' ? cursor.peek().text : 'roles';
      cursor.expect('(', `Write IN ('a', 'b'), or to look in a list, ${cursor.excerpt(operand)} = ANY(${list}).`);
      const items = parseListUntil(cursor, ')');
      return negatedIf(negated, { kind: 'in', operand, items, ...cursor.since(start) });
    }
    case 'between': {
      const low = parseChain(cursor);
      cursor.expect('and');
      return negatedIf(negated, { kind: 'between', operand, low, high: parseChain(cursor), ...cursor.since(start) });
    }
    case 'like':
    case 'ilike': {
      const pattern = parseChain(cursor);
      const options = { ignoreCase: keyword === 'ilike', escape: parseEscape(cursor) };
      return negatedIf(negated, { kind: 'like', operand, pattern, ...options, ...cursor.since(start) });
    }
    case undefined:
      if (!negated) return operand;
      throw cursor.unexpected('IN, BETWEEN, LIKE or ILIKE after NOT', 'The other negations are <> and IS NOT NULL.');
  }
}

function parseEscape(cursor: Cursor): string {
  if (!cursor.accept('escape')) return '\\';
  const { value } = cursor.peek();
  if (typeof value !== 'string' || [...value].length > 1) throw cursor.unexpected('one character in single quotes');
  cursor.next();
  return value;
}

function parseChain(cursor: Cursor, level = 0): Expression {
  const operators = CHAIN_LEVELS[level];
  if (!operators) return parseSigned(cursor);
  const { start } = cursor.peek();
  const first = parseChain(cursor, level + 1);
  const steps: Step[] = [];
  for (let operator = cursor.acceptOneOf(operators); operator; operator = cursor.acceptOneOf(operators)) {
    steps.push({ operator, operand: parseChain(cursor, level + 1) });
  }
  return steps.length === 0 ? first : { kind: 'chain', first, steps, ...cursor.since(start) };
}

function parseSigned(cursor: Cursor): Expression {
  const { start } = cursor.peek();
  const sign = cursor.acceptOneOf(['-', '+']);
  if (sign) {
    const operand = cursor.nested(() => parseSigned(cursor));
    if (sign === '+') return operand;
    if (operand.kind === 'literal' && typeof operand.value === 'number') {
      return literal(0 - operand.value, cursor.since(start));
    }
    return { kind: 'call', callee: NEGATE, args: [operand], ...cursor.since(start) };
  }
  const first = parsePrimary(cursor);
  const steps: Step[] = [];
  while (cursor.accept('::')) steps.push(parseType(cursor));
  return steps.length === 0 ? first : { kind: 'chain', first, steps, ...cursor.since(start) };
}

function parseType(cursor: Cursor): Step {
  const token = cursor.peek();
  if (token.kind !== 'word' || !CAST_TYPES.has(token.text)) throw cursor.unexpected('INTEGER, REAL, TEXT or BOOLEAN');
  if (!cursor.accept('double', 'precision')) cursor.next();
  return { operator: '::', operand: literal(token.text, token) };
}

function parsePrimary(cursor: Cursor): Expression {
  const token = cursor.peek();
  const { kind, text, start, end } = token;
  if (kind === 'literal') return literal(cursor.next().value ?? null, token);
  const reading = cursor.dialect?.(cursor);
  if (reading !== undefined) return { kind: 'name', name: reading, ...cursor.since(start) };
  if (kind === 'quoted') return { kind: 'name', name: cursor.next().text, start, end };
  if (cursor.accept('(')) {
    const inner = cursor.nested(() => parseExpression(cursor));
    const advice = "There are no row values. Write a = 1 AND b = 2, or join them: a || '/' || b.";
    cursor.expect(')', cursor.sees(',') ? advice : undefined);
    return inner;
  }
  if (cursor.accept('case')) return cursor.nested(() => parseCase(cursor, start));
  if (cursor.accept('cast', '(')) return cursor.nested(() => parseCast(cursor, start));
  if (cursor.accept('array', '[')) {
    const args = cursor.accept(']') ? [] : parseListUntil(cursor, ']');
    return { kind: 'call', callee: ARRAY, args, ...cursor.since(start) };
  }
  if (kind !== 'word' || RESERVED.has(text) || cursor.sees('order', 'by') || cursor.sees('group', 'by')) {
    throw cursor.unexpected('a value or a name', adviceForOperand(cursor));
  }
  cursor.next();
  if (CONSTANTS.has(text)) return literal(CONSTANTS.get(text) ?? null, token);
  if (cursor.accept('(')) return cursor.nested(() => parseCall(cursor, token));
  return { kind: 'name', name: text, start, end };
}

function adviceForOperand(cursor: Cursor): string | undefined {
  const { kind, text, start } = cursor.peek();
  if (text === 'select') return 'There are no subqueries.';
  if (text === '[') return "Write a list as ARRAY['a', 'b'].";
  if (text === '/' || text === '%') return `Put text in single quotes: ${quoteText(bareTextAt(cursor.text, start))}.`;
  if (cursor.peek(-1).text === '=' && (text === '>' || text === '<')) return `Write ${text}= instead of =${text}.`;
  if (kind === 'word' && RESERVED.has(text)) return `If it is the name of an attribute, write "${text}".`;
  return undefined;
}

function parseListUntil(cursor: Cursor, closer: string): Expression[] {
  const items = cursor.nested(() => cursor.list(() => parseExpression(cursor)));
  if (!cursor.accept(closer)) throw cursor.unexpected(`"," or "${closer}"`);
  return items;
}

function parseCase(cursor: Cursor, start: number): Expression {
  const subject = cursor.sees('when') ? undefined : parseExpression(cursor);
  const branches: { when: Expression; result: Expression }[] = [];
  do {
    cursor.expect('when');
    const when = parseExpression(cursor);
    cursor.expect('then');
    branches.push({ when, result: parseExpression(cursor) });
  } while (cursor.sees('when'));
  const otherwise = cursor.accept('else') ? parseExpression(cursor) : literal(null, cursor.peek());
  cursor.expect('end');
  return { kind: 'case', subject, branches, otherwise, ...cursor.since(start) };
}

function parseCast(cursor: Cursor, start: number): Expression {
  const first = parseExpression(cursor);
  cursor.expect('as');
  const steps = [parseType(cursor)];
  cursor.expect(')');
  return { kind: 'chain', first, steps, ...cursor.since(start) };
}
