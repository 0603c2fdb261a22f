import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { StorageError } from '../base/errors.js';
import type { Log, LogDisk, OrderedStore } from '../base/world.js';
import { causeOf, onDisk } from './files.js';
import { checkFormat } from './key-file.js';
import type { LmdbStore } from './lmdb-store.js';

/** Of the keys, the envelopes and LMDB's pages. It is in the file's name, where damage cannot pass for a new version. */
const STORE_FORMAT = 1;
const STORE_FILE = /^format-(\d+)\.mdb$/;

/** Those for which `lmdb` ships a binary whose files we can check. */
export const canKeepLog = process.arch === 'x64' || process.arch === 'arm64';

/** The log store in a folder that this process has locked. LMDB is not loaded until the store is opened. */
export class FolderLogDisk implements LogDisk {
  readonly #folder: string;
  readonly #log: Log;
  #opening: Promise<LmdbStore> | undefined;
  #isClosed = false;

  constructor(dir: string, log: Log) {
    this.#folder = join(dir, 'log');
    this.#log = log;
  }

  /** A full disk may have had room for the folder, and none for a store. */
  get exists(): boolean {
    return onDisk(`open the log in ${this.#folder}`, () => this.#storeFiles().length > 0);
  }

  async open(): Promise<OrderedStore> {
    try {
      if (this.#isClosed) throw new Error('the agent has let go of it');
      this.#opening ??= this.#open();
      return await this.#opening;
    } catch (cause) {
      this.#opening = undefined;
      if (cause instanceof StorageError) throw cause;
      throw new StorageError(`cannot open the log in ${this.#folder}: ${causeOf(cause)}`, { cause });
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    const store = await this.#opening?.catch(() => undefined);
    await store?.close();
  }

  #storeFiles(): string[] {
    return existsSync(this.#folder) ? readdirSync(this.#folder).filter((name) => STORE_FILE.test(name)) : [];
  }

  async #open(): Promise<LmdbStore> {
    for (const name of this.#storeFiles()) {
      checkFormat(join(this.#folder, name), Number(STORE_FILE.exec(name)?.[1]), STORE_FORMAT);
    }
    const { LmdbStore } = await import('./lmdb-store.js');
    return LmdbStore.open(join(this.#folder, `format-${STORE_FORMAT}.mdb`), this.#log);
  }
}
