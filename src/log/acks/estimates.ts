import type { Row } from '../../directory/records.js';
import { ACK_EVERY_MS } from './protocol.js';

/** The paper's k, for which it suggests 5 to 20. */
export const WANTED_ACKERS = 16;
const ALPHA = 1 / 8;
/** A selection that was lost looks like an empty group, and must not make the whole group answer the next. */
const MAX_FALL = 4;
const MIN_WAIT_MS = 10;
/** Keeps `graceMs` within what a header may say. */
const MAX_WAIT_MS = 600;

/** The directory counts hosts and levels, and not zones, so this takes each zone to branch evenly. */
export function sitesIn(rows: readonly Row[]): number {
  return rows.reduce((sum, row) => sum + (row.kind === 'zone' ? row.size ** (1 - 1 / Math.max(1, row.height)) : 0), 0);
}

/** How many secondaries a stream reaches (§2.3.3). */
export class GroupSize {
  sites: number;
  /** Until a selection roughly bears the estimate out, each one replaces it. */
  isProbing = true;

  constructor(seed: number) {
    this.sites = Math.max(1, seed);
  }

  get probability(): number {
    return Math.min(1, WANTED_ACKERS / this.sites);
  }

  /** Takes the number of answers to a selection that carried `probability`. */
  note(answers: number): void {
    const measured = Math.max(1, answers / this.probability);
    this.isProbing &&= measured > 2 * this.sites || measured < this.sites / 2;
    if (this.isProbing) this.sites = Math.max(measured, this.sites / MAX_FALL);
    else this.sites += ALPHA * (measured - this.sites);
  }
}

/** How long the last acknowledgement of a packet takes (§2.3.2). */
export class Wait {
  #ms: number;

  constructor(firstMs: number) {
    this.#ms = bounded(firstMs);
  }

  /** After this an acknowledgement counts as missing. */
  get limitMs(): number {
    return 2 * this.#ms + ACK_EVERY_MS;
  }

  /** By then a multicast has arrived, if there is to be one. */
  get graceMs(): number {
    return Math.ceil(this.limitMs + this.#ms);
  }

  note(roundTripMs: number): void {
    this.#ms = bounded(this.#ms + ALPHA * (Math.min(roundTripMs, 2 * this.#ms) - this.#ms));
  }
}

function bounded(waitMs: number): number {
  return Math.min(MAX_WAIT_MS, Math.max(MIN_WAIT_MS, waitMs));
}
