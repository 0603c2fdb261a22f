// A condition as an OR of terms, each an AND of "this subject lies in these ranges". Only being TRUE is tracked.
import { printRanges } from './print-ranges.js';
import { hashOfRanges, mix } from './range-hash.js';
import { compareRanges, includes, intersection, type Ranges, union } from './ranges.js';

/** A subject is any expression, as text. One that is not understood, such as an XPath, has to be TRUE or FALSE. */
export class Constraint {
  readonly subject: string;
  readonly ranges: Ranges;
  #text: string | undefined;
  #hash: number | undefined;
  #hasAlternatives = false;

  constructor(subject: string, ranges: Ranges) {
    this.subject = subject;
    this.ranges = ranges;
  }

  get hash(): number {
    this.#hash ??= hashOfRanges(this.ranges);
    return this.#hash;
  }

  get text(): string {
    if (this.#text === undefined) {
      const alternatives = printRanges(this.subject, this.ranges);
      this.#hasAlternatives = alternatives.length > 1;
      this.#text = alternatives.join(' OR ');
    }
    return this.#text;
  }

  /** As it stands next to an AND. */
  get operand(): string {
    const { text } = this;
    return this.#hasAlternatives ? `(${text})` : text;
  }
}

/** In order of subject, each at most once. With none it is TRUE. */
export type Term = readonly Constraint[];

/** With none it is FALSE. */
export type Terms = readonly Term[];

export const ALWAYS: Terms = [[]];
export const NEVER: Terms = [];

export const NO_TOPIC = '(TOPIC() IS NULL)';

/** Further ones are dropped, which only widens. */
const MAX_CONSTRAINTS = 16;

export function constrain(subject: string, ranges: Ranges): Terms {
  return ranges.length === 0 ? NEVER : [[new Constraint(subject, ranges)]];
}

export function printTerm(term: Term): string {
  if (term.length < 2) return term[0]?.text ?? 'TRUE';
  return term.map((constraint) => constraint.operand).join(' AND ');
}

/** Constraints on the topic come first: they are the cheapest to test, and the last to be dropped. */
export function isOnTopic({ subject }: Constraint): boolean {
  return subject === 'TOPIC()' || subject === NO_TOPIC;
}

function bySubject(a: Constraint, b: Constraint): number {
  return Number(isOnTopic(b)) - Number(isOnTopic(a)) || (a.subject < b.subject ? -1 : Number(a.subject !== b.subject));
}

/** Undefined if they contradict each other. */
export function conjunction(constraints: readonly Constraint[]): Term | undefined {
  if (constraints.length <= MAX_CONSTRAINTS && constraints.every(isInPlace)) return constraints;
  const term: Constraint[] = [];
  for (const constraint of constraints.toSorted(bySubject)) {
    const { subject, ranges } = constraint;
    const isRepeated = term.at(-1)?.subject === subject;
    term.push(
      isRepeated ? new Constraint(subject, intersection((term.pop() as Constraint).ranges, ranges)) : constraint,
    );
  }
  return term.every(isInPlace) ? term.slice(0, MAX_CONSTRAINTS) : undefined;
}

function isInPlace(constraint: Constraint, i: number, term: Term): boolean {
  return constraint.ranges.length > 0 && (i === 0 || bySubject(term[i - 1] as Constraint, constraint) < 0);
}

/** One term that holds whenever one of these does. It is exact if they differ in only one subject's ranges. */
export function hull(terms: Terms): Term {
  const common: Constraint[] = [];
  for (const first of terms[0] ?? []) {
    const sets = [first.ranges];
    const isCommon = terms.every((term) => {
      const ranges = rangesOf(term, first.subject);
      if (ranges && compareRanges(ranges, first.ranges) !== 0) sets.push(ranges);
      return ranges;
    });
    if (isCommon) common.push(sets.length === 1 ? first : new Constraint(first.subject, union(sets)));
  }
  return common;
}

function rangesOf(term: Term, subject: string): Ranges | undefined {
  for (const constraint of term) if (constraint.subject === subject) return constraint.ranges;
  return undefined;
}

/** Whether `wide` holds whenever `narrow` does. */
export function subsumes(wide: Term, narrow: Term): boolean {
  for (const { subject, ranges } of wide) {
    const inner = rangesOf(narrow, subject);
    if (!inner || !includes(ranges, inner)) return false;
  }
  return true;
}

/** Of terms with the same subjects. */
export function compareTerms(a: Term, b: Term): number {
  for (let i = 0; i < a.length; i++) {
    const order = compareRanges((a[i] as Constraint).ranges, (b[i] as Constraint).ranges);
    if (order !== 0) return order;
  }
  return 0;
}

/** Terms with the same subjects are a family. Its members are merged where that loses nothing. */
export function familiesOf(terms: Terms): Terms[] {
  if (terms.some((term) => term.length === 0)) return [ALWAYS];
  let last: { term: Term; name: string } = { term: [], name: '' };
  return groupBy(terms, (term) => {
    if (!hasSameSubjects(term, last.term)) last = { term, name: familyName(term) };
    return last.name;
  }).map(merged);
}

function hasSameSubjects(a: Term, b: Term): boolean {
  return a.length === b.length && a.every(({ subject }, i) => subject === b[i]?.subject);
}

/** No SQL holds half of a surrogate pair, so different subjects give different names. */
export function familyName(term: Term): string {
  return term.reduce((name, { subject }) => `${name}${subject}\ud800 `, '');
}

/** Terms are told apart by hash. Should two collide, their hull is merely wider than it had to be. */
function merged(family: Terms): Terms {
  let terms = family;
  // The topic comes last, so that each topic's conditions are merged before topics are.
  for (let varying = (family[0] as Term).length - 1; varying >= 0 && terms.length > 1; varying--) {
    const alike = groupBy(terms, (term) =>
      term.reduce((hash, constraint, i) => (i === varying ? hash : mix(hash, constraint.hash)), 0),
    );
    terms = alike.map((group) => (group.length === 1 ? (group[0] as Term) : hull(group)));
  }
  return terms;
}

function groupBy<Key>(terms: Terms, key: (term: Term) => Key): Terms[] {
  const groups = new Map<Key, Term[]>();
  for (const term of terms) {
    const name = key(term);
    const group = groups.get(name);
    if (group) group.push(term);
    else groups.set(name, [term]);
  }
  return [...groups.values()];
}
