// Nearly every interest that a zone merges was printed by `fitInterest`. Reading just that spelling, straight into
// terms, is many times quicker than parsing and normalizing it.
import { LIMITS } from '../../base/limits.js';
import type { Comparison } from '../operators.js';
import { LONE_SURROGATE } from '../values.js';
import { isPlainKey, TOPIC } from './dialect.js';
import { intersection, type Point, type Ranges, satisfying, union } from './ranges.js';
import { Constraint, conjunction, NO_TOPIC, type Term, type Terms } from './terms.js';

const SUBJECT = /\(TOPIC\(\) IS NULL\)|XPATH\('[^']*(?:''[^']*)*'\)|[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*/y;
const LITERAL = /'[^']*(?:''[^']*)*'|-?\d+(?:\.\d+)?(?:e[+-]\d+)?/y;
const COMPARISONS = (['=', '>', '<', '>=', '<=', '<>'] as const).map((sign): [Comparison, string] => [
  sign,
  ` ${sign} `,
]);
const [IS_TRUE, IS_FALSE] = [satisfying('=', true), satisfying('=', false)];

const UNFAMILIAR = new Error('this is not how an interest is printed');

/** Undefined for any other text, which is left to the parser. */
export function readPrinted(text: string): Terms | undefined {
  try {
    return text.length > LIMITS.sqlBytes || LONE_SURROGATE.test(text) ? undefined : new Reader(text).terms();
  } catch (error) {
    if (error === UNFAMILIAR) return undefined;
    throw error;
  }
}

class Reader {
  readonly #text: string;
  #at = 0;
  #lastSubject = '';

  constructor(text: string) {
    this.#text = text;
  }

  terms(): Terms {
    const terms: Term[] = [];
    do {
      const constraints = [this.#operand()];
      while (this.#accept(' AND ')) constraints.push(this.#operand());
      const term = conjunction(constraints);
      if (term) terms.push(term);
    } while (this.#accept(' OR '));
    if (this.#at < this.#text.length) throw UNFAMILIAR;
    return terms;
  }

  /** Parentheses hold the alternatives for one subject. */
  #operand(): Constraint {
    if (this.#text[this.#at] !== '(' || this.#text.startsWith(NO_TOPIC, this.#at)) return this.#test();
    this.#at++;
    let subject: string | undefined;
    const alternatives: Ranges[] = [];
    do {
      let ranges: Ranges | undefined;
      do {
        const test = this.#test();
        subject ??= test.subject;
        if (test.subject !== subject) throw UNFAMILIAR;
        ranges = ranges ? intersection(ranges, test.ranges) : test.ranges;
      } while (this.#accept(' AND '));
      alternatives.push(ranges);
    } while (this.#accept(' OR '));
    this.#expect(')');
    return new Constraint(subject, union(alternatives));
  }

  #test(): Constraint {
    if (this.#accept('NOT ')) return new Constraint(this.#subject(), IS_FALSE);
    return new Constraint(this.#subject(), this.#ranges());
  }

  #subject(): string {
    if (this.#accept(TOPIC)) return TOPIC;
    const subject = this.#take(SUBJECT);
    // A keyword is no field, and as a later key it is printed in quotes.
    if (subject !== this.#lastSubject && !subject.endsWith(')') && !subject.split('.').every(isPlainKey))
      throw UNFAMILIAR;
    this.#lastSubject = subject;
    return subject;
  }

  #ranges(): Ranges {
    for (const [comparison, spelt] of COMPARISONS) {
      if (this.#accept(spelt)) return satisfying(comparison, this.#literal());
    }
    if (this.#accept(' IN (')) return this.#list();
    if (!this.#accept(' BETWEEN ')) return IS_TRUE;
    const low = this.#literal();
    this.#expect(' AND ');
    return intersection(satisfying('>=', low), satisfying('<=', this.#literal()));
  }

  #list(): Ranges {
    const points: Ranges[] = [];
    do points.push(satisfying('=', this.#literal()));
    while (this.#accept(', '));
    this.#expect(')');
    return union(points);
  }

  #literal(): Point {
    const written = this.#take(LITERAL);
    if (written[0] === "'")
      return written.includes("''") ? written.slice(1, -1).replaceAll("''", "'") : written.slice(1, -1);
    const number = Number(written) + 0;
    if (!Number.isFinite(number)) throw UNFAMILIAR;
    return number;
  }

  #take(pattern: RegExp): string {
    const start = this.#at;
    pattern.lastIndex = start;
    if (!pattern.test(this.#text)) throw UNFAMILIAR;
    this.#at = pattern.lastIndex;
    return this.#text.slice(start, this.#at);
  }

  #accept(word: string): boolean {
    for (let i = 0; i < word.length; i++) if (this.#text.charCodeAt(this.#at + i) !== word.charCodeAt(i)) return false;
    this.#at += word.length;
    return true;
  }

  #expect(word: string): void {
    if (!this.#accept(word)) throw UNFAMILIAR;
  }
}
