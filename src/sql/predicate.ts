import type { Attributes } from '../base/value.js';
import { excerpt, sqlError } from './diagnostics.js';
import { ANYTHING, type Domain, ofTypes } from './domain.js';
import { withinEffort } from './effort.js';
import { type Columns, compileEstimator, type Estimator } from './estimate.js';
import { compile } from './evaluate.js';
import { outcomesOf, TRUE } from './outcomes.js';
import { parsePredicate } from './parse-statement.js';
import { columnOf, type Summary } from './summary.js';
import { namesOf, nodesOf } from './syntax.js';
import { finite, NUMBER } from './values.js';
import { Review } from './warnings.js';

/** For each name, an interval that holds the number that every host has under it. */
export type Ranges = ReadonlyMap<string, readonly [lowest: number, highest: number]>;

/** A host is given these with each message, so no summary says anything of them. */
const OF_THE_MESSAGE: ReadonlySet<string> = new Set(['this', 'this topic']);

/** A statement about one host. */
export interface Predicate {
  readonly text: string;
  /** The attributes that it mentions. */
  readonly names: ReadonlySet<string>;
  /** Whether it is TRUE, rather than FALSE or unknown. */
  matches(attributes: Attributes): boolean;
  /** As `matches`, but a host is not ruled out because it takes too many steps to tell. */
  mayBe(attributes: Attributes): boolean;
  /** False only when the summary proves that no host in it matches. `ranges` overrides the summary. */
  mayMatch(summary: Summary, ranges?: Ranges): boolean;
  /** Likely mistakes, given the summary of the whole fleet. */
  warnings(fleet: Summary): string[];
}

export function compilePredicate(text: string): Predicate {
  const condition = parsePredicate(text);
  const aggregate = nodesOf([condition]).find((node) => node.kind === 'aggregate');
  if (aggregate) {
    throw sqlError(
      text,
      aggregate.start,
      `expected a condition on one host, but ${excerpt(text, aggregate)} is an aggregate over many`,
      "Use the host's own attribute, as in uptime < 180. Aggregates belong in an aggregation query.",
    );
  }
  const evaluate = compile(condition);
  let estimate: Estimator | undefined;
  return {
    text,
    names: namesOf([condition]),
    matches: (attributes) => withinEffort(() => evaluate(attributes) === true, false),
    mayBe: (attributes) => withinEffort(() => evaluate(attributes) === true, true),
    mayMatch(summary, ranges) {
      if (!summary.hasHosts) return false;
      const columns: Columns = (name) => {
        if (OF_THE_MESSAGE.has(name)) return ANYTHING;
        const range = ranges?.get(name);
        return range ? numbersBetween(...range) : columnOf(summary, name);
      };
      return withinEffort(() => {
        estimate ??= compileEstimator(condition);
        return (outcomesOf(estimate(columns)) & TRUE) !== 0;
      }, true);
    },
    warnings(fleet) {
      const review = new Review(text, fleet);
      review.condition(condition);
      return review.warnings;
    },
  };
}

function numbersBetween(lowest: number, highest: number): Domain {
  return { ...ofTypes(NUMBER), lowest: finite(lowest) ?? undefined, highest: finite(highest) ?? undefined };
}
