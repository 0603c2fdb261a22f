import type { SqlError } from '../base/errors.js';
import { Cursor } from '../sql/cursor.js';
import { foreignSyntax } from '../sql/foreign.js';
import type { Token } from '../sql/lexer.js';
import type { Expression } from '../sql/syntax.js';
import { parseWholeGroup } from './parse-aggregate.js';
import type { Name, Phrase } from './syntax.js';

/** A cursor over the tokens of one query, in which each phrase is a single token. */
export class QueryCursor extends Cursor {
  override readonly text: string;
  /** The names that WITH has defined so far. */
  readonly defined = new Set<string>();
  /** The other tables that have been named so far, in subqueries too. */
  readonly tables: Name[] = [];
  readonly #tokens: readonly Token[];
  readonly #phrases: ReadonlyMap<string, Phrase>;
  #index = 0;

  constructor(text: string, tokens: readonly Token[], phrases: ReadonlyMap<string, Phrase>) {
    super('');
    this.text = text;
    this.#tokens = tokens;
    this.#phrases = phrases;
  }

  override peek(offset = 0): Token {
    return this.#tokens[Math.max(0, Math.min(this.#index + offset, this.#tokens.length - 1))] as Token;
  }

  override next(): Token {
    const [token, phrase] = [this.peek(), this.phrase()];
    if (phrase && 'query' in phrase) for (const table of phrase.query.tables) this.reads(table);
    if (token.kind !== 'end') this.#index++;
    return token;
  }

  override accept(...texts: string[]): boolean {
    const seen = this.sees(...texts);
    if (seen) this.#index += texts.length;
    return seen;
  }

  override unexpected(expected: string, advice?: string): SqlError {
    return super.unexpected(expected, foreignSyntax(this) ?? advice);
  }

  override parseOwnCall(name: Token): Expression | undefined {
    return parseWholeGroup(this, name);
  }

  phrase(offset = 0): Phrase | undefined {
    return this.#phrases.get(this.peek(offset).text);
  }

  reads(table: Name): void {
    if (!this.defined.has(table.text)) this.tables.push(table);
  }
}
