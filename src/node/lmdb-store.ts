import { existsSync, renameSync } from 'node:fs';
import { dirname } from 'node:path';
import { messageOf, StorageError } from '../base/errors.js';
import type { Change, Log, OrderedStore } from '../base/world.js';
import { causeOf, makePrivateFolder } from './files.js';
import { findDamage } from './lmdb-check.js';
import { LmdbFile, type RawChange } from './lmdb-file.js';
import { Damage } from './lmdb-layout.js';
import { seal, unseal } from './log-envelope.js';

const KEY = /^\p{ASCII}{0,200}$/u;
/** LMDB has no empty key, and the file keeps one of its own. */
const KEY_PREFIX = 'k';

/** Checksummed values in an LMDB file, whose whole folder is set aside when it is found damaged. */
export class LmdbStore implements OrderedStore {
  onReset = (): void => {};
  readonly #path: string;
  readonly #log: Log;
  /** Undefined from when damage is found until an empty file has been made, which a full disk may delay. */
  #file: LmdbFile | undefined;
  /** What is wrong with the file at `#path`, until it has been moved. */
  #damage: string | undefined;
  #resets = 0;
  #isClosed = false;
  #lastTask: Promise<unknown> = Promise.resolve();

  static async open(path: string, log: Log): Promise<LmdbStore> {
    const store = new LmdbStore(path, log);
    const damage = existsSync(path) ? await findDamage(path) : undefined;
    await (damage === undefined ? store.#openFile() : store.#replace(damage));
    return store;
  }

  private constructor(path: string, log: Log) {
    this.#path = path;
    this.#log = log;
  }

  get(key: string): Uint8Array | undefined {
    this.#checkOpen('read');
    const rawKey = rawKeyOf(key);
    try {
      const sealed = this.#file?.get(rawKey);
      return sealed && unseal(rawKey, sealed);
    } catch (error) {
      this.#reset(messageOf(error));
      return undefined;
    }
  }

  *range(from: string, to: string): Generator<readonly [string, Uint8Array]> {
    this.#checkOpen('read');
    const [start, end] = [boundOf(from), boundOf(to)];
    const file = this.#file;
    if (!file || from >= to) return;
    try {
      for (const { key, value } of file.range(start, end)) {
        yield [key.toString('latin1', KEY_PREFIX.length), unseal(key, value)];
        if (this.#file !== file) return;
      }
    } catch (error) {
      this.#reset(messageOf(error));
    }
  }

  async commit(changes: readonly Change[]): Promise<void> {
    this.#checkOpen('write');
    const sealed = changes.map(([key, value]): RawChange => {
      const rawKey = rawKeyOf(key);
      return [rawKey, value && seal(rawKey, value)];
    });
    // Changes that were meant for the old contents must not reach an empty store.
    const resets = this.#resets;
    const isStale = () => this.#resets !== resets;
    await this.#inTurn(async () => {
      try {
        if (!isStale()) await (this.#file ?? (await this.#openFile())).commit(sealed);
      } catch (cause) {
        if (!(cause instanceof Damage)) throw this.#refusal('write', causeOf(cause), cause);
        if (!isStale()) this.#reset(cause.message);
      }
      if (isStale()) throw this.#refusal('write', 'its store was damaged');
    });
  }

  /** Waits for the commits that have been asked for. */
  close(): Promise<void> {
    this.#isClosed = true;
    return this.#inTurn(async () => {
      const file = this.#file;
      this.#file = undefined;
      await file?.close();
    });
  }

  #inTurn(task: () => Promise<void>): Promise<void> {
    const done = this.#lastTask.then(task);
    this.#lastTask = done.catch(() => {});
    return done;
  }

  async #openFile(): Promise<LmdbFile> {
    this.#setAsideIfDamaged();
    makePrivateFolder(dirname(this.#path));
    if (!existsSync(this.#path)) await LmdbFile.create(this.#path);
    this.#file = new LmdbFile(this.#path);
    return this.#file;
  }

  #reset(damage: string): void {
    this.#resets++;
    void this.#replace(damage);
    this.onReset();
  }

  /** Never rejects: the next commit tries again. */
  #replace(damage: string): Promise<void> {
    const file = this.#file;
    this.#file = undefined;
    this.#damage = damage;
    return this.#inTurn(async () => {
      await file?.close();
      await this.#openFile();
    }).catch((error) => this.#log('error', `cannot replace ${this.#path} (${damage}) yet: ${causeOf(error)}`));
  }

  #setAsideIfDamaged(): void {
    if (this.#damage === undefined) return;
    const folder = dirname(this.#path);
    let number = 1;
    while (existsSync(`${folder}.damaged-${number}`)) number++;
    const aside = `${folder}.damaged-${number}`;
    if (existsSync(folder)) renameSync(folder, aside);
    this.#log(
      'error',
      `the log store is damaged: ${this.#damage}; it has been set aside as ${aside}, and starts empty`,
    );
    this.#damage = undefined;
  }

  #checkOpen(action: string): void {
    if (this.#isClosed) throw this.#refusal(action, 'the agent has let go of it');
  }

  #refusal(action: string, reason: string, cause?: unknown): StorageError {
    return new StorageError(`cannot ${action} the log in ${dirname(this.#path)}: ${reason}`, { cause });
  }
}

function rawKeyOf(key: string): Buffer {
  if (!KEY.test(key)) throw new StorageError(`${JSON.stringify(key.slice(0, 220))} cannot be a key of the log`);
  return Buffer.from(KEY_PREFIX + key, 'latin1');
}

/** A bound need not be a key: it may end in a character past ASCII. No key is long enough to tell it from its start. */
function boundOf(text: string): Buffer {
  return Buffer.from(KEY_PREFIX + text.slice(0, 201));
}
