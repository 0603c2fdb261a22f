import { type FileHandle, open } from 'node:fs/promises';
import {
  branchNodes,
  Damage,
  demand,
  freeRuns,
  headerOf,
  type LeafNode,
  leafNodes,
  META_PAGES,
  type Meta,
  metaOf,
  PAGE_BYTES,
  PAGE_HEADER_BYTES,
  PageKind,
  type Tree,
  WORD_BYTES,
  wordAt,
} from './lmdb-layout.js';
import { isSealedFor } from './log-envelope.js';

const MAX_DEPTH = 32;

/**
 * Says what is wrong with an LMDB file, if anything. LMDB trusts its file, and crashes on a bad one, often not before
 * a later write. So this follows every reference that LMDB could, with plain reads. Of a large value it reads one page.
 */
export async function findDamage(file: string): Promise<string | undefined> {
  const handle = await open(file, 'r');
  try {
    const filePages = Math.floor((await handle.stat()).size / PAGE_BYTES);
    await new Inspection(handle, filePages, await latestMeta(handle)).run();
    return undefined;
  } catch (error) {
    if (error instanceof Damage) return error.message;
    throw error;
  } finally {
    await handle.close();
  }
}

async function readPages(handle: FileHandle, first: number, pages: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(pages * PAGE_BYTES);
  const { bytesRead } = await handle.read(bytes, 0, bytes.length, first * PAGE_BYTES);
  demand(bytesRead === bytes.length, 'it has been cut short');
  return bytes;
}

async function latestMeta(handle: FileHandle): Promise<Meta> {
  const even = metaOf(await readPages(handle, 0, 1));
  const odd = metaOf(await readPages(handle, 1, 1));
  const isNew = even.transaction === 0 && odd.transaction === 0;
  const alternate = even.transaction % 2 === 0 && Math.abs(even.transaction - odd.transaction) === 1;
  demand(isNew || alternate, 'its two headers disagree');
  return odd.transaction > even.transaction ? odd : even;
}

/** What differs between the two trees of a file. */
interface Rules {
  compare(a: Buffer, b: Buffer): number;
  /** Whether `checkEntry` needs more of a value than its start. */
  readonly readsWholeValues: boolean;
  checkEntry(node: LeafNode, value: Buffer): void;
}

/** The keys that may be under a page: from `low`, and below `high`. */
type Bounds = readonly [low: Buffer | undefined, high: Buffer | undefined];

class Inspection {
  readonly #handle: FileHandle;
  readonly #filePages: number;
  readonly #meta: Meta;
  /** A bit for each page of the file that has been found in use or free. */
  readonly #claimed: Uint8Array;
  #freePages = 0;

  constructor(handle: FileHandle, filePages: number, meta: Meta) {
    this.#handle = handle;
    this.#filePages = filePages;
    this.#meta = meta;
    this.#claimed = new Uint8Array(Math.ceil(filePages / 8));
  }

  async run(): Promise<void> {
    const { values, freeList, lastPage, transaction } = this.#meta;
    await this.#checkTree(values, {
      compare: Buffer.compare,
      readsWholeValues: false,
      checkEntry: ({ key, valueBytes }, value) =>
        demand(isSealedFor(key, value, valueBytes), 'a key does not match its checksum'),
    });
    await this.#checkTree(freeList, {
      compare: (a, b) => transactionOf(a) - transactionOf(b),
      readsWholeValues: true,
      checkEntry: ({ key }, record) => {
        demand(transactionOf(key) > 0 && transactionOf(key) <= transaction, 'the list of free pages is malformed');
        for (const [first, pages] of freeRuns(record)) {
          this.#claim(first, pages);
          this.#freePages += pages;
        }
      },
    });
    // Pages that one commit both took and freed are never written, so they may lie past the end.
    demand(lastPage >= META_PAGES - 1 && lastPage < this.#filePages + this.#freePages, 'it has been cut short');
  }

  async #checkTree({ root, depth, entries }: Tree, rules: Rules): Promise<void> {
    demand(depth <= MAX_DEPTH && (depth === 0) === (root === -1), 'its header is malformed');
    const found = depth === 0 ? 0 : await this.#countUnder(root, depth, [undefined, undefined], rules);
    demand(found === entries, 'entries are missing');
  }

  async #countUnder(number: number, height: number, bounds: Bounds, rules: Rules): Promise<number> {
    if (height === 1) return this.#countLeaf(number, bounds, rules);
    const nodes = branchNodes(await this.#readClaimed(number, 1, PageKind.branch));
    // The first key of a branch is not used.
    const dividers = nodes.slice(1).map(({ key }) => key);
    checkOrder(dividers, bounds, rules);
    const edges = [bounds[0], ...dividers, bounds[1]];
    const counts: number[] = [];
    const count = async (child: number, index: number) =>
      counts.push(await this.#countUnder(child, height - 1, [edges[index], edges[index + 1]], rules));
    // Sibling leaves are read together, and branches in turn, which keeps the disk busy and memory bounded.
    if (height === 2) await Promise.all(nodes.map(({ child }, index) => count(child, index)));
    else for (const [index, { child }] of nodes.entries()) await count(child, index);
    return counts.reduce((sum, entries) => sum + entries, 0);
  }

  async #countLeaf(number: number, bounds: Bounds, rules: Rules): Promise<number> {
    const nodes = leafNodes(await this.#readClaimed(number, 1, PageKind.leaf));
    checkOrder(
      nodes.map(({ key }) => key),
      bounds,
      rules,
    );
    for (const node of nodes) {
      const { value, valueBytes } = node;
      if (Buffer.isBuffer(value)) {
        rules.checkEntry(node, value);
        continue;
      }
      const end = PAGE_HEADER_BYTES + valueBytes;
      demand(end <= value.pages * PAGE_BYTES && this.#isPast(value.transaction), 'an entry is malformed');
      const run = await this.#readClaimed(value.first, value.pages, PageKind.overflow, rules.readsWholeValues);
      demand(headerOf(run).pages === value.pages, 'a page is malformed');
      rules.checkEntry(node, run.subarray(PAGE_HEADER_BYTES, end));
    }
    return nodes.length;
  }

  async #readClaimed(first: number, pages: number, kind: number, isWhole = false): Promise<Buffer> {
    demand(first + pages <= this.#filePages, 'it has been cut short');
    this.#claim(first, pages);
    const bytes = await readPages(this.#handle, first, isWhole ? pages : 1);
    const header = headerOf(bytes);
    const isExpected = header.number === first && header.kind === kind && this.#isPast(header.transaction);
    demand(isExpected, 'a page has been overwritten');
    return bytes;
  }

  #claim(first: number, pages: number): void {
    demand(first >= META_PAGES && first + pages - 1 <= this.#meta.lastPage, 'it refers to a page that it lacks');
    for (let page = first; page < Math.min(first + pages, this.#filePages); page++) {
      const index = Math.floor(page / 8);
      const bits = this.#claimed[index] as number;
      demand((bits & (1 << (page % 8))) === 0, 'a page is used twice');
      this.#claimed[index] = bits | (1 << (page % 8));
    }
  }

  /** LMDB would take a page from the future for one of its own copies, and write to it. */
  #isPast(transaction: number): boolean {
    return transaction >= 0 && transaction <= this.#meta.transaction;
  }
}

function transactionOf(key: Buffer): number {
  demand(key.length === WORD_BYTES, 'the list of free pages is malformed');
  return wordAt(key, 0);
}

function checkOrder(keys: readonly Buffer[], [low, high]: Bounds, { compare }: Rules): void {
  const ascend = keys.every((key, index) => {
    const next = keys[index + 1] ?? high;
    return !next || compare(key, next) < 0;
  });
  demand(ascend && (!low || !keys[0] || compare(low, keys[0]) <= 0), 'keys are out of order');
}
