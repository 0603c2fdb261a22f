import type { Storage } from '../base/world.js';

/** Storage for an agent that has no folder. It copies what it is given and what it returns, as a disk would. */
export class MemoryStorage implements Storage {
  readonly #files = new Map<string, Uint8Array[]>();

  read(name: string): Uint8Array | undefined {
    const parts = this.#files.get(name);
    return parts && Buffer.concat(parts);
  }

  write(name: string, bytes: Uint8Array): void {
    this.#files.set(name, [new Uint8Array(bytes)]);
  }

  append(name: string, bytes: Uint8Array): void {
    const parts = this.#files.get(name);
    if (parts) parts.push(new Uint8Array(bytes));
    else this.write(name, bytes);
  }

  sync(): void {}
}
