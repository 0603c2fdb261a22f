import { LimitError, UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Scalar } from '../base/value.js';
import { quoteText, type Span, shorten, sqlError } from './diagnostics.js';
import { LONE_SURROGATE } from './values.js';

export interface Token extends Span {
  /** A `word` is a keyword or a name; `quoted` is a name in double quotes. */
  readonly kind: 'word' | 'quoted' | 'symbol' | 'literal' | 'end';
  /** In lower case. Empty for a literal. */
  readonly text: string;
  readonly value?: Scalar;
}

// These patterns are fixed, and each runs in time linear in what it consumes.
const SPACE = /\s+|--[^\n\r]*/y;
const WORD = /[a-z_][a-z0-9_]*/iy;
const NUMBER = /(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?/iy;
const NUMBER_TAIL = /[a-z0-9_.]+/iy;
const SYMBOL = /<>|<=|>=|!=|==|\|\||::|&(?!&)|[-+*/%^=<>(),;|[\]]/y;
const BARE_TEXT = /[^\s(),=<>]+/y;

const SAME_SYMBOLS = new Map([
  ['==', '='],
  ['!=', '<>'],
]);

const FOREIGN_CHARACTERS: readonly (readonly [characters: string, advice: string])[] = [
  ['&', 'Write AND instead of &&.'],
  ['!', 'Write NOT instead of !.'],
  ['‘’“”„‚´', "Curly quotes come from word processors. Put text in straight single quotes: 'web'."],
  ['`', 'Put text in single quotes, and a name in double quotes or none.'],
  ['~', "There are no regular expressions. Use LIKE, as in name LIKE 'web%'."],
  ['#', 'A comment starts with --.'],
  ['$?', "There are no parameters. Write the value itself, and text in single quotes: 'web'."],
  [':', "Compare with =, and put text in single quotes: role = 'web'."],
  ['.', "A name has no dots. Put text in single quotes: 'db.example.com'."],
  ['\\', "A backslash escapes nothing. For a quote inside text, double it: 'it''s'."],
];

/** PostgreSQL's, which their first character alone would get the wrong advice for. */
const FOREIGN_OPERATORS: readonly (readonly [pattern: RegExp, advice: string])[] = [
  [/!~/y, "There are no regular expressions. Use NOT LIKE, as in name NOT LIKE 'web%'."],
  [/@>|(?<=<)@|&&\s*array\b/iy, "To look in a list, write 'gpu' = ANY(roles) for each value."],
];

const UNITS = new Map([
  ['ms', 0.001],
  ['s', 1],
  ['m', 60],
  ['h', 3600],
  ['d', 86_400],
  ['kb', 2 ** 10],
  ['kib', 2 ** 10],
  ['mb', 2 ** 20],
  ['mib', 2 ** 20],
  ['gb', 2 ** 30],
  ['gib', 2 ** 30],
]);

/** The last token is always of kind `end`. A dot is a symbol only `withDots`. */
export function tokenize(text: string, withDots = false): Token[] {
  if (typeof text !== 'string') throw new UsageError('SQL is given as text');
  const bytes = Buffer.byteLength(text);
  if (bytes > LIMITS.sqlBytes) {
    throw new LimitError(`SQL takes at most ${LIMITS.sqlBytes / 1024} KiB, and this takes ${bytes} bytes`);
  }
  const broken = text.search(LONE_SURROGATE);
  if (broken >= 0) throw sqlError(text, broken, 'expected valid Unicode, but found half of a surrogate pair');

  const tokens: Token[] = [];
  let end = 0;
  for (let at = skipBlanks(text, 0); at < text.length; at = skipBlanks(text, end)) {
    const token = readToken(text, at, withDots);
    tokens.push(token);
    end = token.end;
  }
  tokens.push({ kind: 'end', text: '', start: end, end });
  return tokens;
}

/** What someone probably meant as text, though they left out the quotes. */
export function bareTextAt(text: string, at: number): string {
  return match(BARE_TEXT, text, at) ?? '';
}

function match(pattern: RegExp, text: string, at: number): string | undefined {
  pattern.lastIndex = at;
  return pattern.exec(text)?.[0];
}

function skipBlanks(text: string, from: number): number {
  for (let at = from; ; ) {
    const space = match(SPACE, text, at);
    if (space) at += space.length;
    else if (text.startsWith('/*', at)) at = skipComment(text, at);
    else return at;
  }
}

/** Comments nest, as in PostgreSQL. */
function skipComment(text: string, start: number): number {
  for (let at = start, depth = 0; at < text.length; ) {
    const step = text.startsWith('/*', at) ? 1 : text.startsWith('*/', at) ? -1 : 0;
    at += step === 0 ? 1 : 2;
    depth += step;
    if (depth === 0) return at;
  }
  throw sqlError(text, start, 'expected */ to close this comment');
}

function readToken(text: string, start: number, withDots: boolean): Token {
  const first = String.fromCodePoint(text.codePointAt(start) as number);
  if (first === "'" || first === '"') {
    const [content, end] = readQuoted(text, start);
    if (first === "'") return { kind: 'literal', text: '', value: content, start, end };
    if (content === '') throw sqlError(text, start, 'expected a name in the double quotes', "Empty text is ''.");
    return { kind: 'quoted', text: content.toLowerCase(), start, end };
  }
  if ((first === 'x' || first === 'X') && text[start + 1] === "'") return readBytes(text, start);

  const word = match(WORD, text, start);
  if (word) return { kind: 'word', text: word.toLowerCase(), start, end: start + word.length };
  const number = match(NUMBER, text, start);
  if (number) return readNumber(text, start, number);
  const symbol = withDots && first === '.' ? first : match(SYMBOL, text, start);
  if (symbol) return { kind: 'symbol', text: SAME_SYMBOLS.get(symbol) ?? symbol, start, end: start + symbol.length };

  const [, advice] =
    FOREIGN_OPERATORS.find(([pattern]) => match(pattern, text, start)) ??
    FOREIGN_CHARACTERS.find(([characters]) => characters.includes(first)) ??
    [];
  const problem = `expected a name, a value or an operator, but found ${JSON.stringify(first)}`;
  throw sqlError(text, start, problem, advice ?? 'Put text in single quotes.');
}

function readQuoted(text: string, start: number): [content: string, end: number] {
  const quote = text[start] as string;
  let close = text.indexOf(quote, start + 1);
  while (close >= 0 && text[close + 1] === quote) close = text.indexOf(quote, close + 2);
  if (close < 0) {
    throw sqlError(text, start, `expected a closing ${quote} for this one`, "For a quote inside text, write 'it''s'.");
  }
  return [text.slice(start + 1, close).replaceAll(quote + quote, quote), close + 1];
}

function readBytes(text: string, start: number): Token {
  const [digits, end] = readQuoted(text, start + 1);
  const value = Buffer.from(digits, 'hex');
  if (value.toString('hex') !== digits.toLowerCase()) {
    throw sqlError(text, start, "expected pairs of hexadecimal digits, as in X'00ff'");
  }
  return { kind: 'literal', text: '', value, start, end };
}

function readNumber(text: string, start: number, digits: string): Token {
  const end = start + digits.length;
  const value = Number(digits);
  const tail = match(NUMBER_TAIL, text, end);
  if (tail) {
    const unit = UNITS.get(tail.toLowerCase());
    const advice = unit
      ? `Times are in seconds and sizes in bytes: write ${value * unit}.`
      : `If it is text, put it in single quotes: ${quoteText(bareTextAt(text, start))}.`;
    throw sqlError(text, start, `expected a number, but found ${shorten(digits + tail)}`, advice);
  }
  if (!Number.isFinite(value)) throw sqlError(text, start, 'expected a number below 1.8e308');
  return { kind: 'literal', text: '', value, start, end };
}
