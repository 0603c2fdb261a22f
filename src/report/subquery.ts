import type { Span } from '../sql/diagnostics.js';
import type { SqlFunction } from '../sql/functions.js';
import { type Comparison, test } from '../sql/operators.js';
import type { Expression } from '../sql/syntax.js';
import { ANY_VALUE, BOOLEAN, compare, type Datum, NULL, type Types, typeOf } from '../sql/values.js';
import { type Relation, remembering, type Value } from './context.js';
import { warnOfComparison } from './mismatches.js';
import { keyOf } from './relational.js';
import type { Scope } from './scope.js';
import type { Query } from './syntax.js';

const REMEMBERED_RESULTS = 10_000;

/** `x op ALL (…)` is `NOT x opposite ANY (…)`. */
const OPPOSITES: Readonly<Record<Comparison, Comparison>> = {
  '=': '<>',
  '<>': '=',
  '<': '>=',
  '<=': '>',
  '>': '<=',
  '>=': '<',
};

/** Undefined unless `node` is a subquery, or compares a value with the rows of one. */
export function bindSubquery(
  node: Expression,
  scope: Scope,
  bindOperand: (operand: Expression) => Expression,
): Expression | undefined {
  const { context } = scope;
  const phraseOf = (part?: Expression) =>
    part?.kind === 'name' ? context.statement.phrases.get(part.name) : undefined;
  const plan = (query: Query): Relation => context.plan(query, { ...scope.surroundings, outer: scope });
  const named = (value: Value, { start, end }: Span): Expression => ({
    kind: 'name',
    name: context.register(value),
    start,
    end,
  });
  const onlyColumn = ({ headings: [only, ...others] }: Relation, at: Span): Pick<Value, 'types' | 'casing'> => {
    if (only && others.length === 0) return { types: only.types, casing: only.casing };
    throw context.error(at, 'expected a subquery with one column', 'To match on several, use EXISTS.');
  };

  const phrase = phraseOf(node);
  if (phrase?.kind === 'exists') {
    const relation = plan(phrase.query);
    const read = remembering(relation, () => relation.rows().length > 0, REMEMBERED_RESULTS);
    return named({ reads: relation.reads, types: BOOLEAN, read }, node);
  }
  if (phrase?.kind === 'subquery') {
    const relation = plan(phrase.query);
    const onlyValue = (): Datum => {
      const rows = relation.rows();
      if (rows.length <= 1) return rows[0]?.[0] ?? null;
      const advice = 'Use IN, an aggregate, or ORDER BY with LIMIT 1.';
      throw context.error(node, `expected at most one row from this subquery, but it gives ${rows.length}`, advice);
    };
    const read = remembering(relation, onlyValue, REMEMBERED_RESULTS);
    return named({ reads: relation.reads, ...onlyColumn(relation, node), read }, node);
  }

  const comparison = asQuantified(node);
  const compared = phraseOf(comparison?.right);
  if (!comparison || compared?.kind !== 'subquery') return undefined;
  const relation = plan(compared.query);
  const operand = bindOperand(comparison.left);
  // It is never read: a value cannot hold a column with NULLs in it.
  const rows = named(
    { reads: relation.reads, ...onlyColumn(relation, comparison.right), read: () => null },
    comparison.right,
  );
  warnOfComparison(operand, rows, context);

  const isAll = comparison.quantifier === 'all';
  const operator = isAll ? OPPOSITES[comparison.operator] : comparison.operator;
  const tester = remembering(relation, () => {
    const values = relation.rows().map(([value]) => value ?? null);
    context.budget.spend(values.length);
    return anyOf(operator, values);
  });
  const apply = (value: Datum): Datum => tester()(value);
  const callee: SqlFunction = { least: 2, most: 2, takes: [ANY_VALUE | NULL], returns: BOOLEAN, apply };
  const { start, end } = node;
  const any: Expression = { kind: 'call', callee, args: [operand, rows], start, end };
  return isAll ? { kind: 'not', operand: any, start, end } : any;
}

function asQuantified(node: Expression) {
  if (node.kind === 'quantified') return node;
  const [right, other] = node.kind === 'in' ? node.items : [];
  if (node.kind !== 'in' || !right || other) return undefined;
  return { left: node.operand, operator: '=', quantifier: 'any', right } as const;
}

/** Decides `value operator ANY (values)` without reading through them each time. */
function anyOf(operator: Comparison, values: readonly Datum[]): (value: Datum) => boolean | null {
  const keys = new Set(operator === '=' ? values.map((value) => keyOf([value])) : []);
  // If any value passes one of the other comparisons, then so does the lowest or the highest of its type.
  const bounds = new Map<Types, [low: NonNullable<Datum>, high: NonNullable<Datum>]>();
  for (const value of values) {
    if (value === null) continue;
    const [low, high] = bounds.get(typeOf(value)) ?? [value, value];
    bounds.set(typeOf(value), [compare(value, low) < 0 ? value : low, compare(value, high) > 0 ? value : high]);
  }
  const extremes = [...[...bounds.values()].flat(), ...(values.includes(null) ? [null] : [])];
  return (value) => {
    if (value !== null && keys.has(keyOf([value]))) return true;
    const verdicts = extremes.map((extreme) => test(operator, value, extreme));
    return verdicts.includes(true) || (verdicts.includes(null) ? null : false);
  };
}
