import { LimitError } from '../base/errors.js';
import { pointAt } from '../sql/diagnostics.js';
import { parseCondition } from '../sql/parse-expression.js';
import { REPORT_LIMITS } from './limits.js';
import type { QueryCursor } from './query-cursor.js';
import type { JoinKind, Name, Query, Source } from './syntax.js';

/** Not aliases unless they follow AS. That includes other dialects' words: `a ANTI JOIN b` must not be an inner join. */
const KEYWORDS: ReadonlySet<string> = new Set(
  `select from where group having order limit offset union intersect except join inner left right full cross on using
  natural outer semi anti asof positional lateral minus fetch into over window isnull notnull collate`.split(/\s+/),
);

const FILE_ADVICE = 'To read a file, add --table inventory=FILE.json and write FROM inventory.';

function seesName(cursor: QueryCursor): boolean {
  const { kind } = cursor.peek();
  return (kind === 'word' || kind === 'quoted') && !cursor.phrase();
}

function seesKeyword(cursor: QueryCursor): boolean {
  return cursor.peek().kind === 'word' && KEYWORDS.has(cursor.peek().text);
}

export function parseName(cursor: QueryCursor): Name {
  if (!seesName(cursor) || cursor.sees('from')) throw cursor.unexpected('a name');
  return cursor.next();
}

export function parseNames(cursor: QueryCursor): Name[] {
  cursor.expect('(');
  const names = cursor.list(() => parseName(cursor));
  cursor.expect(')');
  return names;
}

export function acceptAlias(cursor: QueryCursor): Name | undefined {
  return cursor.accept('as') || (seesName(cursor) && !seesKeyword(cursor)) ? parseName(cursor) : undefined;
}

export function acceptSubquery(cursor: QueryCursor): Query | undefined {
  const phrase = cursor.phrase(1);
  if (phrase?.kind !== 'subquery' || !cursor.accept('(')) return undefined;
  cursor.next();
  cursor.expect(')');
  return phrase.query;
}

export function parseFrom(cursor: QueryCursor): Source[] {
  const sources = [parseTable(cursor)];
  for (let afterComma = false; ; ) {
    const at = cursor.peek();
    afterComma ||= cursor.sees(',');
    if (cursor.accept(',') || cursor.accept('cross', 'join')) {
      sources.push(parseTable(cursor));
    } else {
      const join = acceptJoin(cursor);
      if (!join) return sources;
      // PostgreSQL and SQLite disagree on what this means.
      if (afterComma && (join === 'right' || join === 'full')) {
        throw cursor.error(
          at,
          `${join.toUpperCase()} JOIN after a comma is ambiguous`,
          'Write CROSS JOIN for the comma.',
        );
      }
      sources.push(parseJoined(cursor, join));
    }
    if (sources.length > REPORT_LIMITS.joinedTables) {
      throw new LimitError(pointAt(cursor.text, at.start, `FROM joins at most ${REPORT_LIMITS.joinedTables} tables`));
    }
  }
}

function acceptJoin(cursor: QueryCursor): JoinKind | undefined {
  if (cursor.accept('join')) return 'inner';
  const kind = cursor.acceptOneOf(['inner', 'left', 'right', 'full']);
  if (!kind) return undefined;
  if (kind !== 'inner') cursor.accept('outer');
  cursor.expect('join');
  return kind;
}

function parseJoined(cursor: QueryCursor, join: JoinKind): Source {
  const source = { ...parseTable(cursor), join };
  if (cursor.accept('using')) return { ...source, using: parseNames(cursor) };
  cursor.expect('on', 'Say which rows belong together, as in ON i.path = h.path. For every pair, write CROSS JOIN.');
  return { ...source, on: parseCondition(cursor) };
}

function parseTable(cursor: QueryCursor): Source {
  const { start } = cursor.peek();
  const table = acceptSubquery(cursor) ?? parseTableName(cursor);
  const unnamed = 'text' in table ? table : { text: `(subquery at ${start})`, ...cursor.since(start) };
  return { table, alias: acceptAlias(cursor) ?? unnamed, join: 'inner', on: undefined, using: [] };
}

function parseTableName(cursor: QueryCursor): Name {
  if (cursor.sees('(')) throw cursor.unexpected('a table', 'Write joins without parentheses, or as (SELECT ...) AS t.');
  if (seesKeyword(cursor)) throw cursor.unexpected('a table');
  if (!seesName(cursor) || cursor.peek(1).text === '(') throw cursor.unexpected('a table', FILE_ADVICE);
  const name = cursor.next();
  cursor.reads(name);
  return name;
}
