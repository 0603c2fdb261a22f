// Folds dotted names and subqueries into single tokens, so that the agents' own parser can read the expressions.
import { LimitError } from '../base/errors.js';
import { pointAt, type Span, sqlError } from '../sql/diagnostics.js';
import { type Token, tokenize } from '../sql/lexer.js';
import { REPORT_LIMITS } from './limits.js';
import { parseQuery } from './parse-query.js';
import { QueryCursor } from './query-cursor.js';
import type { Phrase, Query, Statement } from './syntax.js';

const AFTER_A_QUERY = ['union', 'intersect', 'except', 'order', 'limit', 'offset'];

const is = (token: Token | undefined, ...texts: string[]): boolean =>
  token !== undefined && token.kind !== 'quoted' && texts.includes(token.text);

export function parseStatement(text: string): Statement {
  const phrases = new Map<string, Phrase>();
  const fold = (phrase: Phrase, { start, end }: Span): Token => {
    // Users' names are in lower case, so none can pass for this one.
    const name = `PHRASE ${phrases.size}`;
    phrases.set(name, phrase);
    return { kind: 'quoted', text: name, start, end };
  };
  const parse = (tokens: Token[]): Query => parseQuery(new QueryCursor(text, tokens, phrases));
  const isQuery = ([first, second, third, fourth]: Token[]): boolean =>
    is(first, 'select', 'with') ||
    (phrases.get(second?.text ?? '')?.kind === 'subquery' && is(third, ')') && is(fourth, ...AFTER_A_QUERY));

  const tokens: Token[] = [];
  const opened: number[] = [];
  for (const token of foldDots(text, fold)) {
    if (is(token, '(')) opened.push(tokens.length);
    const open = is(token, ')') ? opened.pop() : undefined;
    if (open !== undefined && isQuery(tokens.slice(open + 1, open + 5))) {
      if (opened.length >= REPORT_LIMITS.queryNesting) {
        const problem = `a subquery stands within at most ${REPORT_LIMITS.queryNesting} parentheses`;
        throw new LimitError(pointAt(text, token.start, problem, 'Name the inner ones with WITH.'));
      }
      const inner = tokens.splice(open + 1);
      const query = parse([...inner, { ...token, kind: 'end', text: '' }]);
      if (is(tokens[open - 1], 'exists')) {
        const [exists] = tokens.splice(open - 1) as [Token];
        tokens.push(fold({ kind: 'exists', query }, { start: exists.start, end: token.end }));
        continue;
      }
      tokens.push(fold({ kind: 'subquery', query }, { start: (inner[0] as Token).start, end: token.start }));
    }
    tokens.push(token);
  }
  const unclosed = tokens[opened.at(-1) ?? -1];
  if (unclosed) throw sqlError(text, unclosed.start, 'expected ")" to close this parenthesis');
  return { text, query: parse(tokens), phrases };
}

function foldDots(text: string, fold: (phrase: Phrase, span: Span) => Token): Token[] {
  const tokens = tokenize(text, true);
  const excess = tokens.filter((token) => is(token, 'select'))[REPORT_LIMITS.selects];
  if (excess)
    throw new LimitError(pointAt(text, excess.start, `a report has at most ${REPORT_LIMITS.selects} SELECTs`));

  const isName = (token: Token | undefined): boolean => token?.kind === 'word' || token?.kind === 'quoted';
  const folded: Token[] = [];
  for (let at = 0; at < tokens.length; at++) {
    const run = [tokens[at] as Token];
    for (; isName(tokens[at]) && is(tokens[at + 1], '.'); at += 2) {
      const part = tokens[at + 2] as Token;
      if (!isName(part) && !is(part, '*')) throw sqlError(text, part.start, 'expected a name after the dot');
      run.push(part);
    }
    const last = tokens[at] as Token;
    const span = { start: (run[0] as Token).start, end: last.end };
    const parts = run.map((part) => part.text);
    if (run.length === 1) folded.push(last);
    else if (is(last, '*')) folded.push(fold({ kind: 'star', table: parts.slice(0, -1).join('.') }, span));
    else folded.push(fold({ kind: 'dotted', parts }, span));
  }
  return folded;
}
