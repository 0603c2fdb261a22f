import type { Attributes, Value } from '../../base/value.js';
import { withinEffort } from '../effort.js';
import { compile } from '../evaluate.js';
import { refuseAggregates } from '../outputs.js';
import type { Summary } from '../summary.js';
import { childrenOf } from '../syntax.js';
import type { Plain } from '../values.js';
import { fits, tooCostly, tooLarge } from './bounds.js';
import { type Column, columnsOf } from './columns.js';
import { aggregatesIn } from './expressions.js';
import { planGroups } from './groups.js';
import { parseStatement, type Statement } from './parse.js';
import type { Plan } from './plan.js';
import { review } from './review.js';
import { planRows } from './rows.js';
import { Table, type TableState, TOO_COSTLY, TOO_LARGE } from './table.js';

/** MessagePack carries it unchanged. */
export type QueryState = Plain;

/** A query that is answered once, from states that merge on the way up the tree. */
export interface LiveQuery {
  readonly text: string;
  readonly source: 'hosts' | 'children';
  /** The text of the WHERE clause, valid input for `compilePredicate`. Routers prune by it. */
  readonly where: string | null;
  /** The state of one row, which must have a `path`, or undefined if WHERE leaves it out. */
  lift(row: Attributes): QueryState | undefined;
  /** In any order and grouping. `[]` gives the state of no rows. Never throws: an overflow is a marked state. */
  merge(states: readonly QueryState[]): QueryState;
  /** Validates a state from the network. On one that it returns, nothing is thrown but the LimitError of `finish`. */
  decode(plain: unknown): QueryState | undefined;
  /** Throws a LimitError with advice if the result outgrew a bound. */
  finish(state: QueryState): { columns: string[]; rows: Record<string, Value | null>[] };
  /** Likely mistakes. `alsoKnown` are the names of the attributes that zones have. */
  warnings(fleet: Summary, alsoKnown: ReadonlySet<string>): string[];
}

export function compileLiveQuery(text: string): LiveQuery {
  const statement = parseStatement(text);
  const columns = columnsOf(statement);
  const plan = planOf(statement, columns);
  const table = new Table(plan.layout);
  const where = statement.where && compile(statement.where.condition);
  return {
    text,
    source: statement.source,
    where: statement.where?.text ?? null,
    lift: (row) =>
      withinEffort(() => (!where || where(row) === true ? table.of(plan.entryOf(row)) : undefined), TOO_COSTLY),
    merge: (states) => table.merge(states as readonly TableState[]),
    decode: (plain) => table.decode(plain),
    finish: (state) => finish(plan, state as TableState),
    warnings: (fleet, alsoKnown) => review(statement, columns, plan, fleet, alsoKnown),
  };
}

function planOf(statement: Statement, columns: readonly Column[]): Plan {
  const { text, where, groupBy, having, orderBy } = statement;
  const calls = aggregatesIn([...[...columns, ...orderBy].map((part) => part.expression), ...(having ? [having] : [])]);
  const advice = 'WHERE chooses hosts. To choose groups, use HAVING, as in GROUP BY zone HAVING COUNT(*) > 1.';
  refuseAggregates(text, where ? [where.condition] : [], 'in WHERE', advice);
  refuseAggregates(text, calls.flatMap(childrenOf), 'inside another');
  return (calls.length > 0 || groupBy.length > 0 || having ? planGroups : planRows)(statement, columns);
}

function finish(plan: Plan, state: TableState): ReturnType<LiveQuery['finish']> {
  if (state === TOO_LARGE) throw tooLarge(plan.unit);
  const grid = state === TOO_COSTLY ? undefined : withinEffort(() => plan.conclude(state), undefined);
  if (!grid) throw tooCostly();
  // Columns can repeat a cell or build on it, so a result can be larger than its state.
  if (!fits(grid.rows)) throw tooLarge(plan.unit);
  const { columns, rows } = grid;
  // Unlike assignment, `fromEntries` makes `__proto__` a property like any other.
  return { columns, rows: rows.map((row) => Object.fromEntries(columns.map((name, i) => [name, row[i] ?? null]))) };
}
