import type { Expression } from '../sql/syntax.js';
import { nodeOf, type Term, termOf } from './bind.js';
import { bindConditions, Equalities, holds } from './conditions.js';
import { type Computed, type Relation, readsOf, remembering } from './context.js';
import { type Join, planJoin } from './join.js';
import { warnOfComparison } from './mismatches.js';
import type { Column, Scope, Tuple } from './scope.js';
import type { Select, Source } from './syntax.js';

/** The tuples that FROM and WHERE give. Fills `scope` with their columns. */
export function planFrom({ from, where }: Select, scope: Scope): Computed & { tuples(): Tuple[] } {
  const isOwn = (column: Column): boolean => column.scope === scope;
  const outerReads = (parts: Computed[]): Column[] => readsOf(parts).filter((column) => !isOwn(column));
  const joins = from.map((source) => bindSource(source, scope));

  const afterJoins: Term[] = [];
  const correlated: Term[] = [];
  for (const condition of bindConditions(where, scope, 'WHERE')) {
    const place = condition.reads.every(isOwn) ? (joinFor(condition, joins)?.conditions ?? afterJoins) : correlated;
    place.push(condition);
  }
  const steps = joins.map((join, position) => planJoin(join, position, scope));
  const joined = { reads: outerReads(joins.flatMap(({ relation, conditions }) => [relation, ...conditions])) };

  // A subquery runs for each row around it, so it joins once and then looks its rows up.
  const equalities = new Equalities(correlated, scope, isOwn);
  const index = remembering(joined, () => {
    const byKey = new Map<string, Tuple[]>();
    for (const tuple of steps.reduce<Tuple[]>((left, step) => step(left), [[]])) {
      const key = holds(afterJoins, scope, tuple) ? equalities.key('near', tuple) : undefined;
      if (key !== undefined && !byKey.get(key)?.push(tuple)) byKey.set(key, [tuple]);
    }
    return byKey;
  });

  return {
    reads: outerReads([joined, ...correlated]),
    tuples() {
      const key = equalities.key('far', []);
      const candidates = key === undefined ? [] : (index().get(key) ?? []);
      scope.context.budget.spend(candidates.length);
      return candidates.filter((tuple) => holds(equalities.others, scope, tuple));
    },
  };
}

function bindSource(source: Source, scope: Scope): Join {
  const { context, surroundings } = scope;
  const { table, alias, join, on, using } = source;
  const relation =
    'text' in table ? (surroundings.tables.get(table.text) as Relation) : context.plan(table, surroundings);
  const shared = scope.add(alias, relation, join, using).map((columns, i) => {
    const { start, end } = using[i] ?? alias;
    const [left, right] = columns.map((column) => nodeOf(column, { start, end })) as [Expression, Expression];
    warnOfComparison(left, right, context);
    return termOf({ kind: 'compare', operator: '=', left, right, start, end }, context);
  });
  return { source, relation, conditions: [...shared, ...bindConditions(on, scope, 'ON')] };
}

/** The earliest join that can take a part of WHERE, as it must for `FROM a, b WHERE a.x = b.x` to be quick. */
function joinFor({ reads }: Term, joins: readonly Join[]): Join | undefined {
  const lastRead = reads.reduce((last, { sources }) => Math.max(last, ...sources), 0);
  // A row that was dropped before one of these would leave its partner unmatched, instead of dropped.
  const lastPadding = joins.findLastIndex(({ source }) => source.join === 'right' || source.join === 'full');
  return joins.slice(Math.max(lastRead, lastPadding + 1)).find(({ source }) => source.join === 'inner');
}
