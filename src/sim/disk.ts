import { StorageError } from '../base/errors.js';
import type { Storage } from '../base/world.js';
import type { Random } from './random.js';

interface File {
  /** The content, and room to grow. Shared memory, because V8 neither moves nor counts that (see HeldBytes). */
  space: Uint8Array;
  length: number;
  /** What a power cut cannot take. */
  syncedLength: number;
}

const NO_SPACE = new Uint8Array(0);
const GROWTH = 1.25;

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
    return file && Buffer.from(file.space.subarray(0, file.length));
  }

  write(name: string, bytes: Uint8Array): void {
    this.#checkRoom(name, bytes);
    const file = { space: this.#files.get(name)?.space ?? NO_SPACE, length: 0, syncedLength: bytes.length };
    extend(file, bytes);
    this.#files.set(name, file);
  }

  append(name: string, bytes: Uint8Array): void {
    this.#checkRoom(name, bytes);
    const file = this.#files.get(name) ?? { space: NO_SPACE, length: 0, syncedLength: 0 };
    this.#lastAppend = { file, start: file.length };
    extend(file, bytes);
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
  }

  #checkRoom(name: string, bytes: Uint8Array): void {
    if (!this.hasRoomFor(bytes.length)) {
      throw new StorageError(`cannot write ${name}: no space left on device`);
    }
  }
}

function extend(file: File, bytes: Uint8Array): void {
  const length = file.length + bytes.length;
  if (length > file.space.length) {
    const space = new Uint8Array(new SharedArrayBuffer(Math.ceil(GROWTH * length)));
    space.set(file.space.subarray(0, file.length));
    file.space = space;
  }
  file.space.set(bytes, file.length);
  file.length = length;
}
