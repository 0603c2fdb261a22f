import type { Term } from './bind.js';
import { Equalities, holds } from './conditions.js';
import type { Relation } from './context.js';
import { REPORT_LIMITS, spelt } from './limits.js';
import { countPairs, pairs } from './relational.js';
import type { Column, Scope, Tuple } from './scope.js';
import type { Source } from './syntax.js';

const ADVICE =
  'Join on an equality of columns that tell rows apart, as in ON i.path = h.path, or filter or group first.';
const STEPS_TO_START = 32;

export interface Join {
  readonly source: Source;
  readonly relation: Relation;
  readonly conditions: Term[];
}

/** Returns what joins the table at `position` in FROM to the tuples of those before it. */
export function planJoin(
  { source, relation, conditions }: Join,
  position: number,
  scope: Scope,
): (left: readonly Tuple[]) => Tuple[] {
  const { context } = scope;
  const keepsLeft = source.join === 'left' || source.join === 'full';
  const keepsRight = source.join === 'right' || source.join === 'full';
  const isRight = (column: Column): boolean => column.scope === scope && column.sources.includes(position);
  const early = keepsRight ? [] : conditions.filter(({ reads }) => reads.every(isRight));
  const late = conditions.filter((condition) => !early.includes(condition));
  const equalities = new Equalities(late, scope, isRight);
  const nothing = Array.from({ length: position }, () => undefined);

  const refuseOver = (limit: number, count: number, what: string): void => {
    if (count <= limit) return;
    throw context.tooMuch(source.alias, `this join ${what.replace('N', `over ${spelt(limit)}`)}`, ADVICE);
  };

  return (left) => {
    const rows = relation.rows();
    context.budget.spend(STEPS_TO_START + left.length + rows.length);
    const right = rows.map((row): Tuple => [...nothing, row]).filter((tuple) => holds(early, scope, tuple));
    if (position === 0) return right.filter((tuple) => holds(late, scope, tuple));

    const leftKeys = left.map((tuple) => equalities.key('far', tuple));
    const rightKeys = right.map((tuple) => equalities.key('near', tuple));
    const tried = countPairs(leftKeys, rightKeys);
    refuseOver(REPORT_LIMITS.pairs, tried, 'would try N pairs of rows');
    context.budget.spend(tried);

    const joined = (a: number, b: number): Tuple => [...(left[a] as Tuple), right[b]?.[position]];
    let count = 0;
    const matches = pairs(leftKeys, rightKeys, (a, b) => {
      const accepted = holds(equalities.others, scope, joined(a, b));
      if (accepted) refuseOver(REPORT_LIMITS.rows, ++count, 'gives N rows');
      return accepted;
    });

    const unmatched = (tuples: readonly Tuple[], side: 'a' | 'b'): Tuple[] => {
      const matched = new Set(matches.map((match) => match[side]));
      return tuples.filter((_, index) => !matched.has(index));
    };
    return [
      ...matches.map(({ a, b }) => joined(a, b)),
      ...(keepsLeft ? unmatched(left, 'a').map((tuple) => [...tuple, undefined]) : []),
      ...(keepsRight ? unmatched(right, 'b') : []),
    ];
  };
}
