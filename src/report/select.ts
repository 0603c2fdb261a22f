import { shorten } from '../sql/diagnostics.js';
import { aggregatesIn } from '../sql/query/expressions.js';
import type { Expression, SortKey } from '../sql/syntax.js';
import { bind, nodeOf, partsOf, refuseAggregates, type Term, termOf } from './bind.js';
import { holds } from './conditions.js';
import { type Context, type Origin, type Relation, readsOf, type Surroundings } from './context.js';
import { planFrom } from './from.js';
import { planGroups } from './grouping.js';
import { REPORT_LIMITS, spelt } from './limits.js';
import { sorted } from './ordering.js';
import { distinct } from './relational.js';
import { Scope, type Tuple, typed } from './scope.js';
import type { Item, Name, Select } from './syntax.js';
import type { Row } from './table.js';

const STEPS_TO_START = 8;

interface Output extends Origin {
  readonly name: string;
  readonly term: Term;
}

export function planSelect(select: Select, orderBy: readonly SortKey[], surroundings: Surroundings): Relation {
  const scope = new Scope(surroundings);
  const { context } = scope;
  const from = planFrom(select, scope);
  const outputs = select.items.flatMap((item) => bindItem(item, scope));
  const aliases = aliasesOf(outputs);
  const outputFor = (node: Expression): Term | undefined =>
    outputs[outputIndex(node, outputs, context, (a, b) => a.term.form === b.term.form)]?.term;

  // As in PostgreSQL, a bare name means a column in GROUP BY, and an output in ORDER BY, if it could be either.
  const keys = select.groupBy.map((node) => {
    const isColumn = node.kind === 'name' && scope.hasOwn(node.name);
    const key = (isColumn ? undefined : outputFor(node)) ?? bind(node, scope, { aliases });
    refuseAggregates([key.node], 'GROUP BY', context);
    return key;
  });
  const having = select.having ? [bind(select.having, scope, { aliases })] : [];

  const cells = outputs.map(({ term }) => term);
  const order = orderBy.map((key) => {
    const term = outputFor(key.expression) ?? bind(key.expression, scope, { aliases });
    const index = cells.findIndex(({ form }) => form === term.form);
    if (index < 0 && select.distinct) {
      throw context.error(key.expression, 'with DISTINCT, ORDER BY takes only what is selected', 'Use GROUP BY.');
    }
    return { ...key, index: index < 0 ? cells.push(term) - 1 : index };
  });

  const isGrouped = keys.length > 0 || having.length > 0 || aggregatesIn(cells.map(({ node }) => node)).length > 0;
  const walk = isGrouped ? planGroups(keys, [...cells, ...having], scope) : (tuples: Tuple[]) => tuples;
  return {
    headings: outputs.map(({ term, ...heading }) => ({ ...heading, types: term.types, casing: term.casing })),
    reads: readsOf([from, ...cells, ...keys, ...having]).filter((column) => column.scope !== scope),
    rows() {
      context.budget.spend(STEPS_TO_START);
      const rows: Row[] = [];
      for (const tuple of walk(from.tuples())) {
        if (holds(having, scope, tuple)) rows.push(cells.map((cell) => cell.read()));
        if (rows.length * cells.length <= REPORT_LIMITS.cells) continue;
        const problem = `this SELECT gives over ${spelt(REPORT_LIMITS.cells)} cells`;
        throw context.tooMuch(select.items[0] as Item, problem, 'Select fewer columns, or fewer rows with WHERE.');
      }
      const result = sorted(select.distinct ? distinct(rows, (row) => row) : rows, order);
      return cells.length === outputs.length ? result : result.map((row) => row.slice(0, outputs.length));
    },
  };
}

function bindItem(item: Item, scope: Scope): Output[] {
  const { context } = scope;
  if (item.kind === 'star') {
    return scope
      .star(item.table, item)
      .map((column) => ({ name: column.name, table: column.table, term: termOf(nodeOf(column, item), context) }));
  }
  const term = bind(item.expression, scope);
  if (item.alias) return [{ name: item.alias.text, label: asWritten(item.alias, context), term }];
  const parts = partsOf(item.expression, context);
  if (!parts) return [{ name: defaultName(item, context), term }];
  const { name, table } = scope.find(parts, item) ?? scope.missing(parts, item);
  return [{ name, table, term }];
}

function asWritten({ text, start, end }: Name, { statement }: Context): string {
  const written = statement.text.slice(start, end);
  return written.startsWith('"') ? written.slice(1, -1).replaceAll('""', '"') : text;
}

/** As for `query`: the name of the function, or else the text. */
function defaultName(item: Item & { kind: 'value' }, context: Context): string {
  const written = context.statement.text.slice(item.start, item.end).replace(/\s+/g, ' ');
  const isCall = item.expression.kind === 'aggregate' || item.expression.kind === 'call';
  const word = isCall && written.endsWith(')') ? /^(\w+) ?\(/.exec(written)?.[1] : undefined;
  return word?.toLowerCase() ?? shorten(written);
}

/** Leaves out the names that several outputs have. */
function aliasesOf(outputs: readonly Output[]): Map<string, Expression> {
  const aliases = new Map(outputs.map(({ name, term }) => [name, term.node]));
  for (const { name, term } of outputs) if (aliases.get(name) !== term.node) aliases.delete(name);
  return aliases;
}

/** The output that a position or a bare name stands for, or -1 for any other expression. */
export function outputIndex<T extends { name: string }>(
  node: Expression,
  outputs: readonly T[],
  context: Context,
  areAlike: (a: T, b: T) => boolean = () => false,
): number {
  if (node.kind === 'literal') {
    if (typeof node.value === 'number' && outputs[node.value - 1]) return node.value - 1;
    const advice = typeof node.value === 'string' ? 'A name goes in double quotes, or none.' : undefined;
    throw context.error(node, `expected a column, or a position from 1 to ${outputs.length}`, advice);
  }
  const [first, ...others] = outputs.filter(({ name }) => node.kind === 'name' && name === node.name);
  if (!first) return -1;
  if (others.every((other) => areAlike(first, other))) return outputs.indexOf(first);
  throw context.error(node, `there is more than one output ${typed(first.name)}`, 'Rename one of them with AS.');
}
