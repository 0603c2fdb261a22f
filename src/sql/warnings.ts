import { closest, excerpt, printable, quoteText, type Span, shorten } from './diagnostics.js';
import { ABSENT, contentTypes, type Domain, domainOf, mayContain, ofTypes } from './domain.js';
import { resultTypes } from './estimate.js';
import { parameterOf } from './functions.js';
import { bareTextAt } from './lexer.js';
import { toBoolean, toNumber } from './operators.js';
import { columnOf, type Summary } from './summary.js';
import { type AggregateName, type Expression, type Node, nodesOf } from './syntax.js';
import { ANY_VALUE, BOOLEAN, BYTES, LIST, NULL, NUMBER, TEXT, type Types } from './values.js';

const MAX_WARNINGS = 10;

const LOWER_CASE_ATTRIBUTES: ReadonlySet<string> = new Set(['path', 'name', 'zone']);

const TYPE_NAMES = new Map([
  [BOOLEAN, 'a boolean'],
  [NUMBER, 'a number'],
  [TEXT, 'text'],
  [BYTES, 'bytes'],
  [LIST, 'a list'],
]);

const AGGREGATES_TAKE: Partial<Record<AggregateName, Types>> = {
  sum: NUMBER,
  avg: NUMBER,
  bit_and: NUMBER,
  bit_or: NUMBER,
  bool_and: BOOLEAN,
  bool_or: BOOLEAN,
  bloom_union: BYTES,
  simplify: TEXT | BOOLEAN,
};

function describe(types: Types): string {
  return [...TYPE_NAMES].flatMap(([type, name]) => (types & type ? [name] : [])).join(' or ');
}

/** Finds SQL that is valid, but unlikely to mean what its author meant, given the attributes that the fleet has. */
export class Review {
  readonly #text: string;
  readonly #fleet: Summary;
  readonly #alsoKnown: ReadonlySet<string>;
  readonly #warnings = new Set<string>();
  readonly #reportedNames = new Set<string>();

  /** Nothing is assumed about the names in `alsoKnown`, except that they exist. */
  constructor(text: string, fleet: Summary, alsoKnown: ReadonlySet<string> = new Set()) {
    this.#text = text;
    this.#fleet = fleet;
    this.#alsoKnown = alsoKnown;
  }

  get warnings(): string[] {
    return [...this.#warnings];
  }

  warn(message: string): void {
    if (this.#fleet.hasHosts && this.#warnings.size < MAX_WARNINGS) this.#warnings.add(printable(message));
  }

  /** Reports a missing name in the caller's words, in place of the usual ones. */
  warnOfName(name: string, message: string): void {
    if (!this.#reportedNames.has(name)) this.warn(message);
    this.#reportedNames.add(name);
  }

  condition(node: Expression): void {
    this.#expect(node, BOOLEAN, 'a condition');
    this.expression(node);
  }

  expression(root: Expression): void {
    const isAboutHosts = (node: Expression): boolean => node.kind !== 'call' || !node.callee.readsMessage;
    for (const node of nodesOf([root], isAboutHosts).filter(isAboutHosts)) {
      if (this.#warnings.size < MAX_WARNINGS) this.#check(node);
    }
  }

  #check(node: Expression): void {
    switch (node.kind) {
      case 'name':
        this.#checkName(node);
        break;
      case 'compare':
        this.#checkComparison(node.left, node.right);
        break;
      case 'quantified':
        this.#checkComparison(node.right, node.left, true);
        break;
      case 'in':
        for (const item of node.items) this.#checkComparison(node.operand, item);
        break;
      case 'between':
        for (const bound of [node.low, node.high]) this.#checkComparison(node.operand, bound);
        break;
      case 'like':
        this.#checkLike(node);
        break;
      case 'logic':
        for (const operand of node.operands) this.#expect(operand, BOOLEAN, node.operator.toUpperCase());
        break;
      case 'not':
        this.#expect(node.operand, BOOLEAN, 'NOT');
        break;
      case 'case':
        for (const { when } of node.branches) {
          if (node.subject) this.#checkComparison(node.subject, when);
          else this.#expect(when, BOOLEAN, 'WHEN');
        }
        break;
      case 'chain':
        node.steps.forEach(({ operator, operand }, i) => {
          if (operator === '||' || operator === '::') return;
          for (const side of i === 0 ? [node.first, operand] : [operand]) this.#expect(side, NUMBER, `"${operator}"`);
        });
        break;
      case 'call':
        for (const [i, arg] of node.args.entries()) this.#expect(arg, parameterOf(node.callee, i), this.#show(node));
        break;
      case 'aggregate':
        this.#expect(node.argument, AGGREGATES_TAKE[node.name] ?? ANY_VALUE, node.name.toUpperCase());
        if (node.filter) this.#expect(node.filter, BOOLEAN, 'FILTER');
        break;
    }
  }

  #isMissing(node: Expression): node is Node<'name'> {
    return node.kind === 'name' && !this.#alsoKnown.has(node.name) && columnOf(this.#fleet, node.name) === ABSENT;
  }

  /** `comparedWith` is what the name stands opposite to, if it stands where a value usually does. */
  #checkName(node: Expression, comparedWith?: Domain): void {
    if (!this.#isMissing(node) || this.#reportedNames.has(node.name) || this.#warnings.size >= MAX_WARNINGS) return;
    const inQuotes = this.#text[node.start] === '"';
    const written = inQuotes ? this.#text.slice(node.start + 1, node.end - 1) : bareTextAt(this.#text, node.start);
    const likely = closest(node.name, [...this.#fleet.columns.keys(), ...this.#alsoKnown]);
    const fitsAsText =
      comparedWith && contentTypes(comparedWith) & TEXT && (!likely || mayContain(comparedWith, written));
    let advice = likely ? `; did you mean ${likely}?` : '';
    if (fitsAsText || (inQuotes && (comparedWith || !likely)))
      advice = `; for text, use single quotes: ${quoteText(written)}`;
    this.warnOfName(node.name, `no host has an attribute "${shorten(node.name)}"${advice}`);
  }

  #checkComparison(a: Expression, b: Expression, withElements = false): void {
    const [left, right] = [this.#domain(a), this.#domain(b)];
    if (b.kind === 'literal' && b.value === null) {
      this.warn(`a comparison with NULL is never true or false; write ${this.#show(a)} IS NULL`);
    }
    // `role = web-1` reads as a subtraction.
    if (left) this.#checkName(b.kind === 'chain' ? b.first : b, left);
    if (!left || !right) return;
    const leftTypes = withElements ? contentTypes(left) : left.types & ~NULL;
    const rightTypes = right.types & ~NULL;
    if (!leftTypes || !rightTypes) return;

    const subject = withElements ? `each element of ${this.#show(a)}` : this.#show(a);
    const types = `${subject} is ${describe(leftTypes)} and ${this.#show(b)} is ${describe(rightTypes)}`;
    if (!(leftTypes & rightTypes)) {
      const fix = this.#fix(a, leftTypes, b) ?? this.#fix(b, rightTypes, a);
      this.warn(`${types}, so comparing them is never true${fix ? `; write ${fix}` : ''}`);
    } else if (leftTypes !== rightTypes) {
      this.warn(`${types}, so hosts where the types differ never match`);
    }
    this.#checkLetterCase(a, b);
    this.#checkLetterCase(b, a);
  }

  /** How to write `other` so that it can be compared with `node`. */
  #fix(node: Expression, types: Types, other: Expression): string | undefined {
    if (types & LIST) return `${this.#show(other)} = ANY(${this.#show(node)})`;
    if (other.kind !== 'literal' || other.value === null) return undefined;
    const instead = ` instead of ${this.#show(other)}`;
    if (types & TEXT) return quoteText(this.#show(other)) + instead;
    const value = types & NUMBER ? toNumber(other.value) : types & BOOLEAN ? toBoolean(other.value) : null;
    return value === null ? undefined : String(value).toUpperCase() + instead;
  }

  #checkLetterCase(name: Expression, text: Expression): void {
    if (name.kind !== 'name' || !LOWER_CASE_ATTRIBUTES.has(name.name) || text.kind !== 'literal') return;
    if (typeof text.value !== 'string' || text.value === text.value.toLowerCase()) return;
    this.warn(`${name.name} is always in lower case; write ${quoteText(text.value.toLowerCase())}`);
  }

  #checkLike({ operand, pattern, ignoreCase }: Node<'like'>): void {
    this.#checkName(pattern, ofTypes(TEXT));
    for (const side of [operand, pattern]) this.#expect(side, TEXT, 'LIKE');
    if (!ignoreCase) this.#checkLetterCase(operand, pattern);
    if (pattern.kind !== 'literal' || typeof pattern.value !== 'string') return;
    if (pattern.value.includes('*') && !pattern.value.includes('%')) {
      this.warn(`the wildcard of LIKE is %, not *; write ${quoteText(pattern.value.replaceAll('*', '%'))}`);
    }
  }

  #expect(node: Expression, wanted: Types, user: string): void {
    const types = (this.#domain(node)?.types ?? 0) & ~NULL;
    if (!(types & ~wanted)) return;
    const where = types & wanted ? ' on some hosts' : '';
    this.warn(`${user} needs ${describe(wanted)}, but ${this.#show(node)} is ${describe(types & ~wanted)}${where}`);
  }

  /** Undefined where too little is known to criticize it. */
  #domain(node: Expression): Domain | undefined {
    switch (node.kind) {
      case 'literal':
        return domainOf([node.value]);
      case 'name':
        return this.#alsoKnown.has(node.name) ? undefined : this.#fleet.columns.get(node.name);
      case 'chain':
        if (this.#isMissing(node.first)) return undefined;
        return ofTypes(node.steps.reduce((_, step) => resultTypes(step), 0));
      case 'call':
        return node.callee.returns & LIST ? undefined : ofTypes(node.callee.returns);
      case 'case':
      case 'aggregate':
        return undefined;
      default:
        return ofTypes(BOOLEAN);
    }
  }

  #show(span: Span): string {
    return excerpt(this.#text, span);
  }
}
