// From any number of terms to text of bounded size that is TRUE whenever one of them is.
import { roughLength } from './print-ranges.js';
import { coarsened } from './ranges.js';
import {
  ALWAYS,
  Constraint,
  compareTerms,
  familiesOf,
  familyName,
  hull,
  isOnTopic,
  printTerm,
  subsumes,
  type Term,
  type Terms,
} from './terms.js';

export const MAX_INTEREST_BYTES = 8 * 1024;

const AND = ' AND ';
const OR = ' OR ';
/** Looking for subsumed terms is quadratic, so it waits until the text is nearly small enough. */
const MAX_BYTES_TO_COMPARE = 2 * MAX_INTEREST_BYTES;
/** A list of topics this small is the last thing to be widened. */
const FEW_TOPICS_BYTES = 1024;
const MAX_ROUNDS = 64;
/** Sets this small are worth more than keeping neighbouring terms apart. */
const FEW_RANGES = 4;

type Measure = (term: Term) => number;

interface Family {
  readonly terms: Terms;
  readonly bytes: number;
}

/** At most `MAX_INTEREST_BYTES` when printed. The result does not depend on the order of the terms. */
export function fitInterest(given: Terms): Terms {
  return widenUntil(MAX_INTEREST_BYTES + OR.length, roughlyFit(given), printedBytes, (families) =>
    bytesOf(families) <= MAX_BYTES_TO_COMPARE ? withoutSubsumed(families) : families,
  );
}

/** The cheap part of fitting, which prints nothing and leaves about twice what fits. */
export function roughlyFit(given: Terms): Terms {
  return widenUntil(MAX_BYTES_TO_COMPARE, given, roughBytes, (families) => families);
}

export function printInterest(terms: Terms): string {
  return terms.map(printTerm).sort().join(OR) || 'FALSE';
}

function widenUntil(maxBytes: number, given: Terms, measure: Measure, prune: (families: Family[]) => Family[]): Terms {
  let terms: Terms | undefined = given;
  for (let round = 0; terms && round < MAX_ROUNDS; round++) {
    const families = prune(familiesOf(terms).map((family) => measured(family, measure)));
    if (bytesOf(families) <= maxBytes) return families.flatMap((family) => family.terms);
    terms = widenLargest(families, measure);
  }
  return ALWAYS;
}

function printedBytes(term: Term): number {
  return Buffer.byteLength(printTerm(term));
}

function roughBytes(term: Term): number {
  return term.reduce((sum, { subject, ranges }) => sum + roughLength(subject, ranges) + AND.length, -AND.length);
}

function measured(terms: Terms, measure: Measure): Family {
  return { terms, bytes: terms.reduce((sum, term) => sum + measure(term) + OR.length, 0) };
}

function bytesOf(families: readonly Family[]): number {
  return families.reduce((sum, { bytes }) => sum + bytes, 0);
}

function withoutSubsumed(families: readonly Family[]): Family[] {
  const all = families.flatMap(({ terms }) => terms);
  // Of two equal terms, the first stays.
  const needed = all.filter(
    (term, i) => !all.some((other, j) => j !== i && subsumes(other, term) && (j < i || !subsumes(term, other))),
  );
  const kept = new Set(needed);
  return families
    .map(({ terms }) => terms.filter((term) => kept.has(term)))
    .flatMap((terms) => (terms.length > 0 ? [measured(terms, printedBytes)] : []));
}

/** Those who take the most room lose precision first. Undefined if nothing is left to give up. */
function widenLargest(families: readonly Family[], measure: Measure): Terms | undefined {
  const excessBytes = bytesOf(families) - OR.length - MAX_INTEREST_BYTES;
  const named = families.map(({ terms, bytes }) => {
    const first = terms[0] as Term;
    const rank = bytes <= FEW_TOPICS_BYTES && first.every(isOnTopic) ? 0 : bytes;
    return { terms, bytes, rank, name: familyName(first) };
  });
  named.sort((a, b) => b.rank - a.rank || (a.name < b.name ? -1 : 1));
  const factor = Math.max(2, Math.floor(excessBytes / MAX_BYTES_TO_COMPARE));
  // Widened terms often merge, which saves more than is counted here. So the last stretch is taken in halves.
  const goalBytes = excessBytes > MAX_INTEREST_BYTES ? excessBytes : excessBytes / 2;
  const shareBytes = MAX_BYTES_TO_COMPARE / families.length;
  let largestBytes = 0;
  let savedBytes = 0;
  const widened: Term[] = [];
  for (const { terms, bytes, rank } of named) {
    const isSpared = savedBytes >= goalBytes || 2 * rank < largestBytes;
    const wider = isSpared ? undefined : widen(terms, Math.min(factor, Math.max(2, Math.floor(bytes / shareBytes))));
    for (const term of wider ?? terms) widened.push(term);
    if (!wider) continue;
    largestBytes ||= bytes;
    savedBytes += bytes - measured(wider, measure).bytes;
  }
  return largestBytes > 0 ? widened : undefined;
}

/** Makes a family about `factor` times coarser: by closing gaps, fusing neighbours, or dropping a constraint. */
function widen(family: Terms, factor: number): Terms | undefined {
  const most = mostRanges(family);
  if (most > FEW_RANGES || family.length === 1) {
    const count = Math.ceil(most / factor);
    // Between two topics may lie all the others, so an XPath goes before a few topics are joined.
    const isKept = (constraint: Constraint, term: Term): boolean =>
      isOnTopic(constraint) &&
      constraint.ranges.length <= FEW_RANGES &&
      term.some(({ subject }) => subject.startsWith('XPATH('));
    const coarser = family.map((term) => term.map((c) => (isKept(c, term) ? c : withFewerRanges(c, count))));
    if (coarser.some((term, i) => term.some((constraint, j) => constraint !== family[i]?.[j]))) return coarser;
  }
  if (family.length > 1) {
    const sorted = family.toSorted(compareTerms);
    const count = Math.ceil(sorted.length / factor);
    return Array.from({ length: count }, (_, i) => hull(sorted.slice(i * factor, (i + 1) * factor)));
  }
  const term = family[0] as Term;
  if (term.length === 1) return undefined;
  const [dropped] = term.toSorted(
    (a, b) => Number(isOnTopic(a)) - Number(isOnTopic(b)) || roughBytes([b]) - roughBytes([a]),
  );
  return [term.filter((constraint) => constraint !== dropped)];
}

function mostRanges(family: Terms): number {
  let most = 0;
  for (const term of family) for (const { ranges } of term) most = Math.max(most, ranges.length);
  return most;
}

function withFewerRanges(constraint: Constraint, count: number): Constraint {
  const ranges = coarsened(constraint.ranges, count);
  return ranges.length < constraint.ranges.length ? new Constraint(constraint.subject, ranges) : constraint;
}
