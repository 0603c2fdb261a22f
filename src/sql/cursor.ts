import { LimitError, type SqlError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { excerpt, pointAt, type Span, sqlError } from './diagnostics.js';
import { type Token, tokenize } from './lexer.js';
import type { Expression } from './syntax.js';

/** Takes the tokens of something that reads a message, if that comes next, and gives the name that stands for it. */
export type MessageDialect = (cursor: Cursor) => string | undefined;

/** The parsers' place among the tokens of one text. */
export class Cursor {
  readonly text: string;
  /** Set when the text is about a message, not about hosts. */
  readonly dialect: MessageDialect | undefined;
  readonly #tokens: readonly Token[];
  #index = 0;
  #depth = 0;

  constructor(text: string, dialect?: MessageDialect) {
    this.#tokens = tokenize(text, dialect !== undefined);
    this.dialect = dialect;
    this.text = text;
  }

  /** For a dialect with further functions: reads what follows `name(`, if that is one of them. */
  parseOwnCall?(name: Token): Expression | undefined;

  peek(offset = 0): Token {
    return this.#tokens[Math.max(0, Math.min(this.#index + offset, this.#tokens.length - 1))] as Token;
  }

  next(): Token {
    const token = this.peek();
    if (token.kind !== 'end') this.#index++;
    return token;
  }

  /** Whether these keywords or symbols come next. */
  sees(...texts: string[]): boolean {
    return texts.every((text, offset) => this.peek(offset).text === text && this.peek(offset).kind !== 'quoted');
  }

  accept(...texts: string[]): boolean {
    const seen = this.sees(...texts);
    if (seen) this.#index += texts.length;
    return seen;
  }

  acceptOneOf<T extends string>(texts: readonly T[]): T | undefined {
    const { kind, text } = this.peek();
    return kind !== 'quoted' && texts.includes(text as T) ? (this.next().text as T) : undefined;
  }

  expect(text: string, advice?: string): void {
    if (!this.accept(text)) throw this.unexpected(/\w/.test(text) ? text.toUpperCase() : `"${text}"`, advice);
  }

  /** Skips a final semicolon, and says whether nothing is left. */
  finish(): boolean {
    if (this.accept(';') && this.peek().kind !== 'end') {
      throw this.unexpected('nothing after the semicolon', 'Give one statement at a time.');
    }
    return this.peek().kind === 'end';
  }

  /** One or more, between commas. */
  list<T>(parse: () => T): T[] {
    const items = [parse()];
    while (this.accept(',')) items.push(parse());
    return items;
  }

  /** Every recursion of the grammar passes through here, which bounds the depth of all later walks too. */
  nested<T>(parse: () => T): T {
    if (++this.#depth > LIMITS.sqlNesting) {
      const problem = `SQL has at most ${LIMITS.sqlNesting} levels of nesting`;
      throw new LimitError(
        pointAt(this.text, this.peek(-1).start, problem, 'A flat chain, a OR b OR c, is one level.'),
      );
    }
    const result = parse();
    this.#depth--;
    return result;
  }

  /** From `start` to the end of the last token taken. */
  since(start: number): Span {
    return { start, end: this.peek(-1).end };
  }

  excerpt(span: Span): string {
    return excerpt(this.text, span);
  }

  unexpected(expected: string, advice?: string): SqlError {
    const token = this.peek();
    const found = token.kind === 'end' ? 'the text ends' : `found ${this.excerpt(token)}`;
    return this.error(token, `expected ${expected}, but ${found}`, advice);
  }

  error(at: Span, problem: string, advice?: string): SqlError {
    return sqlError(this.text, at.start, problem, advice);
  }
}
