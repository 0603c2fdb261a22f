import type { Storage } from '../base/world.js';
import { decode, encode, MalformedError, type Shape } from './codec.js';

/** What has changed since a snapshot: small entries, each after one byte of length. It has the snapshot's format version. */
export class EntryLog<Entry> {
  readonly #storage: Storage;
  readonly #name: string;
  readonly #shape: Shape<Entry>;

  constructor(storage: Storage, name: string, shape: Shape<Entry>) {
    this.#storage = storage;
    this.#name = name;
    this.#shape = shape;
  }

  /**
   * Gives `take` the entries up to the first that is damaged. Returns whether the file holds anything. The caller then
   * starts afresh, since an entry that a crash has torn would hide all later ones.
   */
  replay(take: (entry: Entry) => void): boolean {
    const bytes = this.#storage.read(this.#name) ?? new Uint8Array();
    try {
      for (let at = 0, end = 0; at < bytes.length; at = end) {
        end = at + 1 + (bytes[at] ?? 0);
        take(decode(bytes.subarray(at + 1, end), this.#shape));
      }
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
    }
    return bytes.length > 0;
  }

  append(entries: readonly Entry[]): void {
    const parts: Uint8Array[] = [];
    for (const bytes of entries.map(encode)) parts.push(Uint8Array.of(bytes.length), bytes);
    this.#storage.append(this.#name, Buffer.concat(parts));
  }

  sync(): void {
    this.#storage.sync(this.#name);
  }

  clear(): void {
    this.#storage.write(this.#name, new Uint8Array());
  }
}
