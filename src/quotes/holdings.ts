import { BusyError, LimitError, UsageError } from '../base/errors.js';
import { type Payload, payloadBytes } from '../cast/payload.js';
import type { Column, Lane, Update } from './update.js';

const MAX_KEY_BYTES = 255;
const MAX_PENDING_KEYS = 100_000;
const MAX_PENDING_BYTES = 64 * 1024 * 1024;
const UPDATE_OVERHEAD_BYTES = 128;

/** Keeps count of the pending updates and their keys, and refuses what there is no room for. */
export class Holdings {
  updates = 0;
  readonly #columns = new Map<string, Column>();
  readonly #sharedLane: Lane | undefined;
  #keys = 0;
  #bytes = 0;

  constructor(order: 'global' | 'key') {
    this.#sharedLane = order === 'global' ? { newest: undefined } : undefined;
  }

  /** Copies bytes, so that the caller may reuse its buffer. */
  add(key: string, given: Payload): Update {
    const bytes = payloadBytes(given) + UPDATE_OVERHEAD_BYTES;
    const column = this.#columns.get(key) ?? this.#newColumn(key);
    if (this.#bytes + bytes > MAX_PENDING_BYTES) {
      throw new BusyError('64 MiB of updates are waiting in the quote encoder: send fewer, or raise its rates');
    }
    if (column.pending === 0 && this.#keys === MAX_PENDING_KEYS) {
      throw new BusyError('100,000 keys are waiting in the quote encoder: use fewer, or raise its rates');
    }
    if (column.pending++ === 0) this.#keys++;
    this.updates++;
    this.#bytes += bytes;
    const message = typeof given === 'string' ? given : new Uint8Array(given);
    const lane = this.#sharedLane ?? column;
    return { message, bytes, column, lane, layer: undefined, older: undefined, newer: undefined };
  }

  remove({ column, bytes }: Update): void {
    if (--column.pending === 0) this.#keys--;
    this.updates--;
    this.#bytes -= bytes;
  }

  #newColumn(key: string): Column {
    if (typeof key !== 'string') throw new UsageError('a key is text, as in update("ACME", message)');
    if (Buffer.byteLength(key) > MAX_KEY_BYTES) throw new LimitError(`a key takes at most ${MAX_KEY_BYTES} bytes`);
    // Idle keys go in bulk: deleting and setting one busy key over and over takes V8 time in proportion to the map.
    if (this.#columns.size >= 2 * MAX_PENDING_KEYS) {
      for (const [idle, { pending }] of this.#columns) if (pending === 0) this.#columns.delete(idle);
    }
    const column: Column = { slots: [undefined], pending: 0, newest: undefined };
    this.#columns.set(key, column);
    return column;
  }
}
