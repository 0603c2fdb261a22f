import type { Value } from '../base/value.js';
import { accumulatorFor } from '../sql/aggregates.js';
import { resultName } from '../sql/evaluate.js';
import { aggregatesIn } from '../sql/query/expressions.js';
import { compileOrdering } from '../sql/ranking.js';
import { childrenOf, type Expression, type Node, nodesOf, type SortKey } from '../sql/syntax.js';
import { compare, type Datum, elementsOf, identityOf, isList, sortedSet } from '../sql/values.js';
import { refuseAggregates, type Term, termOf } from './bind.js';
import { holds } from './conditions.js';
import type { Context } from './context.js';
import type { Budget } from './limits.js';
import { warnUnless } from './mismatches.js';
import { sorted } from './ordering.js';
import { groups, keyOf } from './relational.js';
import { type Scope, type Tuple, typed } from './scope.js';
import { wholeGroupOf } from './whole-group.js';

type Aggregate = Node<'aggregate'>;

/** Their states have a fixed size. The agents' others stop at sizes that a report may well pass. */
const SHARED_WITH_AGENTS = ['count', 'sum', 'avg', 'min', 'max', 'bool_and', 'bool_or', 'bit_and', 'bit_or'];

/** So that a report holds about ten million of them at most. */
const STEPS_PER_ELEMENT = 4;

const NO_ROW = new Map<string, Value>();

/** Returns what walks the groups of some tuples. At each, `terms` have their values for that group. */
export function planGroups(
  keys: readonly Term[],
  terms: readonly Term[],
  scope: Scope,
): (tuples: readonly Tuple[]) => Iterable<Tuple> {
  for (const { node } of terms) checkGrouped(node, keys, scope);
  const updates = [...new Set(aggregatesIn(terms.map(({ node }) => node)))].map((node) => {
    const compute = planAggregate(node, scope);
    let result: Datum = null;
    scope.context.values.set(resultName(node), { reads: [], types: 0, read: () => result });
    return (group: readonly Tuple[]): void => {
      result = compute(group);
    };
  });
  const keysOf = (tuple: Tuple): Datum[] => {
    scope.current = tuple;
    return keys.map((key) => key.read());
  };
  return function* (tuples) {
    for (const group of keys.length === 0 ? [tuples] : groups(tuples, keysOf)) {
      for (const update of updates) update(group);
      // Outside aggregates only the keys are read, and any member has those.
      yield group[0] ?? [];
    }
  };
}

function checkGrouped(root: Expression, keys: readonly Term[], scope: Scope): void {
  const { context } = scope;
  const isSettled = (node: Expression): boolean =>
    node.kind === 'aggregate' || keys.some((key) => key.form === context.forms.of(node));
  for (const node of nodesOf([root], (parent) => !isSettled(parent))) {
    if (node.kind !== 'name' || isSettled(node)) continue;
    const reads = context.values.get(node.name)?.reads ?? [];
    const loose = reads.find((column) => column.scope === scope && !isSettled({ ...node, name: column.id }));
    if (!loose) continue;
    const name = typed(loose.name);
    throw context.error(node, `${name} can differ within a group`, `Add it to GROUP BY, or write MIN(${name}).`);
  }
}

function planAggregate(node: Aggregate, scope: Scope): (group: readonly Tuple[]) => Datum {
  const { context } = scope;
  refuseAggregates(childrenOf(node), 'an aggregate', context);
  const { reads } = termOf(node, context);
  // SQL would make it an aggregate of the outer query, which is seldom what was meant.
  if (reads.length > 0 && !scope.isBlank && !reads.some((column) => column.scope === scope)) {
    throw context.error(node, 'this aggregate reads only columns of the outer query', 'Move it out of the subquery.');
  }
  const filter = node.filter ? [termOf(node.filter, context)] : [];
  const cells = [node.argument, ...node.orderBy.map((key) => key.expression)].map((part) => termOf(part, context));
  const order = node.orderBy.map((key, i) => ({ ...key, index: i + 1 }));
  const reduce = reducerFor(node, context);
  const takesElements = wholeGroupOf(node)?.takesElements;
  // To sort a list by itself is to sort its elements among the others.
  const ownOrder = cells[1]?.form === cells[0]?.form ? node.orderBy[0] : undefined;
  return (group) => {
    const rows = group.flatMap((tuple) => (holds(filter, scope, tuple) ? [cells.map((cell) => cell.read())] : []));
    const values = sorted(rows, order).map(([value]) => value ?? null);
    const present = values.filter((value) => value !== null);
    const opensLists = takesElements && present.some(isList);
    const taken = opensLists ? elementsIn(present, ownOrder, context.budget) : present;
    return reduce(node.distinct ? [...new Map(taken.map((value) => [keyOf([value]), value])).values()] : taken);
  };
}

/** The budget is spent first, as a join can repeat a long list a million times. */
function elementsIn(values: Value[], order: SortKey | undefined, budget: Budget): Value[] {
  budget.spend(STEPS_PER_ELEMENT * values.reduce<number>((sum, value) => sum + elementsOf(value).length, 0));
  const elements = values.flat();
  return order ? elements.sort((a, b) => (order.descending ? compare(b, a) : compare(a, b))) : elements;
}

function reducerFor(node: Aggregate, context: Context): (values: Value[]) => Datum {
  const orNull = (reduce: (values: Value[]) => Datum) => (values: Value[]) =>
    values.length > 0 ? reduce(values) : null;
  const whole = wholeGroupOf(node);
  if (whole) {
    if (whole.takes) warnUnless(whole.takes, node.argument, context);
    return orNull((values) => whole.reduce(values, node.wholeGroup?.constant as never, context.budget));
  }
  if (node.name === 'union') return orNull((values) => sortedSet(values.flat()));
  if (node.name === 'first') return orNull((values) => values.flat().slice(0, node.count));
  if (node.name === 'intersection') {
    return orNull((values) => {
      const sets = values.map((value) => new Set(elementsOf(value).map(identityOf)));
      return sortedSet(values.slice(0, 1).flat()).filter((element) =>
        sets.every((set) => set.has(identityOf(element))),
      );
    });
  }
  if (!SHARED_WITH_AGENTS.includes(node.name)) {
    const advice = 'For a list of values, use UNION(x) or FIRST(n, x ORDER BY y).';
    throw context.error(node, `a report has no ${node.name.toUpperCase()}`, advice);
  }
  const accumulator = accumulatorFor({ ...node, distinct: false }, compileOrdering([]), () => 0);
  return (values) => {
    const states = values.map((value) => accumulator.lift(value, NO_ROW)).filter((state) => state !== undefined);
    return states.length > 0 ? accumulator.finish(accumulator.merge(states)) : (accumulator.whenEmpty ?? null);
  };
}
