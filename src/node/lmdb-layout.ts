// LMDB's file, as the `lmdb` package writes it on 64-bit little-endian machines. The package's version is pinned.

/** The file is not as it was written. */
export class Damage extends Error {}

export function demand(holds: boolean, otherwise: string): asserts holds {
  if (!holds) throw new Damage(otherwise);
}

export const PAGE_BYTES = 4096;
export const PAGE_HEADER_BYTES = 24;
export const META_PAGES = 2;
export const PageKind = { branch: 1, leaf: 2, overflow: 4, meta: 8 } as const;
export const WORD_BYTES = 8;

const MAGIC = 0xbeefc0de;
const DATA_VERSION = 2;
/** Integer keys, and "the file is not a folder". */
const FREE_LIST_FLAGS = 0x4008;
const NODE_HEADER_BYTES = 8;
const OVERFLOW_REFERENCE_BYTES = 3 * WORD_BYTES;

export interface Tree {
  readonly depth: number;
  readonly entries: number;
  /** -1 in an empty tree. */
  readonly root: number;
}

/** One of the two latest commits. */
export interface Meta {
  readonly transaction: number;
  readonly lastPage: number;
  readonly freeList: Tree;
  readonly values: Tree;
}

export interface BranchNode {
  readonly key: Buffer;
  readonly child: number;
}

export interface LeafNode {
  readonly key: Buffer;
  readonly valueBytes: number;
  /** The value itself, or the run of pages that holds it. */
  readonly value: Buffer | { readonly first: number; readonly transaction: number; readonly pages: number };
}

export function wordAt(bytes: Buffer, offset: number): number {
  return bytes.readInt32LE(offset + 4) * 2 ** 32 + bytes.readUInt32LE(offset);
}

export function headerOf(page: Buffer): { number: number; transaction: number; kind: number; pages: number } {
  const kind = page.readUInt16LE(18);
  return { number: wordAt(page, 0), transaction: wordAt(page, 8), kind, pages: page.readUInt32LE(20) };
}

export function metaOf(page: Buffer): Meta {
  const isKnown = page.readUInt32LE(24) === MAGIC && page.readUInt32LE(28) === DATA_VERSION;
  demand(isKnown && headerOf(page).kind === PageKind.meta && page.readUInt32LE(48) === PAGE_BYTES, 'it has no header');
  demand(page.readUInt16LE(52) === FREE_LIST_FLAGS && page.readUInt16LE(100) === 0, 'its header is malformed');
  const treeAt = (offset: number): Tree => ({
    depth: page.readUInt16LE(offset + 6),
    entries: wordAt(page, offset + 32),
    root: wordAt(page, offset + 40),
  });
  return { freeList: treeAt(48), values: treeAt(96), lastPage: wordAt(page, 144), transaction: wordAt(page, 152) };
}

export function branchNodes(page: Buffer): BranchNode[] {
  return nodesOf(page, (at, key) => [{ key, child: page.readUIntLE(at, 6) }, 0]);
}

export function leafNodes(page: Buffer): LeafNode[] {
  return nodesOf<LeafNode>(page, (at, key) => {
    const valueBytes = page.readUInt32LE(at);
    const flags = page.readUInt16LE(at + 4);
    const start = at + NODE_HEADER_BYTES + key.length;
    if (flags === 0) return [{ key, valueBytes, value: page.subarray(start, start + valueBytes) }, valueBytes];
    demand(flags === 1 && start + OVERFLOW_REFERENCE_BYTES <= PAGE_BYTES, 'an entry is malformed');
    const value = { first: wordAt(page, start), transaction: wordAt(page, start + 8), pages: wordAt(page, start + 16) };
    return [{ key, valueBytes, value }, OVERFLOW_REFERENCE_BYTES];
  });
}

/** A page has a table of offsets, then a gap, and then its nodes, packed up to its end. */
function nodesOf<T>(page: Buffer, parse: (at: number, key: Buffer) => [node: T, bytesAfterKey: number]): T[] {
  const gapStart = PAGE_HEADER_BYTES + page.readUInt16LE(20);
  const gapEnd = PAGE_HEADER_BYTES + page.readUInt16LE(22);
  demand(gapStart % 2 === 0 && gapStart <= gapEnd && gapEnd < PAGE_BYTES, 'a page is malformed');
  const nodes: T[] = [];
  const ends = new Map<number, number>();
  for (let slot = PAGE_HEADER_BYTES; slot < gapStart; slot += 2) {
    const at = PAGE_HEADER_BYTES + page.readUInt16LE(slot);
    const keyStart = at + NODE_HEADER_BYTES;
    demand(keyStart <= PAGE_BYTES, 'an entry lies outside its page');
    const keyEnd = keyStart + page.readUInt16LE(at + 6);
    const [node, bytesAfterKey] = parse(at, page.subarray(keyStart, keyEnd));
    nodes.push(node);
    ends.set(at, 2 * Math.ceil((keyEnd + bytesAfterKey) / 2));
  }
  const end = nodes.reduce((at) => ends.get(at) ?? Number.NaN, gapEnd);
  demand(end === PAGE_BYTES, 'the entries of a page do not fit together');
  return nodes;
}

/** A record of the free list: a count of words, each 0, or a page, or minus the length of a run and then its page. */
export function* freeRuns(record: Buffer): Generator<[first: number, pages: number]> {
  demand(record.length >= WORD_BYTES, 'the list of free pages is malformed');
  const last = wordAt(record, 0) * WORD_BYTES;
  demand(last >= 0 && last < record.length - WORD_BYTES + 1, 'the list of free pages is malformed');
  for (let at = WORD_BYTES; at <= last; at += WORD_BYTES) {
    const word = wordAt(record, at);
    if (word > 0) yield [word, 1];
    if (word >= 0) continue;
    at += WORD_BYTES;
    demand(at <= last, 'the list of free pages is malformed');
    yield [wordAt(record, at), -word];
  }
}
