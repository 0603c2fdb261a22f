import { StorageError } from '../base/errors.js';
import type { Change, Log, LogDisk, OrderedStore } from '../base/world.js';
import type { SimDisk } from './disk.js';
import type { SimProcess } from './process.js';
import { SortedKeys } from './sorted-keys.js';

/** A commit takes this long to reach the disk, and as long again to be confirmed: a crash may come on either side. */
const HALF_COMMIT_MS = 0.5;

/** One host's log store, in memory. It takes its room from the host's disk. */
export class SimLogDisk {
  exists = false;
  /** How many damaged stores have been set aside. They keep their room. */
  setAside = 0;
  readonly #disk: SimDisk;
  #values = new Map<string, Uint8Array>();
  #keys = new SortedKeys();
  #isDamaged = false;

  constructor(disk: SimDisk) {
    this.#disk = disk;
  }

  get keyCount(): number {
    return this.#values.size;
  }

  /** The next open or read finds damage. */
  damage(): void {
    this.#isDamaged = true;
  }

  /** As one process sees it. Nothing settles or changes once that process has ended. */
  mount(process: SimProcess, log: Log): LogDisk {
    const disk = this;
    return {
      get exists() {
        return disk.exists;
      },
      open: async () => {
        await delay(process);
        this.#resetIfDamaged(log);
        if (!this.exists && !this.#disk.hasRoomFor(1)) throw noSpace('open');
        this.exists = true;
        return this.#storeFor(process, log);
      },
    };
  }

  #storeFor(process: SimProcess, log: Log): OrderedStore {
    const disk = this;
    let lastCommit: Promise<unknown> = Promise.resolve();
    const findsDamage = (): boolean => {
      if (!process.alive || !this.#resetIfDamaged(log)) return false;
      store.onReset();
      return true;
    };
    const store: OrderedStore = {
      onReset: () => {},
      get: (key) => (findsDamage() ? undefined : this.#copyOf(key)),
      *range(from, to) {
        if (findsDamage()) return;
        for (const key of disk.#keys.between(from, to)) {
          const value = store.get(key);
          if (!value) return;
          yield [key, value];
        }
      },
      commit: (changes) => {
        const copies = changes.map(([key, value]): Change => [key, value && Buffer.from(value)]);
        const { setAside } = this;
        const checkSameStore = () => {
          if (this.setAside !== setAside) throw new StorageError('cannot write the log: its store was damaged');
        };
        const commit = lastCommit.then(async () => {
          await delay(process);
          checkSameStore();
          this.#apply(copies);
          await delay(process);
          checkSameStore();
        });
        lastCommit = commit.catch(() => {});
        return commit;
      },
    };
    return store;
  }

  #copyOf(key: string): Uint8Array | undefined {
    const value = this.#values.get(key);
    return value && Buffer.from(value);
  }

  #apply(changes: readonly Change[]): void {
    const outcome = new Map(changes);
    let growth = 0;
    for (const [key, value] of outcome) growth += bytesOf(key, value) - bytesOf(key, this.#values.get(key));
    if (changes.some(([, value]) => value) && !this.#disk.hasRoomFor(growth)) throw noSpace('write');
    this.#disk.logBytes += growth;
    for (const [key, value] of outcome) {
      if (value) {
        if (!this.#values.has(key)) this.#keys.add(key);
        this.#values.set(key, value);
      } else if (this.#values.delete(key)) {
        this.#keys.delete(key);
      }
    }
  }

  #resetIfDamaged(log: Log): boolean {
    const isFound = this.#isDamaged && this.exists;
    this.#isDamaged = false;
    if (!isFound) return false;
    this.#values = new Map();
    this.#keys = new SortedKeys();
    this.setAside++;
    log('error', `the log store is damaged; it has been set aside as log.damaged-${this.setAside}`);
    return true;
  }
}

function delay(process: SimProcess): Promise<void> {
  return new Promise((resolve) => process.setTimer(HALF_COMMIT_MS, resolve));
}

function bytesOf(key: string, value: Uint8Array | null | undefined): number {
  return value ? key.length + value.length : 0;
}

function noSpace(action: string): StorageError {
  return new StorageError(`cannot ${action} the log: no space left on device`);
}
