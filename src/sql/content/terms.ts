// A condition as an OR of terms, each an AND of "this subject lies in these ranges". Only being TRUE is tracked.
import { compareRanges, includes, intersection, printRanges, type Ranges, union } from './ranges.js';

/** A subject is any expression, as text. One that is not understood, such as an XPath, has to be TRUE or FALSE. */
export class Constraint {
  readonly subject: string;
  readonly ranges: Ranges;
  #text: string | undefined;
  #hasAlternatives = false;

  constructor(subject: string, ranges: Ranges) {
    this.subject = subject;
    this.ranges = ranges;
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
  return subject === 'TOPIC()' || subject === '(TOPIC() IS NULL)';
}

function bySubject(a: Constraint, b: Constraint): number {
  return Number(isOnTopic(b)) - Number(isOnTopic(a)) || (a.subject < b.subject ? -1 : 1);
}

/** Undefined if they contradict each other. */
export function both(a: Term, b: Term): Term | undefined {
  const term = [...a];
  for (const constraint of b) {
    const at = term.findIndex(({ subject }) => subject === constraint.subject);
    if (at < 0) {
      term.push(constraint);
      continue;
    }
    const ranges = intersection((term[at] as Constraint).ranges, constraint.ranges);
    if (ranges.length === 0) return undefined;
    term[at] = new Constraint(constraint.subject, ranges);
  }
  return term.sort(bySubject).slice(0, MAX_CONSTRAINTS);
}

/** One term that holds whenever one of these does. It is exact if they differ in only one subject's ranges. */
export function hull(terms: Terms): Term {
  return (terms[0] ?? []).flatMap((first) => {
    const all = terms.map((term) => term.find(({ subject }) => subject === first.subject));
    if (!all.every((constraint) => constraint !== undefined)) return [];
    if (all.every(({ ranges }) => ranges === first.ranges)) return [first];
    return [new Constraint(first.subject, union([...new Set(all)].map(({ ranges }) => ranges)))];
  });
}

/** Whether `wide` holds whenever `narrow` does. */
export function subsumes(wide: Term, narrow: Term): boolean {
  return wide.every(({ subject, ranges }) =>
    narrow.some((other) => other.subject === subject && includes(ranges, other.ranges)),
  );
}

/** Of terms with the same subjects. */
export function compareTerms(a: Term, b: Term): number {
  for (let i = 0; i < a.length; i++) {
    const order = compareRanges((a[i] as Constraint).ranges, (b[i] as Constraint).ranges);
    if (order !== 0) return order;
  }
  return 0;
}

/** Terms with the same subjects are a family. Its members are merged wherever that loses nothing. */
export function familiesOf(terms: Terms): Terms[] {
  if (terms.some((term) => term.length === 0)) return [ALWAYS];
  return groupBy(terms, (term) => keyOf(term.map(({ subject }) => subject))).map(merged);
}

function merged(family: Terms): Terms {
  let terms = family;
  // The topic comes last, so that each topic's conditions are merged before topics are.
  for (let varying = (family[0] as Term).length - 1; varying >= 0 && terms.length > 1; varying--) {
    const alike = groupBy(terms, (term) => keyOf(term.map((constraint, i) => (i === varying ? '' : constraint.text))));
    terms = alike.map((group) => (group.length === 1 ? (group[0] as Term) : hull(group)));
  }
  return terms;
}

/** No SQL holds half of a surrogate pair, so different lists have different keys. */
function keyOf(texts: readonly string[]): string {
  return texts.join('\ud800 ');
}

function groupBy(terms: Terms, key: (term: Term) => string): Terms[] {
  const groups = new Map<string, Term[]>();
  for (const term of terms) {
    const name = key(term);
    const group = groups.get(name);
    if (group) group.push(term);
    else groups.set(name, [term]);
  }
  return [...groups.values()];
}
