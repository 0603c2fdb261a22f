import { compile } from '../evaluate.js';
import { directionOf } from '../ranking.js';
import type { Datum } from '../values.js';
import { type Column, columnMeant } from './columns.js';
import { ExpressionList, Forms } from './expressions.js';
import type { Statement } from './parse.js';
import { checkDistinctOrder, type Plan, windowOf } from './plan.js';
import { ALL_ATTRIBUTES, attributesOf, expandStar } from './star.js';

/** A query without aggregates. Its entries are its rows; without DISTINCT, a cell for the path keeps them apart. */
export function planRows(statement: Statement, columns: readonly Column[]): Plan {
  const { text, star, distinct, offset, limit } = statement;
  const forms = new Forms();
  const orderBy = statement.orderBy.map((key) => ({
    ...key,
    expression: columnMeant(statement, columns, key.expression)?.expression ?? key.expression,
  }));
  const cells = new ExpressionList(forms);
  if (distinct && !star) checkDistinctOrder(text, columns, orderBy, forms);
  else cells.add({ kind: 'name', name: 'path', start: 0, end: 0 });
  const shown = columns.map(({ expression }) => cells.add(expression));
  const ranks = orderBy.map((key) => ({ index: cells.add(key.expression), ...directionOf(key) }));
  const evaluators = cells.items.map(compile);

  return {
    unit: 'rows',
    layout: { cellCount: evaluators.length, ranks, keep: offset + limit, cargo: star && ALL_ATTRIBUTES },
    groupBy: [],
    orderBy,
    aliases: new Set(),
    entryOf(row) {
      const entry = evaluators.map((evaluate) => evaluate(row));
      return star ? [...entry, attributesOf(row)] : entry;
    },
    conclude(all) {
      const entries = windowOf(statement, all);
      const rows = entries.map((entry) => shown.map((index) => entry[index] as Datum));
      return star ? expandStar(star.index, columns, rows, entries) : { columns: columns.map(({ name }) => name), rows };
    },
  };
}
