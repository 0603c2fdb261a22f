import { closeSync, fdatasyncSync, fstatSync, ftruncateSync, openSync, readdirSync, rmSync, writeSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { StorageError } from '../base/errors.js';
import type { Storage } from '../base/world.js';
import { DRAFT_SUFFIX, onDisk, PRIVATE_FILE, readIfPresent, replaceFile, syncFolder } from './files.js';

const FILE_NAME = /^[a-z0-9][\w.-]{0,127}$/i;
const MAX_OPEN_FILES = 32;

/** Storage in a folder that this process has locked. */
export class FolderStorage implements Storage {
  readonly #dir: string;
  readonly #appenders = new Map<string, Appender>();
  #isClosed = false;

  constructor(dir: string) {
    this.#dir = dir;
    onDisk(`open ${dir}`, () => {
      const leftByCrash = readdirSync(dir).filter((name) => name.endsWith(DRAFT_SUFFIX));
      for (const name of leftByCrash) rmSync(join(dir, name), { force: true });
    });
  }

  read(name: string): Uint8Array | undefined {
    return readIfPresent(this.#pathOf(name));
  }

  write(name: string, bytes: Uint8Array): void {
    const file = this.#pathOf(name);
    // A descriptor kept across the rename would go on appending to the file that was replaced.
    this.#closeAppender(name);
    replaceFile(file, bytes);
  }

  append(name: string, bytes: Uint8Array): void {
    const appender = this.#appenders.get(name) ?? this.#openAppender(name);
    onDisk(`append to ${appender.file}`, () => appender.append(bytes));
  }

  sync(name: string): void {
    const appender = this.#appenders.get(name) ?? this.#openAppender(name);
    onDisk(`write ${appender.file}`, () => appender.sync());
  }

  /** Later calls fail, since the folder may by then belong to another agent. */
  close(): void {
    this.#isClosed = true;
    for (const name of this.#appenders.keys()) this.#closeAppender(name);
  }

  #openAppender(name: string): Appender {
    const file = this.#pathOf(name);
    if (this.#appenders.size >= MAX_OPEN_FILES) this.#closeAppender(this.#appenders.keys().next().value as string);
    const appender = onDisk(`append to ${file}`, () => new Appender(file));
    this.#appenders.set(name, appender);
    return appender;
  }

  #closeAppender(name: string): void {
    const appender = this.#appenders.get(name);
    this.#appenders.delete(name);
    if (appender) onDisk(`close ${appender.file}`, () => appender.close());
  }

  #pathOf(name: string): string {
    if (this.#isClosed) throw new StorageError(`cannot use ${name}: the agent has let go of ${this.#dir}`);
    if (!FILE_NAME.test(name) || name.endsWith(DRAFT_SUFFIX)) {
      throw new StorageError(`${JSON.stringify(name)} cannot name a stored file`);
    }
    return join(this.#dir, name);
  }
}

/** Appends all of the bytes or none: a full disk may take half, and later appends must not bury that half. */
class Appender {
  readonly file: string;
  readonly #descriptor: number;
  #wholeBytes: number;
  #isTorn = false;
  /** Opening may have made the file, whose name is on disk only once its folder has been synced. */
  #isNameSynced = false;

  constructor(file: string) {
    this.file = file;
    this.#descriptor = openSync(file, 'a', PRIVATE_FILE);
    this.#wholeBytes = fstatSync(this.#descriptor).size;
  }

  append(bytes: Uint8Array): void {
    this.#mend();
    try {
      for (let written = 0; written < bytes.length; ) written += writeSync(this.#descriptor, bytes, written);
      this.#wholeBytes += bytes.length;
    } catch (error) {
      this.#isTorn = true;
      this.#mend();
      throw error;
    }
  }

  sync(): void {
    fdatasyncSync(this.#descriptor);
    if (!this.#isNameSynced) syncFolder(dirname(this.file));
    this.#isNameSynced = true;
  }

  close(): void {
    closeSync(this.#descriptor);
  }

  #mend(): void {
    if (this.#isTorn) ftruncateSync(this.#descriptor, this.#wholeBytes);
    this.#isTorn = false;
  }
}
