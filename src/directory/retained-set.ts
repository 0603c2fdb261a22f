import { LIMITS } from '../base/limits.js';
import { expiresAtMs, isObsolete, type RetainedEntry, type RetainedRecord } from './records.js';

/** A table has this many times the room that senders may fill, for tombstones and for senders that race. */
export const ROOM_FACTOR = 4;

/** The retained sends and their tombstones. They have room of their own, and push out nothing else. */
export class RetainedSet {
  /** Rises with every change. */
  revision = 0;
  /** By sender and id, so that a sender's tombstone can only ever hit that sender's message. */
  readonly #entries = new Map<string, RetainedEntry>();
  readonly #onChange: (added: RetainedEntry | undefined, removed: RetainedEntry | undefined) => void;

  constructor(onChange: (added: RetainedEntry | undefined, removed: RetainedEntry | undefined) => void) {
    this.#onChange = onChange;
  }

  get size(): number {
    return this.#entries.size;
  }

  get all(): RetainedEntry[] {
    return [...this.#entries.values()];
  }

  /** Those that have neither expired nor been cancelled. */
  onOffer(nowMs: number): RetainedRecord[] {
    return this.all.filter((entry) => isOnOffer(entry, nowMs));
  }

  /** False also for a send that is not known here. */
  isOver(from: string, messageId: string, nowMs: number): boolean {
    const entry = this.#entries.get(keyOf({ from, messageId }));
    return entry !== undefined && !isOnOffer(entry, nowMs);
  }

  /** Returns whether the entry was news. */
  put(entry: RetainedEntry): boolean {
    const held = this.#entries.get(keyOf(entry));
    if (held && (weightOf(entry) - weightOf(held) || entry.id - held.id) <= 0) return false;
    const dropped = held ?? this.#crowdedOutBy(entry);
    if (dropped === entry) return false;
    if (dropped) this.remove(dropped);
    this.#entries.set(keyOf(entry), entry);
    this.revision++;
    this.#onChange(entry, undefined);
    return true;
  }

  expire(nowMs: number): void {
    for (const entry of this.#entries.values()) if (isObsolete(entry, nowMs)) this.remove(entry);
  }

  /** Whatever ends first, which has expired unless a sender ignores its limits. One that does loses its own. */
  #crowdedOutBy(entry: RetainedEntry): RetainedEntry | undefined {
    const share = ROOM_FACTOR * LIMITS.retainedPerSender;
    if (this.size < share) return undefined;
    const own = this.all.filter(({ from }) => from === entry.from);
    const rivals = own.length >= share ? own : this.size >= ROOM_FACTOR * LIMITS.retained ? this.all : undefined;
    return rivals?.reduce((first, other) => (expiresAtMs(other) < expiresAtMs(first) ? other : first), entry);
  }

  remove(entry: RetainedEntry): void {
    this.#entries.delete(keyOf(entry));
    this.revision++;
    this.#onChange(undefined, entry);
  }
}

function isOnOffer(entry: RetainedEntry, nowMs: number): entry is RetainedRecord {
  return entry.kind === 'retained' && nowMs < expiresAtMs(entry);
}

function weightOf({ kind }: RetainedEntry): number {
  return Number(kind === 'cancellation');
}

function keyOf({ from, messageId }: Pick<RetainedEntry, 'from' | 'messageId'>): string {
  return `${from} ${messageId}`;
}
