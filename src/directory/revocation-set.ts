import { LIMITS } from '../base/limits.js';
import { ROOT } from '../base/path.js';
import type { RevocationRecord } from './records.js';

/** The latest revocation of each path by each authority. They never expire. */
export class RevocationSet {
  /** Rises with every change. */
  revision = 0;
  readonly #byKey = new Map<string, RevocationRecord>();
  readonly #onChange: (added: RevocationRecord | undefined, removed: RevocationRecord | undefined) => void;

  constructor(onChange: (added: RevocationRecord | undefined, removed: RevocationRecord | undefined) => void) {
    this.#onChange = onChange;
  }

  get size(): number {
    return this.#byKey.size;
  }

  get all(): RevocationRecord[] {
    return [...this.#byKey.values()];
  }

  /** The fleet's authority has room of its own, which no delegated one can fill, and can always be retired. */
  hasRoomFor(record: RevocationRecord): boolean {
    const shares = record.retired !== null ? 3 : record.signer.path === ROOT ? 2 : 1;
    return this.#byKey.has(keyOf(record)) || this.size < shares * LIMITS.revocations;
  }

  /** Returns whether it was news. */
  put(record: RevocationRecord): boolean {
    const held = this.#byKey.get(keyOf(record));
    if ((held && (record.issue - held.issue || record.id - held.id) <= 0) || !this.hasRoomFor(record)) return false;
    this.#byKey.set(keyOf(record), record);
    this.revision++;
    this.#onChange(record, held);
    return true;
  }

  remove(record: RevocationRecord): void {
    this.#byKey.delete(keyOf(record));
    this.revision++;
    this.#onChange(undefined, record);
  }
}

function keyOf({ signer, path, retired }: RevocationRecord): string {
  return `${signer.authorities[0]?.id} ${path} ${retired}`;
}
