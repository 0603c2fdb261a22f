import { sqlError } from '../diagnostics.js';
import { compile } from '../evaluate.js';
import { refuseAggregates } from '../outputs.js';
import { directionOf } from '../ranking.js';
import type { PartialState } from '../slots.js';
import { type Expression, namesOf, type SortKey } from '../syntax.js';
import type { Datum } from '../values.js';
import { compileSlots, outgrown } from './aggregates.js';
import { type Column, columnMeant } from './columns.js';
import { aggregatesIn, ExpressionList, Forms } from './expressions.js';
import type { Statement } from './parse.js';
import { checkDistinctOrder, type Plan, windowOf } from './plan.js';
import { GroupScope } from './scope.js';
import { ascending, type Cargo, comparing, type Entry } from './table.js';

/** A query with aggregates, GROUP BY or HAVING. An entry is a group's keys and the states of its aggregates. */
export function planGroups(statement: Statement, columns: readonly Column[]): Plan {
  const { text, star, distinct, offset, limit } = statement;
  if (star) {
    const advice = 'Name the columns, as in SELECT zone, COUNT(*) FROM hosts GROUP BY zone.';
    throw sqlError(text, star.start, 'expected values of the whole group, but * gives those of one host', advice);
  }
  const forms = new Forms();
  const groupBy = groupKeysOf(statement, columns);
  const scope = new GroupScope(text, forms, groupBy);
  const outputs = columns.map(({ expression }) => compile(scope.bind(expression)));
  const having = statement.having && compile(scope.bind(statement.having, columns));
  const { ofGroups, ofFirst } = sortKeysOf(statement, columns, scope);
  if (distinct) checkDistinctOrder(text, columns, ofGroups, forms);
  const sortKeys = ofGroups.map(({ expression }) => compile(scope.bind(expression, columns)));
  const calls = scope.aggregates.items;
  const slots = compileSlots(text, calls, ofFirst);

  // A zone can drop a group only if nothing that other zones add could bring it forward.
  const isFixed = ({ expression }: SortKey): boolean =>
    aggregatesIn([expression]).length === 0 && scope.looseNames(expression).length === 0;
  const prunes = Number.isFinite(limit) && groupBy.length > 0 && !having && !distinct && ofGroups.every(isFixed);
  const cells = new ExpressionList(forms);
  for (const key of groupBy) cells.add(key);
  const keyCount = cells.items.length;
  const ranks = prunes ? ofGroups.map((key) => ({ index: cells.add(key.expression), ...directionOf(key) })) : [];
  const evaluators = cells.items.map(compile);
  const cargo: Cargo = {
    isValid: (plain) => slots.decode(plain) !== undefined,
    merge: (partials) => slots.merge(partials as PartialState[]),
  };

  /** The group's columns and then its sort keys, or nothing if HAVING leaves it out. */
  const rowsOf = (entry: Entry): Datum[][] => {
    const partial = entry.at(-1) as PartialState;
    const results = calls.map((call, i) => {
      if (partial[i] === null) throw outgrown(text, call);
      return slots.result(partial, i) ?? null;
    });
    const values: Datum[] = [];
    const row = scope.rowOf({ keys: entry.slice(0, keyCount) as Datum[], results, columns: values });
    for (const evaluate of outputs) values.push(evaluate(row));
    return having && having(row) !== true ? [] : [[...values, ...sortKeys.map((evaluate) => evaluate(row))]];
  };
  const compare = comparing([
    ...ofGroups.map((key, i) => ({ index: columns.length + i, ...directionOf(key) })),
    ...(distinct ? columns.map((_, i) => ascending(i)) : []),
  ]);

  return {
    unit: 'groups',
    layout: { cellCount: evaluators.length, ranks, keep: prunes ? offset + limit : Number.POSITIVE_INFINITY, cargo },
    groupBy,
    orderBy: [...ofGroups, ...ofFirst],
    aliases: scope.aliases,
    entryOf: (row) => [...evaluators.map((evaluate) => evaluate(row)), slots.liftSelected(row)],
    conclude(entries) {
      const groups = groupBy.length === 0 && entries.length === 0 ? [[slots.merge([])]] : entries;
      // The sort is stable, so ties stay in the order of their keys.
      const sorted = groups.flatMap(rowsOf).sort(compare);
      const kept = distinct ? sorted.filter((row, i) => i === 0 || compare(sorted[i - 1] as Entry, row) !== 0) : sorted;
      return {
        columns: columns.map(({ name }) => name),
        rows: windowOf(statement, kept).map((row) => row.slice(0, columns.length)),
      };
    },
  };
}

/** PostgreSQL prefers an attribute to an alias here. With no schema, an attribute is whatever the columns read. */
function groupKeysOf(statement: Statement, columns: readonly Column[]): Expression[] {
  const attributes = namesOf(columns.map(({ expression }) => expression));
  const keys = statement.groupBy.map((key) => {
    const meant = columnMeant(statement, columns, key)?.expression ?? key;
    return key.kind === 'name' && (attributes.has(key.name) || aggregatesIn([meant]).length > 0) ? key : meant;
  });
  refuseAggregates(statement.text, keys, 'in GROUP BY', 'Group by attributes, and put aggregates among the columns.');
  return keys;
}

/** As in an installed aggregation, keys that differ within a group rank the values of a FIRST with no order. */
function sortKeysOf(
  statement: Statement,
  columns: readonly Column[],
  scope: GroupScope,
): { ofGroups: SortKey[]; ofFirst: SortKey[] } {
  const wanted = scope.aggregates.items.some((call) => call.name === 'first' && call.orderBy.length === 0);
  // One row needs no sorting, so there a name is an attribute even if a column has it too.
  const aliases = new Set(statement.groupBy.length > 0 ? columns.map(({ name }) => name.toLowerCase()) : []);
  const [ofGroups, ofFirst]: [SortKey[], SortKey[]] = [[], []];
  for (const key of statement.orderBy) {
    const { expression } = key;
    const ofOneRow = wanted && aggregatesIn([expression]).length === 0;
    if (ofOneRow && scope.looseNames(expression).some((name) => !aliases.has(name))) ofFirst.push(key);
    else ofGroups.push({ ...key, expression: columnMeant(statement, columns, expression)?.expression ?? expression });
  }
  return { ofGroups, ofFirst };
}
