// SQL about one message: names are its fields, and TOPIC() and XPATH('...') read the rest of it.
import { Cursor } from '../cursor.js';
import { isKeyword, parseExpression } from '../parse-expression.js';
import { AGGREGATE_NAMES, type Expression } from '../syntax.js';
import type { FieldPath } from './fields.js';
import { printLiteral } from './print.js';

export const TOPIC = 'TOPIC()';

const ABOUT_HOSTS: ReadonlySet<string> = new Set([...AGGREGATE_NAMES, 'fold', 'simplify', 'eval', 'bitset']);
const PLAIN_KEY = /^[a-z_][a-z0-9_]*$/i;

export type Reading =
  | { readonly kind: 'field'; readonly path: FieldPath }
  | { readonly kind: 'topic' }
  | { readonly kind: 'xpath'; readonly xpath: string };

export interface MessageCondition {
  /** Each `name` in it is the SQL of a reading, in one spelling. */
  readonly expression: Expression;
  readonly readings: ReadonlyMap<string, Reading>;
}

/** For what people write, pass the stricter `parseCondition`. */
export function parseMessageCondition(text: string, parse = parseExpression): MessageCondition {
  const readings = new Map<string, Reading>();
  const cursor = new Cursor(text, (at) => {
    const reading = parseReading(at);
    if (!reading) return undefined;
    const name = printReading(reading);
    readings.set(name, reading);
    return name;
  });
  if (cursor.peek().kind === 'end' || cursor.sees('where') || cursor.sees('select')) {
    throw cursor.unexpected('a condition', 'Give only what would follow WHERE, as in flight.speed > 500.');
  }
  const expression = parse(cursor);
  if (!cursor.finish()) {
    throw cursor.unexpected(
      'an operator, AND, OR or the end',
      'Put text in single quotes, and a key with odd characters in double quotes.',
    );
  }
  return { expression, readings };
}

export function printReading(reading: Reading): string {
  if (reading.kind === 'topic') return TOPIC;
  if (reading.kind === 'xpath') return `XPATH(${printLiteral(reading.xpath)})`;
  const steps = reading.path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${printKey(step)}`));
  return steps.join('').slice(1);
}

/** Whether it is written without quotes. */
export function isPlainKey(key: string): boolean {
  const word = key.toLowerCase();
  return PLAIN_KEY.test(key) && !isKeyword(word) && word !== 'array';
}

function printKey(key: string): string {
  return isPlainKey(key) ? key : `"${key.replaceAll('"', '""')}"`;
}

function parseReading(cursor: Cursor): Reading | undefined {
  const token = cursor.peek();
  if (token.kind === 'quoted') return parseField(cursor);
  if (token.kind !== 'word' || isKeyword(token.text) || cursor.sees('array', '[')) return undefined;
  if (!cursor.sees(token.text, '(')) return parseField(cursor);
  if (ABOUT_HOSTS.has(token.text)) {
    throw cursor.error(token, `expected a condition on one message, but ${token.text.toUpperCase()} is about hosts`);
  }
  if (cursor.accept('topic', '(')) {
    cursor.expect(')');
    return { kind: 'topic' };
  }
  if (!cursor.accept('xpath', '(')) return undefined;
  const { value: xpath } = cursor.peek();
  if (typeof xpath !== 'string') throw cursor.unexpected('XPath in single quotes');
  cursor.next();
  cursor.expect(')');
  return { kind: 'xpath', xpath };
}

function parseField(cursor: Cursor): Reading {
  const path: (string | number)[] = [parseKey(cursor)];
  for (let step = cursor.acceptOneOf(['.', '[']); step; step = cursor.acceptOneOf(['.', '['])) {
    path.push(step === '.' ? parseKey(cursor) : parseIndex(cursor));
  }
  return { kind: 'field', path };
}

/** As it was written: tokens are in lower case. */
function parseKey(cursor: Cursor): string {
  const { kind, start, end } = cursor.peek();
  if (kind !== 'word' && kind !== 'quoted') throw cursor.unexpected('a key', 'Put an odd one in double quotes.');
  cursor.next();
  return kind === 'word' ? cursor.text.slice(start, end) : cursor.text.slice(start + 1, end - 1).replaceAll('""', '"');
}

function parseIndex(cursor: Cursor): number {
  const { value } = cursor.peek();
  if (typeof value !== 'number' || !Number.isSafeInteger(value)) {
    throw cursor.unexpected('an index, counted from 0', 'For a key, write a."the key".');
  }
  cursor.next();
  cursor.expect(']');
  return value;
}
