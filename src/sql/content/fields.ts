import { Unpackr } from 'msgpackr/unpack';
import { MAX_DEPTH, unpackChecked } from '../../base/message-pack.js';
import { isScalar, type Scalar, type Value } from '../../base/value.js';
import { spend, weightOf } from '../effort.js';
import { decodeText, opensWith } from './text.js';

/** Keys of objects and indexes of arrays, from the top down. */
export type FieldPath = readonly (string | number)[];

type Tree = Readonly<Record<string, unknown>>;

const unpackr = new Unpackr({ useRecords: false, structuredClone: false, int64AsType: 'number' });

/** Null unless the bytes are an object in JSON or MessagePack. */
export function parseFields(bytes: Uint8Array): Fields | null {
  const tag = bytes[0] ?? 0;
  try {
    if (tag >> 4 === 0x8 || tag === 0xde || tag === 0xdf) {
      const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
      return new Fields(unpackChecked(unpackr, buffer) as Tree);
    }
    if (!opensWith(bytes, '{')) return null;
    const tree: Tree = JSON.parse(decodeText(bytes));
    return fitsIn(MAX_DEPTH, tree) ? new Fields(tree) : null;
  } catch {
    return null;
  }
}

function fitsIn(levels: number, value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return true;
  return Object.values(value).every((inner) => levels > 0 && fitsIn(levels - 1, inner));
}

/** A decoded message, as SQL sees it. */
export class Fields {
  readonly #top: Tree;
  #keysByLowerCase: Map<Tree, Map<string, string>> | undefined;
  #converted: Map<object, Value> | undefined;

  constructor(top: Tree) {
    this.#top = top;
  }

  /** Undefined for NULL. */
  get(path: FieldPath): Value | undefined {
    let found: unknown = this.#top;
    for (const step of path) {
      if (typeof found !== 'object' || found === null || found instanceof Uint8Array) return undefined;
      if (Array.isArray(found) !== (typeof step === 'number')) return undefined;
      found = typeof step === 'number' ? (found as unknown[])[step] : this.#member(found as Tree, step);
    }
    if (isScalar(found)) return found;
    if (typeof found !== 'object' || found === null) return undefined;

    this.#converted ??= new Map();
    const value = this.#converted.get(found) ?? (Array.isArray(found) ? found.flatMap(asElement) : asBytes(found));
    this.#converted.set(found, value);
    // Charged even when remembered, so that a verdict does not depend on which filters came before.
    spend(weightOf(value));
    return value;
  }

  /** The key as it is spelt, or else the first that differs only in letter case. */
  #member(tree: Tree, key: string): unknown {
    if (Object.hasOwn(tree, key)) return tree[key];
    this.#keysByLowerCase ??= new Map();
    let keys = this.#keysByLowerCase.get(tree);
    if (!keys) {
      const lastFirst = Object.keys(tree).reverse();
      keys = new Map(lastFirst.map((spelt) => [spelt.toLowerCase(), spelt]));
      this.#keysByLowerCase.set(tree, keys);
    }
    const spelt = keys.get(key.toLowerCase());
    return spelt === undefined ? undefined : tree[spelt];
  }
}

function asElement(element: unknown): Scalar[] {
  if (isScalar(element)) return [element];
  return typeof element === 'object' && element !== null ? [asBytes(element)] : [];
}

/** SQL has no nested values. As bytes they are not NULL, can be counted, and equal no text or number. */
function asBytes(nested: object): Uint8Array {
  return Buffer.from(JSON.stringify(nested));
}
