// Which XPath may run on other people's routers: an allow-list over the parsed expression, which is XQueryX.
import type { Element } from 'slimdom';
import { UsageError } from '../../base/errors.js';
import { printable, shorten } from '../diagnostics.js';

const words = (text: string): ReadonlySet<string> => new Set(text.split(/\s+/));

/** These compare every item on the left with every item on the right. */
export const PAIRWISE = words(`equalOp notEqualOp lessThanOp lessThanOrEqualOp greaterThanOp greaterThanOrEqualOp`);

const SYNTAX = words(`mainModule queryBody pathExpr rootExpr stepExpr xpathAxis filterExpr predicates predicate
  nameTest Wildcard star NCName uri anyKindTest textTest commentTest contextItemExpr sequenceExpr unionOp
  integerConstantExpr decimalConstantExpr doubleConstantExpr stringConstantExpr value
  functionCallExpr functionName arguments firstOperand secondOperand operand
  andOp orOp eqOp neOp ltOp leOp gtOp geOp addOp subtractOp multiplyOp divOp idivOp modOp unaryMinusOp unaryPlusOp
  stringConcatenateOp ifThenElseExpr ifClause thenClause elseClause`);

const FUNCTIONS = words(`not true false boolean exists empty count sum avg min max position last
  number abs floor ceiling round string concat string-length normalize-space upper-case lower-case translate
  contains starts-with ends-with substring substring-before substring-after name local-name namespace-uri`);

/** Their work is the product of the lengths of their first two arguments. */
const SEARCHES = words('contains substring-before substring-after translate');

const NEAR_AXES = words('child attribute self parent');
const SCANNING_AXES = words(
  'descendant descendant-or-self ancestor ancestor-or-self following-sibling preceding-sibling',
);
const MAX_NESTED_SCANS = 2;

const REASONS: readonly (readonly [names: ReadonlySet<string>, reason: string])[] = [
  [
    words('matches replace tokenize analyze-string'),
    'a regular expression can take exponential time. Use contains, starts-with or ends-with',
  ],
  [words('rangeSequenceExpr'), 'a range can be of any length. Compare with its ends instead'],
  [
    words('flworExpr quantifiedExpr simpleMapExpr varRef'),
    'variables and loops (for, let, some, every, !) can multiply the work. Use a predicate, as in leg[speed > 500]',
  ],
  [
    words('inlineFunctionExpr namedFunctionRef dynamicFunctionInvocationExpr arrowExpr argumentPlaceholder'),
    'function items can recurse. Call functions by name',
  ],
  [words('doc doc-available collection unparsed-text json-doc'), 'it may read nothing but the message'],
  [
    words('current-dateTime current-date current-time implicit-timezone random-number-generator'),
    'every router must reach the same verdict, so there is no clock and no chance',
  ],
];

/** Throws a UsageError that says why, unless the expression is allowed. */
export function checkXPath(module: Element): void {
  for (const child of module.children) check(child, 0, false);
}

/** `scans` is how many scans lead to the node's context. Returns how many lead to its result. */
function check(node: Element, scans: number, inPredicate: boolean): number {
  const kind = node.localName;
  if (!SYNTAX.has(kind) && !PAIRWISE.has(kind)) throw notAllowed(kind, `it uses ${spelledOut(kind)}`);
  if (kind === 'functionCallExpr') checkCall(node);
  if (kind === 'pathExpr') checkPath(node, inPredicate);
  if (kind === 'xpathAxis') return afterAxis(node.textContent ?? '', scans);
  if (kind === 'nameTest' && prefixOf(node)) throw prefixed(prefixOf(node));
  if (kind === 'Wildcard' && node.firstElementChild?.localName === 'NCName') throw prefixed(node.textContent ?? '');

  if (kind === 'pathExpr' || kind === 'stepExpr') {
    return node.children.reduce((before, child) => check(child, before, inPredicate), scans);
  }
  const isPredicate = kind === 'predicates' || kind === 'predicate';
  const results = node.children.map((child) => check(child, scans, inPredicate || isPredicate));
  return isPredicate ? scans : Math.max(scans, ...results);
}

function afterAxis(axis: string, scans: number): number {
  if (NEAR_AXES.has(axis)) return scans;
  if (!SCANNING_AXES.has(axis)) throw tooCostly(`the ${axis} axis reads the whole message for each node`);
  if (scans < MAX_NESTED_SCANS) return scans + 1;
  throw tooCostly(`it nests more than ${MAX_NESTED_SCANS} scans (//, ancestors or siblings). Name the steps instead`);
}

function checkPath(path: Element, inPredicate: boolean): void {
  const [first, ...rest] = path.children;
  const heads = rest.flatMap((step) => step.firstElementChild ?? []);
  if (inPredicate && first?.localName === 'rootExpr' && heads.some((head) => /^descendant/.test(axisOf(head)))) {
    throw tooCostly('// from the top, inside a predicate, reads the whole message for each node. Write .// instead');
  }
  if (heads.some((head) => head.localName === 'filterExpr' && !selectsNodes(head))) {
    throw tooCostly('a step after / must select nodes. Write string(a/b) instead of a/b/string()');
  }
}

export function axisOf(head: Element): string {
  return head.localName === 'xpathAxis' ? (head.textContent ?? '') : '';
}

const GROUPING = words('filterExpr sequenceExpr unionOp firstOperand secondOperand');

export function selectsNodes(node: Element): boolean {
  if (node.localName === 'pathExpr') return node.children.every((step) => selectsNodes(step.firstElementChild ?? step));
  if (GROUPING.has(node.localName)) return node.children.every(selectsNodes);
  return ['xpathAxis', 'rootExpr', 'contextItemExpr'].includes(node.localName);
}

function checkCall(call: Element): void {
  const [callee, list] = call.children as [Element, Element];
  const name = callee.textContent ?? '';
  if (!FUNCTIONS.has(name) || !['', 'fn'].includes(prefixOf(callee))) {
    const written = [prefixOf(callee), name].filter(Boolean).join(':');
    throw notAllowed(name, `it calls ${shorten(written)}()`, `The functions are: ${[...FUNCTIONS].join(', ')}`);
  }
  if (SEARCHES.has(name) && !list.children.slice(0, 2).some((arg) => arg.localName === 'stringConstantExpr')) {
    throw tooCostly(`${name}() of one part of the message in another takes quadratic time. Give one as quoted text`);
  }
}

function prefixOf(name: Element): string {
  return name.attributes.find((attribute) => attribute.localName === 'prefix')?.value ?? '';
}

function spelledOut(kind: string): string {
  return `"${kind.replace(/(Expr|Op)$/, '').replace(/[A-Z]/g, (capital) => ` ${capital.toLowerCase()}`)}"`;
}

function notAllowed(name: string, what: string, advice = 'Use paths, predicates, comparisons and arithmetic'): Error {
  const reason = REASONS.find(([names]) => names.has(name))?.[1];
  return tooCostly(reason ? `${what}, and ${reason}` : `${what}, whose cost is not known. ${advice}`);
}

function tooCostly(why: string): UsageError {
  return new UsageError(printable(`this XPath is too costly to run on other people's routers: ${why}.`));
}

function prefixed(prefix: string): UsageError {
  return new UsageError(
    `the XPath prefix ${shorten(prefix)}: names no namespace. Leave it out: a bare name matches in any namespace, and Q{uri}name in one.`,
  );
}
