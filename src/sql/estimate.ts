import { ABSENT, ANYTHING, type Domain, domainOf, ofTypes, unite } from './domain.js';
import { spend, weightOf } from './effort.js';
import { compile, constantPattern, type Evaluator } from './evaluate.js';
import { COALESCE, NEGATE, parameterOf } from './functions.js';
import { CAST_TYPES, type Operator } from './operators.js';
import { and, asDomain, compared, is, liked, not, or, outcomesOf, quantified } from './outcomes.js';
import { childrenOf, type Expression, type Node, type Step } from './syntax.js';
import { BOOLEAN, type Datum, finite, LIST, NULL, NUMBER, TEXT, type Types } from './values.js';

export type Columns = (name: string) => Domain;

/** What an expression may give, on hosts whose attributes lie within these domains. Call it under `withinEffort`. */
export type Estimator = (columns: Columns) => Domain;

const SEVERAL = Symbol('several attributes');
type Reads = string | undefined | typeof SEVERAL;

const ZERO = domainOf([0]);

/**
 * A part that reads one attribute, whose values are all known, is simply evaluated for each of them: that is exact
 * for any function. Other parts are reasoned about through types, bounds and filters.
 */
export function compileEstimator(root: Expression): Estimator {
  return build(root).estimate;
}

function build(node: Expression): { estimate: Estimator; reads: Reads } {
  if (node.kind === 'name') return { estimate: (columns) => columns(node.name), reads: node.name };
  const children = childrenOf(node).map(build);
  const reads = children.reduce<Reads>(
    (a, { reads: b }) => (a === undefined ? b : (b ?? a) === a ? a : SEVERAL),
    undefined,
  );

  let evaluator: Evaluator | undefined;
  const tryEach = (candidates: readonly Datum[]): Domain => {
    evaluator ??= compile(node);
    const evaluate = evaluator;
    const results = candidates.map((candidate) => evaluate({ get: () => candidate ?? undefined }));
    for (const result of results) spend(16 * weightOf(result));
    return domainOf(results);
  };
  if (reads === undefined) {
    let constant: Domain | undefined;
    return { reads, estimate: () => (constant ??= tryEach([null])) };
  }

  const reason = ruleFor(node);
  const estimate: Estimator = (columns) => {
    const column = reads === SEVERAL ? ANYTHING : columns(reads);
    if (!column.values || column.types & LIST) return reason(children.map((child) => child.estimate(columns)));
    return tryEach(column.types & NULL ? [null, ...column.values] : column.values);
  };
  return { reads, estimate };
}

/** From the domains of a node's children, in the order of `childrenOf`, to its own. */
function ruleFor(node: Expression): (operands: Domain[]) => Domain {
  const pattern = node.kind === 'like' ? constantPattern(node) : undefined;
  return (operands) => {
    const [a, b, c] = operands as [Domain, Domain, Domain];
    switch (node.kind) {
      case 'logic':
        return asDomain(operands.map(outcomesOf).reduce(node.operator === 'and' ? and : or));
      case 'not':
        return asDomain(not(outcomesOf(a)));
      case 'is':
        return asDomain(is(a, node.value));
      case 'compare':
        return asDomain(compared(node.operator, a, b));
      case 'quantified':
        return asDomain(quantified(node.operator, node.quantifier, a, b));
      case 'in':
        return asDomain(
          operands
            .slice(1)
            .map((item) => compared('=', a, item))
            .reduce(or),
        );
      case 'between':
        return asDomain(and(compared('>=', a, b), compared('<=', a, c)));
      case 'like':
        return pattern ? asDomain(liked(a, pattern)) : a.types & b.types & TEXT ? ofTypes(BOOLEAN | NULL) : ABSENT;
      case 'chain':
        return node.steps.reduce((left, step, i) => applied(step, left, operands[i + 1] as Domain), a);
      case 'call':
        return called(node, operands);
      case 'case': {
        const branches = node.subject ? operands.slice(1) : operands;
        return either(branches.filter((_, i) => i % 2 === 1 || i === branches.length - 1));
      }
      default:
        return ANYTHING;
    }
  };
}

/** Filters are left out: uniting them would cost more than the little that it prunes. */
function either(domains: readonly Domain[]): Domain {
  for (const { values } of domains) spend(16 * weightOf(values ?? null));
  return unite(domains.map((domain) => ({ ...domain, filter: undefined })));
}

function called({ callee }: Node<'call'>, args: readonly Domain[]): Domain {
  if (callee.readsMessage) return ofTypes(callee.returns | NULL);
  if (args.some((arg, i) => !(arg.types & parameterOf(callee, i)))) return ABSENT;
  if (callee === NEGATE) return calculated('-', ZERO, args[0] as Domain);
  if (callee !== COALESCE) return ofTypes(callee.returns | NULL);
  // Even COALESCE gives NULL for a value that is too long.
  const last = args.findIndex((arg) => !(arg.types & NULL));
  return either([...(last < 0 ? args : args.slice(0, last + 1)), ABSENT]);
}

export function resultTypes({ operator, operand }: Step): Types {
  if (operator === '||') return TEXT;
  const cast = operator === '::' && operand.kind === 'literal' && CAST_TYPES.get(String(operand.value));
  return cast ? cast.returns : NUMBER;
}

function applied(step: Step, a: Domain, b: Domain): Domain {
  if (a.types === NULL || b.types === NULL) return ABSENT;
  return calculated(step.operator, a, b, resultTypes(step));
}

const MONOTONIC: Partial<Record<Operator, (a: number, b: number) => number>> = {
  '+': (a, b) => a + b,
  '-': (a, b) => a - b,
  '*': (a, b) => a * b,
  '/': (a, b) => a / b,
};

/** Interval arithmetic. Rounding keeps order, so the extremes are at the corners in floating point too. */
function calculated(operator: Operator, a: Domain, b: Domain, types: Types = NUMBER): Domain {
  const apply = MONOTONIC[operator];
  if (!apply) return ofTypes(types | NULL);
  if (!(a.types & b.types & NUMBER)) return ABSENT;
  const [left, right] = [numberBounds(a), numberBounds(b)];
  if (operator === '/' && right[0] <= 0 && right[1] >= 0) return ofTypes(NUMBER | NULL);
  const corners = left.flatMap((x) => right.map((y) => apply(x, y)));
  const lowest = finite(Math.min(...corners)) ?? undefined;
  const highest = finite(Math.max(...corners)) ?? undefined;
  const mayFail = (a.types | b.types) !== NUMBER || lowest === undefined || highest === undefined;
  return { types: mayFail ? NUMBER | NULL : NUMBER, elementTypes: 0, lowest, highest };
}

function numberBounds({ lowest, highest }: Domain): [number, number] {
  return [
    typeof lowest === 'number' ? lowest : -Number.MAX_VALUE,
    typeof highest === 'number' ? highest : Number.MAX_VALUE,
  ];
}
