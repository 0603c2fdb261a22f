import {
  closeSync,
  constants as fileConstants,
  fstatSync,
  openSync,
  renameSync,
  rmSync,
  statSync,
  write,
  writeFileSync,
} from 'node:fs';
import { constants } from 'node:os';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { open, type RootDatabase } from 'lmdb';
import { DRAFT_SUFFIX, PRIVATE_FILE, syncFolder, writeDurably } from './files.js';
import { Damage, demand, PAGE_BYTES } from './lmdb-layout.js';
import { seal } from './log-envelope.js';
import { withholdFromCommands } from './uninherited.js';

/** A null value deletes the key. */
export type RawChange = readonly [key: Buffer, value: Buffer | null];

interface TreeStats {
  readonly treeBranchPageCount: number;
  readonly treeLeafPageCount: number;
  readonly overflowPages: number;
}

const MiB = 2 ** 20;
/** Address space only. LMDB maps a larger file by itself, but never unmaps the smaller one. */
const FIRST_MAP_BYTES = 4096 * MiB;
const LOCK_BYTES = 16 * 1024;
/** LMDB copies a page to change it, so even a deletion needs room. This much of the file is kept free for that. */
const RESERVE = { leastBytes: MiB, share: 1 / 64, mostBytes: 64 * MiB };
const ZEROS = Buffer.alloc(MiB / 4);
/** Below every key of the log. */
const FILLER_KEY = Buffer.from('-');
const MDB_PAGE_NOTFOUND = -30797;
const MDB_CORRUPTED = -30796;

const append = promisify(write);

/** An open LMDB file, which the caller has checked or just made. Commits are made one at a time. */
export class LmdbFile {
  readonly #db: RootDatabase<Buffer, Buffer>;
  readonly #descriptor: number;
  #bytes = 0;
  /** A write has failed although enough pages were free, so for now they do not count as room. */
  #isFragmented = false;

  /** After a crash, `file` is missing or whole. So an empty one is a damaged one. */
  static async create(file: string): Promise<void> {
    const draft = file + DRAFT_SUFFIX;
    const tidy = () => {
      for (const name of [draft, lockOf(draft)]) rmSync(name, { force: true });
    };
    tidy();
    try {
      await openDatabase(draft).close();
      writeDurably(draft, 'a', '');
      renameSync(draft, file);
      syncFolder(dirname(file));
      syncFolder(dirname(dirname(file)));
    } finally {
      tidy();
    }
  }

  constructor(file: string) {
    this.#descriptor = openSync(file, fileConstants.O_WRONLY | fileConstants.O_APPEND);
    try {
      this.#checkLength();
      this.#db = openDatabase(file);
    } catch (error) {
      closeSync(this.#descriptor);
      throw error;
    }
  }

  get(key: Buffer): Buffer | undefined {
    this.#checkLength();
    return this.#db.getBinary(key);
  }

  range(start: Buffer, end: Buffer): Iterable<{ key: Buffer; value: Buffer }> {
    this.#checkLength();
    // With a snapshot, an iteration that is never finished would keep freed pages from being used again.
    return this.#db.getRange({ start, end, snapshot: false });
  }

  async commit(changes: readonly RawChange[]): Promise<void> {
    this.#checkLength();
    await this.#makeRoomFor(changes);
    try {
      await this.#write(changes);
    } catch (error) {
      if (error instanceof Damage) throw error;
      this.#isFragmented = true;
      // What the last commit freed cannot be used by the next, so a full file needs one in between.
      await this.#write([[FILLER_KEY, seal(FILLER_KEY, Buffer.alloc(0))]]);
      await this.#write(changes);
    }
    if (changes.some(([, value]) => !value)) this.#isFragmented = false;
  }

  async close(): Promise<void> {
    closeSync(this.#descriptor);
    await this.#db.close();
  }

  async #write(changes: readonly RawChange[]): Promise<void> {
    try {
      await this.#db.batch(() => {
        for (const [key, value] of changes) void (value ? this.#db.put(key, value) : this.#db.remove(key));
      });
    } catch (error) {
      // The cause is in a second promise, which would end the process if it were left alone.
      const cause = await ((error as { commitError?: Promise<never> }).commitError?.catch((inner) => inner) ?? error);
      const { code } = cause as { code?: unknown };
      if (code === MDB_CORRUPTED || code === MDB_PAGE_NOTFOUND) throw new Damage('a page has been overwritten');
      if (code === constants.errno.EIO) throw new Error('the disk is full or failing (EIO)', { cause });
      throw typeof code === 'number' && code > 0 ? Object.assign(cause as Error, { errno: -code }) : cause;
    }
  }

  /** Finds a full disk before LMDB does, which would print to stderr, and call a short write an I/O error. */
  async #makeRoomFor(changes: readonly RawChange[]): Promise<void> {
    const newBytes = changes.reduce((sum, [key, value]) => sum + (value ? roomFor(key.length + value.length) : 0), 0);
    if (newBytes === 0) return;
    const usedBytes = this.#usedBytes();
    const reserve = Math.min(RESERVE.leastBytes + usedBytes * RESERVE.share, RESERVE.mostBytes);
    while (this.#bytes < usedBytes + newBytes + reserve) {
      this.#bytes += (await append(this.#descriptor, ZEROS)).bytesWritten;
    }
    this.#isFragmented = false;
  }

  #usedBytes(): number {
    const stats = this.#db.getStats() as TreeStats & { free: TreeStats; lastPageNumber: number };
    const pagesOf = (tree: TreeStats) => tree.treeBranchPageCount + tree.treeLeafPageCount + tree.overflowPages;
    const pages = this.#isFragmented ? stats.lastPageNumber : pagesOf(stats) + pagesOf(stats.free);
    return Math.min(pages, stats.lastPageNumber) * PAGE_BYTES;
  }

  /** To touch a mapped page past the end of its file is fatal. */
  #checkLength(): void {
    const { size } = fstatSync(this.#descriptor);
    demand(size >= this.#bytes, 'it has been cut short');
    this.#bytes = size;
  }
}

/** Pages may be left half empty. */
function roomFor(bytes: number): number {
  return bytes + Math.min(bytes, PAGE_BYTES);
}

function lockOf(file: string): string {
  return `${file}-lock`;
}

function openDatabase(path: string): RootDatabase<Buffer, Buffer> {
  // LMDB would make this file sparse and map it, which is fatal on a full disk.
  if (statSync(lockOf(path), { throwIfNoEntry: false })?.size !== LOCK_BYTES) {
    writeFileSync(lockOf(path), ZEROS.subarray(0, LOCK_BYTES), { mode: PRIVATE_FILE });
  }
  const options = {
    path,
    noSubdir: true,
    permissionsMode: PRIVATE_FILE,
    encoding: 'binary',
    keyEncoding: 'binary',
    pageSize: PAGE_BYTES,
    mapSize: FIRST_MAP_BYTES,
    // By default a commit resolves, and is read, before it is on disk.
    overlappingSync: false,
    // Its own batches have promises that nobody can catch.
    eventTurnBatching: false,
  } as const;
  const db = open<Buffer, Buffer>(options);
  withholdFromCommands(path);
  return db;
}
