import { Fifo } from '../base/fifo.js';
import { SECOND_MS } from '../base/time.js';
import type { Column, Update } from './update.js';

export interface RingEvents {
  taken(update: Update, layer: number): void;
  /** Shifted out of the top ring. */
  dropped(update: Update): void;
}

/**
 * The thesis's token skips empty slots. Here it follows a queue of the filled ones, which costs the same for any number
 * of keys, and still passes each other key at most once on its way to a slot.
 */
interface Ring {
  readonly filled: Fifo<Column>;
  readonly restMs: number;
  /** When the token may take its next update. */
  dueMs: number;
}

/** Stacked rings, each with a slot for every key and a token that empties them at a set rate (Terracast §5.2). */
export class Rings {
  readonly #rings: Ring[];
  readonly #events: RingEvents;

  constructor(rates: readonly number[], events: RingEvents) {
    this.#rings = rates.map((rate) => ({ filled: new Fifo(), restMs: SECOND_MS / rate, dueMs: -Infinity }));
    this.#events = events;
  }

  /** When `turn` next has something to do; Infinity while the rings are empty. */
  get dueMs(): number {
    return this.#rings.reduce(
      (soonest, ring) => (ring.filled.first ? Math.min(soonest, ring.dueMs) : soonest),
      Infinity,
    );
  }

  /** Only a newer update moves one out of the lowest ring, so a key's last update always leaves in the base layer. */
  insert(update: Update, nowMs: number): void {
    // However late the timer is, an update that a token should have taken by now must not be shifted.
    this.turn(nowMs);
    const { column } = update;
    let rising = update;
    for (const [layer, ring] of this.#rings.entries()) {
      const displaced = column.slots[layer];
      column.slots[layer] = rising;
      if (!displaced) {
        // A token saves nothing up while its ring is empty.
        ring.dueMs = Math.max(ring.dueMs, nowMs);
        ring.filled.push(column);
        this.#turnRing(ring, layer, nowMs);
        return;
      }
      rising = displaced;
    }
    this.#events.dropped(rising);
  }

  /** Takes all that has come due, so that a rate does not depend on how often this is called. */
  turn(nowMs: number): void {
    for (const [layer, ring] of this.#rings.entries()) this.#turnRing(ring, layer, nowMs);
  }

  #turnRing(ring: Ring, layer: number, nowMs: number): void {
    while (ring.filled.first && ring.dueMs <= nowMs) {
      const { slots } = ring.filled.shift() as Column;
      const update = slots[layer] as Update;
      slots[layer] = undefined;
      ring.dueMs += ring.restMs;
      this.#events.taken(update, layer);
    }
  }
}
