import { StorageError } from '../base/errors.js';
import type { Storage } from '../base/world.js';
import { asBuffer } from '../wire/codec.js';
import { HeldBytes } from './held-bytes.js';
import type { Random } from './random.js';

interface File {
  /** What was written, and then each append. */
  parts: HeldBytes[];
  length: number;
  /** What a power cut cannot take. */
  syncedLength: number;
}

/** One host's files, in memory. */
export class SimDisk implements Storage {
  /** While this is set, every write and append fails, and every commit to the log that does more than delete. */
  full = false;
  capacityBytes = 256 * 1024 * 1024;
  /** What the log store takes of the capacity. */
  logBytes = 0;
  readonly #files = new Map<string, File>();
  readonly #random: Random;
  #lastAppend: { file: File; start: number } | undefined;

  constructor(random: Random) {
    this.#random = random;
  }

  get names(): string[] {
    return [...this.#files.keys()];
  }

  get usedBytes(): number {
    let bytes = this.logBytes;
    for (const file of this.#files.values()) bytes += file.length;
    return bytes;
  }

  hasRoomFor(bytes: number): boolean {
    return !this.full && this.usedBytes + bytes <= this.capacityBytes;
  }

  read(name: string): Uint8Array | undefined {
    const file = this.#files.get(name);
    return file && contentOf(file);
  }

  write(name: string, bytes: Uint8Array): void {
    this.#checkRoom(name, bytes);
    this.#files.set(name, {
      parts: [new HeldBytes(asBuffer(bytes))],
      length: bytes.length,
      syncedLength: bytes.length,
    });
  }

  append(name: string, bytes: Uint8Array): void {
    this.#checkRoom(name, bytes);
    const file = this.#files.get(name) ?? { parts: [], length: 0, syncedLength: 0 };
    file.parts.push(new HeldBytes(asBuffer(bytes)));
    this.#lastAppend = { file, start: file.length };
    file.length += bytes.length;
    this.#files.set(name, file);
  }

  sync(name: string): void {
    const file = this.#files.get(name);
    if (file) file.syncedLength = file.length;
    if (file === this.#lastAppend?.file) this.#lastAppend = undefined;
  }

  /** Leaves only a part of the last append, as a process does that dies in the middle of it. */
  tearLastAppend(): void {
    if (this.#lastAppend) this.#cut(this.#lastAppend.file, this.#lastAppend.start);
    this.#lastAppend = undefined;
  }

  /** Each file keeps what was written, and any first part of what was appended since. */
  losePower(): void {
    for (const file of this.#files.values()) {
      this.#cut(file, file.syncedLength);
      file.syncedLength = file.length;
    }
    this.#lastAppend = undefined;
  }

  #cut(file: File, safeLength: number): void {
    file.length = safeLength + Math.floor(this.#random() * (file.length - safeLength));
    file.parts = [new HeldBytes(contentOf(file))];
  }

  #checkRoom(name: string, bytes: Uint8Array): void {
    if (!this.hasRoomFor(bytes.length)) {
      throw new StorageError(`cannot write ${name}: no space left on device`);
    }
  }
}

function contentOf({ parts, length }: File): Buffer {
  return Buffer.concat(
    parts.map((part) => part.toBuffer()),
    length,
  );
}
