import { isValue } from '../../base/value.js';
import { compareKeys, type Direction } from '../ranking.js';
import type { Datum, Plain } from '../values.js';
import { fits, MAX_ROWS } from './bounds.js';

/** A row or a group: the cells that identify and rank it, and then its cargo, if the table has any. */
export type Entry = readonly Plain[];

export const TOO_LARGE = 0;
export const TOO_COSTLY = 1;

/** Entries in their order, each once; or why there can be no result. */
export type TableState = readonly Entry[] | typeof TOO_LARGE | typeof TOO_COSTLY;

export interface Rank extends Direction {
  /** Of a cell. */
  readonly index: number;
}

/** What an entry holds besides its cells. */
export interface Cargo {
  isValid(plain: unknown): boolean;
  /** For two or more entries with the same cells. */
  merge(cargoes: readonly Plain[]): Plain;
}

export interface Layout {
  readonly cellCount: number;
  /** Ties are broken by all the cells, from the first. */
  readonly ranks: readonly Rank[];
  /** How many of the leading entries can matter. */
  readonly keep: number;
  readonly cargo: Cargo | undefined;
}

/** NULL is the largest value. */
export function ascending(index: number): Rank {
  return { index, descending: false, nullsFirst: false };
}

export function comparing(ranks: readonly Rank[]): (a: Entry, b: Entry) => number {
  return (a, b) => {
    for (const rank of ranks) {
      const order = compareKeys(a[rank.index] as Datum, b[rank.index] as Datum, rank);
      if (order !== 0) return order;
    }
    return 0;
  };
}

/**
 * The state of every kind of query is a sorted set of entries. The order is total, so an entry among the first `keep`
 * of the fleet is among the first `keep` of each zone that has it, and cutting at every merge loses nothing.
 */
export class Table {
  readonly #layout: Layout;
  readonly #compare: (a: Entry, b: Entry) => number;

  constructor(layout: Layout) {
    this.#layout = layout;
    this.#compare = comparing([...layout.ranks, ...Array.from({ length: layout.cellCount }, (_, i) => ascending(i))]);
  }

  of(entry: Entry): TableState {
    return this.#layout.keep === 0 ? [] : bounded([entry]);
  }

  merge(states: readonly TableState[]): TableState {
    if (states.includes(TOO_COSTLY)) return TOO_COSTLY;
    if (states.includes(TOO_LARGE)) return TOO_LARGE;
    const runs = (states as readonly Entry[][]).filter((run) => run.length > 0);
    if (runs.length <= 1) return runs[0] ?? [];

    // The engine's sort finds the sorted runs, and only merges them.
    const all = runs.flat().sort(this.#compare);
    const merged: Entry[] = [];
    const most = Math.min(this.#layout.keep, MAX_ROWS + 1);
    for (let start = 0, end = 1; start < all.length && merged.length < most; start = end++) {
      const head = all[start] as Entry;
      while (end < all.length && this.#compare(head, all[end] as Entry) === 0) end++;
      merged.push(end - start === 1 ? head : this.#combine(all.slice(start, end)));
    }
    return bounded(merged);
  }

  decode(plain: unknown): TableState | undefined {
    if (plain === TOO_LARGE || plain === TOO_COSTLY) return plain;
    if (!Array.isArray(plain) || plain.length > Math.min(this.#layout.keep, MAX_ROWS)) return undefined;
    const inOrder = plain.every(
      (entry, i) => this.#isEntry(entry) && (i === 0 || this.#compare(plain[i - 1], entry) < 0),
    );
    return inOrder && fits(plain) ? plain : undefined;
  }

  #combine(equals: readonly Entry[]): Entry {
    const { cellCount, cargo } = this.#layout;
    const head = equals[0] as Entry;
    return cargo ? head.with(cellCount, cargo.merge(equals.map((entry) => entry[cellCount] as Plain))) : head;
  }

  #isEntry(plain: unknown): boolean {
    const { cellCount, cargo } = this.#layout;
    return (
      Array.isArray(plain) &&
      plain.length === cellCount + (cargo ? 1 : 0) &&
      plain.every((part, i) => (i < cellCount ? part === null || isValue(part) : cargo?.isValid(part)))
    );
  }
}

function bounded(entries: readonly Entry[]): TableState {
  return entries.length <= MAX_ROWS && fits(entries) ? entries : TOO_LARGE;
}
