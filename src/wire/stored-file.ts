import * as v from 'valibot';
import { messageOf, StorageError } from '../base/errors.js';
import type { Log, Storage } from '../base/world.js';
import { conform, decode, encodeBriefly, MalformedError, type Shape } from './codec.js';
import * as shapes from './shapes.js';

const FORMAT_VERSION = 1;

const ENVELOPE = v.object({ version: shapes.natural, content: v.unknown() });

/** One of the files in an agent's folder: MessagePack, with a format version. */
export class StoredFile<T> {
  readonly #storage: Storage;
  readonly #name: string;
  readonly #shape: Shape<T>;

  constructor(storage: Storage, name: string, shape: Shape<T>) {
    this.#storage = storage;
    this.#name = name;
    this.#shape = shape;
  }

  /** Throws a StorageError if the file is damaged, or was written by a later release. */
  read(): T | undefined {
    return this.#read((why) => {
      throw new StorageError(`the file "${this.#name}" in the agent's folder is damaged (${why}); move it away`);
    });
  }

  /** For what the fleet can supply again: a damaged file is set aside, and reads as missing. */
  readOrSetAside(log: Log): T | undefined {
    return this.#read((why, bytes) => {
      this.#storage.write(`${this.#name}.damaged`, bytes);
      log('warn', `the file "${this.#name}" is damaged (${why}); it is kept as "${this.#name}.damaged"`);
    });
  }

  write(content: T): void {
    this.#storage.write(this.#name, encodeBriefly({ version: FORMAT_VERSION, content }));
  }

  /** For what the agent can run without. Returns whether it was written. */
  writeOrWarn(content: T, log: Log): boolean {
    try {
      this.write(content);
      return true;
    } catch (error) {
      if (!(error instanceof StorageError)) throw error;
      log('warn', messageOf(error));
      return false;
    }
  }

  #read(onDamage: (why: string, bytes: Uint8Array) => void): T | undefined {
    const bytes = this.#storage.read(this.#name);
    if (!bytes) return undefined;
    try {
      const { version, content } = decode(bytes, ENVELOPE);
      if (version > FORMAT_VERSION) {
        throw new StorageError(
          `the file "${this.#name}" has format ${version}, and this release reads up to ${FORMAT_VERSION}: upgrade selectcast`,
        );
      }
      return conform(content, this.#shape);
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      onDamage(error.message, bytes);
      return undefined;
    }
  }
}
