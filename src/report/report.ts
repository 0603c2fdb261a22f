import { LimitError } from '../base/errors.js';
import { sqlError } from '../sql/diagnostics.js';
import { weightOf } from '../sql/effort.js';
import { Headings } from '../sql/query/columns.js';
import type { Datum } from '../sql/values.js';
import { Context, type Relation } from './context.js';
import { withCasing } from './letter-case.js';
import { REPORT_LIMITS, spelt } from './limits.js';
import { planQuery } from './query.js';
import { suggest, typed } from './scope.js';
import type { Statement } from './syntax.js';
import type { Row, Table } from './table.js';

export interface Report {
  readonly columns: string[];
  readonly rows: Record<string, Datum>[];
  readonly warnings: string[];
}

/** The tables that a statement reads, all of which are among `known`. */
export function tablesOf({ text, query }: Statement, known: readonly string[]): Set<string> {
  const unknown = query.tables.find((name) => !known.includes(name.text));
  if (!unknown) return new Set(query.tables.map((name) => name.text));
  const advice = `${suggest(unknown.text, known, 'tables')} To read a file, add --table NAME=FILE.json.`;
  throw sqlError(text, unknown.start, `there is no table ${typed(unknown.text)}`, advice);
}

export function runStatement(statement: Statement, given: ReadonlyMap<string, Table>): Report {
  const tables = new Map<string, Relation>();
  const named = tablesOf(statement, [...given.keys()]);
  for (const [name, { headings, rows }] of withCasing(new Map([...given].filter(([name]) => named.has(name))))) {
    tables.set(name, { headings, reads: [], rows: () => rows });
  }
  const context = new Context(statement, planQuery);
  const relation = planQuery(statement.query, { context, tables, outer: undefined });
  const columns = namesOf(relation);
  const rows = rowsOf(relation);
  checkSize(columns, rows);
  return {
    columns,
    rows: rows.map((row) => Object.fromEntries(columns.map((name, i) => [name, row[i] ?? null]))),
    warnings: [...context.warnings],
  };
}

/** The parser bounds the depth of each query, but not that of queries that read one another through WITH. */
function rowsOf(relation: Relation): readonly Row[] {
  try {
    return relation.rows();
  } catch (cause) {
    if (!(cause instanceof RangeError && cause.message.includes('call stack'))) throw cause;
    throw new LimitError('the queries of this report are nested too deeply; save a part with --json', { cause });
  }
}

/** Rows are objects, so columns of the same name are told apart: by their tables, or else by a number. */
function namesOf({ headings }: Relation): string[] {
  const seen = new Set<string>();
  const shared = new Set(headings.map(({ name }) => name).filter((name) => seen.size === seen.add(name).size));
  const names = new Headings();
  const labels = headings.map(({ label }) => label && names.claim(label));
  return headings.map(
    ({ name, table }, i) => labels[i] ?? names.claim(table && shared.has(name) ? `${table}.${name}` : name),
  );
}

function checkSize(columns: readonly string[], rows: readonly Row[]): void {
  const check = (size: number, limit: number, unit: string): void => {
    if (size <= limit) return;
    throw new LimitError(
      `a result has at most ${spelt(limit)} ${unit}, and this has ${spelt(size)}; ` +
        'select fewer columns, or use WHERE, GROUP BY or LIMIT',
    );
  };
  check(rows.length, REPORT_LIMITS.resultRows, 'rows');
  check(rows.length * columns.length, REPORT_LIMITS.resultCells, 'cells');
  const ofNames = rows.length * columns.join('').length;
  const characters = rows.flat().reduce<number>((sum, cell) => sum + weightOf(cell ?? null), ofNames);
  check(characters, REPORT_LIMITS.resultCharacters, 'characters');
}
