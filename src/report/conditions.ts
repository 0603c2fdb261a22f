import type { Expression } from '../sql/syntax.js';
import { BOOLEAN } from '../sql/values.js';
import { bind, type Term, termOf } from './bind.js';
import { warnUnless } from './mismatches.js';
import { matchKeyOf } from './relational.js';
import type { Column, Scope, Tuple } from './scope.js';

/** The parts of a condition that all have to be true. */
export function bindConditions(condition: Expression | undefined, scope: Scope, clause: string): Term[] {
  if (!condition) return [];
  const split = (node: Expression): Expression[] =>
    node.kind === 'logic' && node.operator === 'and' ? node.operands.flatMap(split) : [node];
  const { node } = bind(condition, scope, { withoutAggregates: clause });
  warnUnless(BOOLEAN, node, scope.context);
  return split(node).map((part) => termOf(part, scope.context));
}

export function holds(conditions: readonly Term[], scope: Scope, tuple: Tuple): boolean {
  scope.current = tuple;
  return conditions.every((condition) => condition.read() === true);
}

/** Conditions, with the equalities between two sides taken out, so that rows can be looked up by them. */
export class Equalities {
  readonly others: Term[] = [];
  readonly #scope: Scope;
  readonly #sides = { near: [] as Term[], far: [] as Term[] };

  constructor(conditions: readonly Term[], scope: Scope, isNear: (column: Column) => boolean) {
    this.#scope = scope;
    for (const condition of conditions) {
      const { node } = condition;
      const operands = node.kind === 'compare' && node.operator === '=' ? [node.left, node.right] : [];
      const terms = operands.map((operand) => termOf(operand, scope.context));
      const near = terms.find(({ reads }) => reads.length > 0 && reads.every(isNear));
      const far = terms.find(({ reads }) => !reads.some(isNear));
      if (near && far) {
        this.#sides.near.push(near);
        this.#sides.far.push(far);
      } else {
        this.others.push(condition);
      }
    }
  }

  /** The equalities hold where the two sides have the same key. */
  key(side: 'near' | 'far', tuple: Tuple): string | undefined {
    this.#scope.current = tuple;
    return matchKeyOf(this.#sides[side].map((term) => term.read()));
  }
}
