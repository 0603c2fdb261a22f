// Ties an expression's names to columns and subqueries. The agents' own evaluator does the rest.
import { withinEffort } from '../sql/effort.js';
import { compile } from '../sql/evaluate.js';
import { aggregatesIn, mapChildren } from '../sql/query/expressions.js';
import { type Expression, type Node, nodesOf } from '../sql/syntax.js';
import { type Context, readsOf, type Value } from './context.js';
import { stepsToHold } from './limits.js';
import { casingOf, typesOf, warnOfMismatch } from './mismatches.js';
import type { Column, Scope } from './scope.js';
import { bindSubquery } from './subquery.js';

/** An expression whose names are keys of `Context.values`. */
export interface Term extends Value {
  readonly node: Expression;
  /** Shared by the terms that are written alike. */
  readonly form: number;
}

export interface Clause {
  /** Its name, if it takes no aggregates. */
  readonly withoutAggregates?: string;
  /** Outputs, which stand in for names that are not columns. */
  readonly aliases?: ReadonlyMap<string, Expression>;
}

export function bind(root: Expression, scope: Scope, clause: Clause = {}): Term {
  const { context } = scope;
  const visit = (node: Expression): Expression => {
    const subquery = bindSubquery(node, scope, visit);
    if (subquery) return subquery;
    if (node.kind === 'name') return bindName(node, scope, clause);
    const bound = mapChildren(node, visit);
    warnOfMismatch(bound, context);
    return bound;
  };
  const term = termOf(visit(root), context);
  if (clause.withoutAggregates) refuseAggregates([term.node], clause.withoutAggregates, context);
  return term;
}

export function refuseAggregates(roots: readonly Expression[], place: string, context: Context): void {
  const [aggregate] = aggregatesIn(roots);
  if (!aggregate) return;
  const advice = 'Test an aggregate in HAVING, or compute it in a subquery.';
  throw context.error(aggregate, `${place} cannot hold an aggregate`, advice);
}

/** The parts of a name, unless it stands for something other than a column. */
export function partsOf(node: Expression, { statement }: Context): readonly string[] | undefined {
  if (node.kind !== 'name') return undefined;
  const phrase = statement.phrases.get(node.name);
  return phrase ? (phrase.kind === 'dotted' ? phrase.parts : undefined) : [node.name];
}

function bindName(node: Node<'name'>, scope: Scope, { aliases }: Clause): Expression {
  const parts = partsOf(node, scope.context);
  if (!parts) throw scope.context.error(node, 'expected a single column', 'To count rows, write COUNT(*).');
  const column = scope.find(parts, node);
  const output = column ? undefined : aliases?.get(node.name);
  return output ?? nodeOf(column ?? scope.missing(parts, node), node);
}

export function nodeOf(column: Column, { start, end }: Pick<Expression, 'start' | 'end'>): Expression {
  if (column.caveat) column.scope.context.warn(column.caveat);
  return { kind: 'name', name: column.id, start, end };
}

export function termOf(node: Expression, context: Context): Term {
  const { values, budget } = context;
  const nodes = nodesOf([node]);
  const inputs = nodes.flatMap((part) => (part.kind === 'name' ? (values.get(part.name) ?? []) : []));
  const evaluator = compile(node);
  const row = { get: (name: string) => values.get(name)?.read() ?? undefined };
  const evaluate = () => evaluator(row);
  // The items of IN are looked up, not read through.
  const steps = 1 + nodes.filter(({ kind }) => kind !== 'literal').length / 4;
  return {
    node,
    form: context.forms.of(node),
    reads: readsOf(inputs),
    types: typesOf(node, context),
    casing: casingOf(node, context),
    read() {
      const value = withinEffort(evaluate, undefined);
      if (value === undefined)
        throw context.tooMuch(node, 'this takes too much work on one row', 'Use shorter values.');
      budget.spend(steps + stepsToHold(value));
      return value;
    },
  };
}
