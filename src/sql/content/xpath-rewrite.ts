// Changes to a checked expression, which is XQueryX, before the library runs it.
import type { Document, Element } from 'slimdom';
import { axisOf, PAIRWISE, selectsNodes } from './xpath-check.js';

/** A rewritten expression calls this with the work that it is about to do, in pairs compared. It gives true. */
export const AFFORD_PAIRS = { namespaceURI: 'urn:selectcast', localName: 'afford-pairs' };

const XQUERYX = 'http://www.w3.org/2005/XQueryX';
const DOWNWARD = /^(child|attribute|self|descendant|descendant-or-self)$/;
const TESTS = /^(queryBody|predicates?|ifClause|andOp|orOp)$/;
const TESTING_FUNCTIONS = /^(not|boolean|exists|empty)$/;
const PASSES_ON = /^(firstOperand|secondOperand|arguments|sequenceExpr|unionOp|thenClause|elseClause|ifThenElseExpr)$/;

/** What is made of a sequence of nodes: whether some node will do, or each counts once, or their order matters too. */
type Use = 'some' | 'each' | 'order';

export class Rewriter {
  readonly #factory: Document;
  readonly #pairsPerItem: number;
  #comparisons = 0;

  /** `pairsPerItem` is what it costs to test one item of a list. */
  constructor(factory: Document, pairsPerItem: number) {
    this.#factory = factory;
    this.#pairsPerItem = pairsPerItem;
  }

  rewrite(node: Element, use: Use = 'order'): void {
    const isList = node.localName === 'unionOp' && use === 'some' && selectsNodes(node);
    for (const child of [...node.children]) this.rewrite(child, useWithin(node, use));
    const kind = node.localName;
    if (kind === 'pathExpr') fuseScans(node);
    if (kind === 'nameTest' && !node.attributes.some(({ localName }) => localName === 'URI')) {
      // A subscriber has no way to declare a namespace, so a bare name matches in any.
      node.replaceWith(this.#make('Wildcard', this.#make('star'), this.#make('NCName', node.textContent ?? '')));
    } else if (kind === 'pathExpr' && needsNoSorting(node, use)) {
      node.replaceWith(this.#unsorted(node));
    } else if (isList) {
      node.replaceWith(this.#make('sequenceExpr', ...node.children.flatMap((operand) => operand.children)));
    } else if (PAIRWISE.has(kind) && (node.children.every(hasPath) || node.children.every(hasList))) {
      node.replaceWith(this.#metered(node));
    } else if (kind === 'filterExpr' && hasList(node)) {
      node.append(this.#meteredList(node.firstElementChild as Element));
    }
  }

  /** Each level of `(1, 2)[(1, 2)[…]]` multiplies the work, and reads nothing of the message. */
  #meteredList(list: Element): Element {
    const pairs = this.#make('value', String(Math.ceil(listLength(list) * this.#pairsPerItem)));
    return this.#make('sequenceExpr', this.#ifAfforded(this.#make('integerConstantExpr', pairs), list));
  }

  /** `a ! b` for `a/b`. The library sorts what `/` finds, and walks through the siblings for each comparison. */
  #unsorted(path: Element): Element {
    return this.#make('simpleMapExpr', ...[...path.children].map((step) => this.#make('pathExpr', step)));
  }

  /** `let $a := data(A), $b := data(B) return if (afford-pairs(count($a) * count($b))) then $a = $b else ()`. */
  #metered(comparison: Element): Element {
    const sides = comparison.children;
    // The library confuses nested variables of one name.
    const suffix = this.#comparisons++;
    const bindings = sides.map((side) =>
      this.#make(
        'letClauseItem',
        this.#make('typedVariableBinding', this.#make('varName', side.localName + suffix)),
        this.#make('letExpr', this.#call('data', side.firstElementChild as Element)),
      ),
    );
    const variable = (name: string): Element => this.#make('varRef', this.#make('name', name + suffix));
    const onSides = (operator: string, operand: (name: string) => Element): Element =>
      this.#make(operator, ...sides.map(({ localName }) => this.#make(localName, operand(localName))));
    const pairs = onSides('multiplyOp', (name) => this.#call('count', variable(name)));
    const guarded = this.#ifAfforded(pairs, onSides(comparison.localName, variable));
    return this.#make('flworExpr', this.#make('letClause', ...bindings), this.#make('returnClause', guarded));
  }

  #ifAfforded(pairs: Element, work: Element): Element {
    return this.#make(
      'ifThenElseExpr',
      this.#make('ifClause', this.#call(AFFORD_PAIRS.localName, pairs, AFFORD_PAIRS.namespaceURI)),
      this.#make('thenClause', work),
      this.#make('elseClause', this.#make('sequenceExpr')),
    );
  }

  #call(name: string, argument: Element, namespace = 'http://www.w3.org/2005/xpath-functions'): Element {
    const callee = this.#make('functionName', name);
    callee.setAttributeNS(XQUERYX, 'xqx:URI', namespace);
    return this.#make('functionCallExpr', callee, this.#make('arguments', argument));
  }

  #make(kind: string, ...children: (Element | string)[]): Element {
    const element = this.#factory.createElementNS(XQUERYX, `xqx:${kind}`);
    element.append(...children);
    return element;
  }
}

/** `(a, b, c)` for `((a, b), c)`, which is what `a | b | c` becomes. See `workToCompile`. */
export function flattenLists(node: Element): void {
  for (const child of [...node.children]) flattenLists(child);
  const isInList = node.localName === 'sequenceExpr' && node.parentElement?.localName === 'sequenceExpr';
  if (isInList) node.replaceWith(...node.children);
}

/** In elements. The library compiles the items of a list twice, so each list around them doubles the work. */
export function workToCompile(node: Element): number {
  const within = node.children.reduce((sum, child) => sum + workToCompile(child), 0);
  return 1 + (node.localName === 'sequenceExpr' && node.childElementCount > 1 ? 2 * within : within);
}

function useWithin(node: Element, use: Use): Use {
  const kind = node.localName;
  if (kind === 'functionCallExpr') {
    return TESTING_FUNCTIONS.test(node.firstElementChild?.textContent ?? '') ? 'some' : 'each';
  }
  if (TESTS.test(kind) || PAIRWISE.has(kind)) return 'some';
  return PASSES_ON.test(kind) && (kind !== 'unionOp' || use === 'some') ? use : 'order';
}

/** `descendant::a` for `//a`, which finds its nodes in order. A predicate could tell the two apart. */
function fuseScans(path: Element): void {
  const isBare = (step: Element | null, axis: string): step is Element =>
    step?.childElementCount === 2 && axisOf(step.firstElementChild as Element) === axis;
  for (const step of [...path.children]) {
    const scan = step.previousElementSibling;
    if (isBare(step, 'child') && isBare(scan, 'descendant-or-self') && scan.children[1]?.localName === 'anyKindTest') {
      scan.remove();
      (step.firstElementChild as Element).textContent = 'descendant';
    }
  }
}

/** On the way down, one scan finds no node twice. A second may, and so may a step that is not downward. */
function needsNoSorting(path: Element, use: Use): boolean {
  const axes = path.children.map((step) => {
    const head = step.firstElementChild;
    return !head || head.firstElementChild?.localName === 'contextItemExpr' ? 'self' : axisOf(head);
  });
  const scans = axes.filter((axis) => axis.startsWith('descendant')).length;
  if (use === 'order' || scans === 0 || axes.length < 2) return false;
  const isDownward = (axis: string): boolean => DOWNWARD.test(axis);
  return use === 'some' ? axes.slice(0, -1).every(isDownward) : scans === 1 && axes.every(isDownward);
}

function hasPath(node: Element): boolean {
  // Every function that is allowed gives one item at most, and so does a comparison, rewritten or not.
  if (node.localName === 'functionCallExpr' || node.localName === 'flworExpr') return false;
  return node.localName === 'pathExpr' || node.children.some(hasPath);
}

function hasList(node: Element): boolean {
  return listLength(node) > 1;
}

/** At least the number of items that are written out in it, where a path counts as one. */
function listLength(node: Element): number {
  const lengths = node.children.map(listLength);
  return node.localName === 'sequenceExpr' ? lengths.reduce((sum, each) => sum + each, 0) : Math.max(1, ...lengths);
}
