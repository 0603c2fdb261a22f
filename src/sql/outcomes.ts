import type { Scalar } from '../base/value.js';
import { contentTypes, type Domain, domainOf, mayContain } from './domain.js';
import { spend, weightOf } from './effort.js';
import type { LikePattern } from './like.js';
import { type Comparison, EQUAL, GREATER, HOLDS_WHEN, LESS } from './operators.js';
import { BOOLEAN, compare, LIST, NULL, TEXT } from './values.js';

/** The truth values that a condition may take over a set of hosts, one bit for each. */
export type Outcomes = number;
export const TRUE: Outcomes = 1;
const FALSE: Outcomes = 2;
const UNKNOWN: Outcomes = 4;

const DOMAINS = Array.from({ length: 8 }, (_, outcomes) =>
  domainOf([true, false, null].filter((_, bit) => outcomes & (1 << bit))),
);

export function asDomain(outcomes: Outcomes): Domain {
  return DOMAINS[outcomes] as Domain;
}

export function outcomesOf(domain: Domain): Outcomes {
  const may = (value: boolean): unknown => domain.types & BOOLEAN && mayContain(domain, value);
  return outcomes(may(true), may(false), domain.types & ~BOOLEAN);
}

function outcomes(mayBeTrue: unknown, mayBeFalse: unknown, mayBeUnknown: unknown): Outcomes {
  return (mayBeTrue ? TRUE : 0) | (mayBeFalse ? FALSE : 0) | (mayBeUnknown ? UNKNOWN : 0);
}

export function not(a: Outcomes): Outcomes {
  return outcomes(a & FALSE, a & TRUE, a & UNKNOWN);
}

export function and(a: Outcomes, b: Outcomes): Outcomes {
  return outcomes(a & b & TRUE, (a | b) & FALSE, (a | b) & UNKNOWN && a & ~FALSE && b & ~FALSE);
}

export function or(a: Outcomes, b: Outcomes): Outcomes {
  return not(and(not(a), not(b)));
}

export function is(domain: Domain, value: boolean | null): Outcomes {
  if (value === null) return outcomes(domain.types & NULL, domain.types & ~NULL, false);
  const [possible, wanted] = [outcomesOf(domain), value ? TRUE : FALSE];
  return outcomes(possible & wanted, possible & ~wanted, false);
}

export function compared(comparison: Comparison, a: Domain, b: Domain): Outcomes {
  const shared = a.types & b.types & ~NULL;
  let orderings = 0;
  if (shared & LIST) {
    orderings = LESS | EQUAL | GREATER;
  } else if (shared) {
    if (orderOfBounds(a.lowest, b.highest) < 0) orderings |= LESS;
    if (orderOfBounds(b.lowest, a.highest) < 0) orderings |= GREATER;
    if (mayOverlap(a, b)) orderings |= EQUAL;
  }
  const eitherTypes = a.types | b.types;
  const alwaysComparable = eitherTypes === shared && (shared & (shared - 1)) === 0;
  return outcomes(orderings & HOLDS_WHEN[comparison], orderings & ~HOLDS_WHEN[comparison], !alwaysComparable);
}

function orderOfBounds(lowest: Scalar | undefined, highest: Scalar | undefined): number {
  if (lowest === undefined || highest === undefined) return -1;
  spend(Math.min(weightOf(lowest), weightOf(highest)));
  return compare(lowest, highest);
}

function mayOverlap(a: Domain, b: Domain): boolean {
  if (orderOfBounds(a.lowest, b.highest) > 0 || orderOfBounds(b.lowest, a.highest) > 0) return false;
  const [listed, other] = a.values ? [a.values, b] : [b.values, a];
  if (!listed) return true;
  spend(weightOf(listed) * (other.values?.length ?? 8));
  return listed.some((value) => mayContain(other, value));
}

export function quantified(comparison: Comparison, quantifier: 'any' | 'all', value: Domain, list: Domain): Outcomes {
  const ofElements = compared(comparison, value, { ...list, types: contentTypes(list), elementTypes: 0 });
  const ofEmptyList = list.types & LIST ? (quantifier === 'any' ? FALSE : TRUE) : 0;
  return ofElements | ofEmptyList | (list.types & NULL ? UNKNOWN : 0);
}

/** The texts with a given prefix are next to each other in the order, so the bounds can rule them out, or in. */
export function liked({ types, lowest, highest }: Domain, pattern: LikePattern): Outcomes {
  const { prefix } = pattern;
  const hasPrefix = (bound: Scalar | undefined): boolean => typeof bound === 'string' && bound.startsWith(prefix);
  const some = orderOfBounds(prefix, highest) <= 0 && (orderOfBounds(lowest, prefix) <= 0 || hasPrefix(lowest));
  const all = pattern.isPrefixTest && hasPrefix(lowest) && hasPrefix(highest);
  return outcomes(types & TEXT && some, types & TEXT && !all, types & ~TEXT);
}
