// From any number of terms to text of bounded size that is TRUE whenever one of them is.
import { coarsened } from './ranges.js';
import {
  Constraint,
  compareTerms,
  familiesOf,
  hull,
  isOnTopic,
  printTerm,
  subsumes,
  type Term,
  type Terms,
} from './terms.js';

export const MAX_INTEREST_BYTES = 8 * 1024;

const OR = ' OR ';
/** Looking for subsumed terms is quadratic, so it waits until the text is nearly small enough. */
const MAX_BYTES_TO_COMPARE = 2 * MAX_INTEREST_BYTES;
const MAX_ROUNDS = 64;
/** Sets this small are worth more than keeping neighbouring terms apart. */
const FEW_RANGES = 4;

interface Family {
  readonly terms: Terms;
  readonly bytes: number;
}

/** The result does not depend on the order of the terms. */
export function fitInterest(given: Terms): string {
  let terms = given;
  for (let round = 0; round < MAX_ROUNDS; round++) {
    let families = familiesOf(terms).map(measured);
    if (bytesOf(families) <= MAX_BYTES_TO_COMPARE) families = withoutSubsumed(families);
    const excessBytes = bytesOf(families) - OR.length - MAX_INTEREST_BYTES;
    if (excessBytes <= 0) {
      const texts = families.flatMap((family) => family.terms.map(printTerm));
      return texts.sort().join(OR) || 'FALSE';
    }
    const widened = widenLargest(families, excessBytes);
    if (!widened) break;
    terms = widened;
  }
  return 'TRUE';
}

function measured(terms: Terms): Family {
  return { terms, bytes: terms.reduce((sum, term) => sum + Buffer.byteLength(printTerm(term)) + OR.length, 0) };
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
    .flatMap((terms) => (terms.length > 0 ? [measured(terms)] : []));
}

/** Those who take the most room lose precision first. Undefined if nothing is left to give up. */
function widenLargest(families: readonly Family[], excessBytes: number): Terms | undefined {
  const named = families.map((family) => ({ ...family, name: JSON.stringify(family.terms[0]?.map((c) => c.subject)) }));
  named.sort((a, b) => b.bytes - a.bytes || (a.name < b.name ? -1 : 1));
  const factor = Math.max(2, Math.floor(excessBytes / (4 * MAX_INTEREST_BYTES)));
  // Widened terms often merge, which saves more than is counted here. So the last stretch is taken in halves.
  const goalBytes = excessBytes > MAX_INTEREST_BYTES ? excessBytes : excessBytes / 2;
  let largestBytes = 0;
  let savedBytes = 0;
  const terms = named.flatMap(({ terms, bytes }) => {
    if (savedBytes >= goalBytes || 2 * bytes < largestBytes) return terms;
    const wider = widen(terms, Math.min(factor, Math.max(2, Math.floor(bytes / MAX_INTEREST_BYTES))));
    if (!wider) return terms;
    largestBytes ||= bytes;
    savedBytes += bytes - measured(wider).bytes;
    return wider;
  });
  return largestBytes > 0 ? terms : undefined;
}

/** Makes a family about `factor` times coarser: by closing gaps, fusing neighbours, or dropping a constraint. */
function widen(family: Terms, factor: number): Terms | undefined {
  const most = mostRanges(family);
  if (most > FEW_RANGES || family.length === 1) {
    const count = Math.ceil(most / factor);
    const coarser = family.map((term) => term.map((constraint) => withFewerRanges(constraint, count)));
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
    (a, b) => Number(isOnTopic(a)) - Number(isOnTopic(b)) || b.text.length - a.text.length,
  );
  return [term.filter((constraint) => constraint !== dropped)];
}

function mostRanges(family: Terms): number {
  return family.reduce((most, term) => Math.max(most, ...term.map(({ ranges }) => ranges.length)), 0);
}

function withFewerRanges(constraint: Constraint, count: number): Constraint {
  const ranges = coarsened(constraint.ranges, count);
  return ranges.length < constraint.ranges.length ? new Constraint(constraint.subject, ranges) : constraint;
}
