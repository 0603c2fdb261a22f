import type * as Fontoxpath from 'fontoxpath';
import type { Attr, CharacterData, Element, Node } from 'slimdom';
import { LimitError, messageOf, UsageError } from '../../base/errors.js';
import { pointAt, printable, shorten } from '../diagnostics.js';
import { spend, withinEffort } from '../effort.js';
import { loadFontoxpath, slimdom } from './libraries.js';
import type { XmlDocument } from './xml.js';
import { checkXPath } from './xpath-check.js';
import { AFFORD_PAIRS, flattenLists, Rewriter, workToCompile } from './xpath-rewrite.js';

const MAX_XPATH_BYTES = 1024;
const MAX_PARTS = 128;
const MAX_WORK_TO_COMPILE = 16 * 1024;
const PART = /(?<!step|filter)Expr$|Op$/;
/** After this many expressions the library is replaced, and with it all that it has compiled. */
const MAX_SCRIPTS = 2048;
const STEPS_PER_NODE = 32;
const STEPS_PER_PAIR = 64;
/** For the run on an empty document, which only looks for static errors. */
const TRIAL_STEPS = 64 * 1024;
const FRAGMENT_NODE = 11;

const OPTIONS: Fontoxpath.Options = { namespaceResolver: () => null };

interface Script {
  readonly tree: Element;
  /** A longer expression does more with each node that it visits. */
  readonly weight: number;
}

let engine: { readonly library: typeof Fontoxpath; readonly scripts: Map<string, Script> } | undefined;

/**
 * Throws unless the expression is valid and affordable. Call the result under `withinEffort`. It gives undefined
 * where XPath raises an error, as for text that is compared with a number.
 */
export function compileXPath(text: string): (document: XmlDocument) => boolean | undefined {
  const bytes = Buffer.byteLength(text);
  if (bytes > MAX_XPATH_BYTES) {
    throw new LimitError(`XPath takes at most ${MAX_XPATH_BYTES} bytes, and this takes ${bytes}`);
  }
  prepare(text);
  return (document) => {
    const { library, script } = prepare(text);
    spend(STEPS_PER_NODE * text.length);
    try {
      return library.evaluateXPathToBoolean(script.tree, document, metered(document, script), null, OPTIONS);
    } catch {
      // If it was the steps that ran out, this says so again.
      spend(0);
      return undefined;
    }
  };
}

function prepare(text: string): { library: typeof Fontoxpath; script: Script } {
  if (!engine || (engine.scripts.size >= MAX_SCRIPTS && !engine.scripts.has(text))) {
    engine = { library: loadLibrary(), scripts: new Map() };
  }
  const { library, scripts } = engine;
  const script = scripts.get(text) ?? parse(library, text);
  scripts.set(text, script);
  return { library, script };
}

function loadLibrary(): typeof Fontoxpath {
  const library = loadFontoxpath();
  library.registerCustomXPathFunction(AFFORD_PAIRS, ['xs:integer'], 'xs:boolean', (_, pairs: number) => {
    spend(STEPS_PER_PAIR * pairs);
    return true;
  });
  return library;
}

function parse(library: typeof Fontoxpath, text: string): Script {
  const blank = new (slimdom().Document)();
  let tree: Element;
  try {
    tree = library.parseScript<Element>(text, { ...OPTIONS, annotateAst: false }, blank);
  } catch (error) {
    const at = (error as { position?: { start: { offset: number } } }).position?.start.offset ?? 0;
    throw new UsageError(pointAt(text, at, 'this is not valid XPath', 'An example: /flight[altitude < 300]'));
  }
  const parts = tree.getElementsByTagName('*').filter(({ localName }) => PART.test(localName)).length;
  if (parts > MAX_PARTS) {
    throw new LimitError(`XPath has at most ${MAX_PARTS} paths, constants, operators and calls, and this has ${parts}`);
  }
  checkXPath(tree);
  const weight = 1 + parts / 3 + text.length / 128;
  new Rewriter(blank, (weight * STEPS_PER_NODE) / STEPS_PER_PAIR).rewrite(tree);
  flattenLists(tree);
  if (workToCompile(tree) > MAX_WORK_TO_COMPILE) {
    throw new LimitError('this XPath nests lists (a, b) or unions a | b too deeply: each level doubles the work');
  }
  try {
    withinEffort(() => library.evaluateXPathToBoolean(tree, blank, null, null, OPTIONS), false, TRIAL_STEPS);
  } catch (error) {
    // Only a static error, such as a wrong number of arguments, is sure to recur with every message.
    const problem = /XPST\d+: (.*)/.exec(messageOf(error))?.[1];
    if (problem) throw new UsageError(`this is not valid XPath: ${printable(shorten(problem))}`);
  }
  return { tree, weight };
}

/** The library's only way through the document, which spends steps on all that it hands out. */
function metered(document: XmlDocument, { weight }: Script): Fontoxpath.IDomFacade {
  const one = <T extends Node | null>(node: T): T => {
    spend(weight * (STEPS_PER_NODE + (node?.nodeName.length ?? 0)));
    return node;
  };
  const text = (data: string): string => {
    spend(weight * (STEPS_PER_NODE + data.length));
    return data;
  };
  return {
    getAllAttributes: (node: Element) => one(node).attributes.map(one),
    getAttribute: (node: Element, name) => node.getAttribute(name),
    getChildNodes(node: Node) {
      // This serves to sort nodes and to gather text. An axis takes the children one by one.
      spend(STEPS_PER_NODE + node.childNodes.length);
      return node.childNodes;
    },
    getData: (node: Attr & CharacterData) => text(node.value ?? node.data),
    getFirstChild: (node: Node) => one(node.firstChild),
    getLastChild: (node: Node) => one(node.lastChild),
    getNextSibling: (node: Node) => one(node.nextSibling ?? null),
    getPreviousSibling: (node: Node) => one(node.previousSibling ?? null),
    getParentNode(node: Attr) {
      const parent = one(node.ownerElement ?? node.parentNode ?? null);
      return parent?.nodeType === FRAGMENT_NODE ? document : parent;
    },
  };
}
