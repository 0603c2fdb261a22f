import type { Node } from 'slimdom';
import { slimdom } from './libraries.js';
import { decodeText, opensWith } from './text.js';

const MAX_DEPTH = 64;
/** The parser compares each attribute of an element with all those before it. */
const MAX_ATTRIBUTES = 256;

const DOCUMENT_NODE = 9;
const TEXT_NODE = 3;

const DECLARATION = /^<\?xml\s[^<>]*\?>/;
const LATIN_1 = /^\s*<\?xml\s[^<>]*encoding\s*=\s*["'](?:iso-8859-1|latin1)["']/i;
/** One that only names a DTD, which is never fetched. One with declarations of its own does not match. */
const DOCTYPE = /<!DOCTYPE\s[^<>[]*>/y;

const OPAQUE_SECTIONS = [
  ['<!--', '-->'],
  ['<![CDATA[', ']]>'],
  ['<?', '?>'],
] as const;

/** The root that XPath starts from. Unlike a DOM's, it may have several elements. */
export interface XmlDocument extends Pick<Node, 'nodeType' | 'childNodes' | 'firstChild' | 'lastChild'> {}

/** Null unless the bytes are XML within the bounds. The fragment parser knows no DTD, so no entity can be defined. */
export function parseXml(bytes: Uint8Array): XmlDocument | null {
  if (!opensWith(bytes, '<')) return null;
  try {
    const isLatin1 = LATIN_1.test(Buffer.from(bytes.subarray(0, 200)).toString('latin1'));
    const text = isLatin1 ? Buffer.from(bytes).toString('latin1') : decodeText(bytes);
    const body = withoutDoctype(text.trim().replace(DECLARATION, ''));
    if (!isWithinBounds(body)) return null;

    const fragment = slimdom().parseXmlFragment(body, { treatCDataAsText: true });
    const hasStrayText = fragment.childNodes.some((node) => node.nodeType === TEXT_NODE && node.nodeValue?.trim());
    if (hasStrayText || !fragment.firstElementChild) return null;
    const { childNodes, firstChild, lastChild } = fragment;
    return { nodeType: DOCUMENT_NODE, childNodes, firstChild, lastChild };
  } catch {
    return null;
  }
}

function withoutDoctype(text: string): string {
  let at = text.indexOf('<');
  for (let end = endOfOpaque(text, at); end !== undefined && at >= 0; end = endOfOpaque(text, at)) {
    at = text.indexOf('<', end);
  }
  DOCTYPE.lastIndex = at;
  return at >= 0 && DOCTYPE.test(text) ? text.slice(0, at) + text.slice(DOCTYPE.lastIndex) : text;
}

/** Where the comment, CDATA section or processing instruction at `at` ends, if one starts there. */
function endOfOpaque(text: string, at: number): number | undefined {
  const section = OPAQUE_SECTIONS.find(([opener]) => text.startsWith(opener, at));
  if (!section) return undefined;
  const close = text.indexOf(section[1], at + section[0].length);
  return close < 0 ? text.length : close + section[1].length;
}

/** Measures the markup before anything is built. Whether it is well formed is for the parser to say. */
function isWithinBounds(text: string): boolean {
  let depth = 0;
  for (let at = text.indexOf('<'); at >= 0; at = text.indexOf('<', at)) {
    const opaqueEnd = endOfOpaque(text, at);
    const { end, attributes } = opaqueEnd === undefined ? readTag(text, at) : { end: opaqueEnd, attributes: 0 };
    if (text[at + 1] === '/') depth--;
    else if (opaqueEnd === undefined && text[end - 2] !== '/') depth++;
    if (depth > MAX_DEPTH || attributes > MAX_ATTRIBUTES) return false;
    at = end;
  }
  return true;
}

function readTag(text: string, start: number): { end: number; attributes: number } {
  let attributes = 0;
  let quote: string | undefined;
  let at = start;
  for (; at < text.length && (quote || text[at] !== '>'); at++) {
    if (text[at] === quote) quote = undefined;
    else if (!quote && (text[at] === '"' || text[at] === "'")) {
      quote = text[at];
      attributes++;
    }
  }
  return { end: at + 1, attributes };
}
