import type { Payload } from '../cast/payload.js';

/** Updates that must leave in the order in which they came: those of one key, or all of them. */
export interface Lane {
  newest: Update | undefined;
}

/** What the encoder holds of one key. */
export interface Column extends Lane {
  /** One for each ring. The higher the slot, the older its update. */
  readonly slots: (Update | undefined)[];
  /** How many of the key's updates are in the rings or in the window. */
  pending: number;
}

export interface Update {
  readonly message: Payload;
  /** What it counts toward the encoder's limit. */
  readonly bytes: number;
  readonly column: Column;
  readonly lane: Lane;
  /** Undefined while it is in the rings. */
  layer: number | undefined;
  /** Its neighbours in the lane. */
  older: Update | undefined;
  newer: Update | undefined;
}
