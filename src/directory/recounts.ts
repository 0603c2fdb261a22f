import { parentOf } from '../base/path.js';
import { SECOND_MS } from '../base/time.js';
import type { Catalog } from './catalog.js';
import type { Context } from './context.js';
import type { ZoneContent, ZoneRow } from './records.js';

const PERIOD_MS = 30 * SECOND_MS;
/** A count that is off by this share is put right at once. */
const MAX_ERROR = 0.01;
/** A fleet that starts all at once has no wish to wait for its last few hosts. */
const STARTING_MS = 5 * SECOND_MS;
const JUST_NOW_MS = SECOND_MS;
/** With this many siblings' rows signed in a period, another push is soon to come. */
const CROWD = 3;

/** The built-in queries whose states hold the number of hosts. Nothing is routed into a large zone by them. */
const COUNTING_QUERIES = ['members', 'multicast'];

/** Decides when a large zone's row is signed again for its number of hosts alone. */
export class Recounts {
  readonly #context: Context;
  #nextAtMs = Number.NEGATIVE_INFINITY;
  #behind: { readonly row: ZoneRow; readonly sinceMs: number } | undefined;

  constructor(context: Context) {
    this.#context = context;
  }

  /** Whether to sign for `size` hosts now. If not, `isDue` tells when to ask again. */
  admit(row: ZoneRow, size: number): boolean {
    if (Math.abs(size - row.size) >= MAX_ERROR * row.size || this.#context.tenure.uptimeMs < STARTING_MS) return true;
    const nowMs = this.#context.world.clock.now();
    if (row !== this.#behind?.row) this.#behind = { row, sinceMs: nowMs };
    if (!this.isDue(row)) return false;
    // A quiet zone may sign twice in a row, for one host that replaces another.
    this.#nextAtMs = nowMs - this.#nextAtMs > PERIOD_MS ? nowMs : nowMs + PERIOD_MS;
    return true;
  }

  /** Zones go a little early to share a push with a sibling, or wait for one where many are busy, and so fall into step. */
  isDue(row: ZoneRow): boolean {
    if (row !== this.#behind?.row) return false;
    const { tables, world } = this.#context;
    const nowMs = world.clock.now();
    const siblings = tables.of(parentOf(row.path))?.liveRows.filter(({ path }) => path !== row.path) ?? [];
    const signedWithin = (ageMs: number): number => siblings.filter((other) => nowMs - other.signedAtMs < ageMs).length;
    const isCrowded = signedWithin(PERIOD_MS) >= CROWD;
    if (signedWithin(JUST_NOW_MS) > 0) {
      return isCrowded ? nowMs - row.signedAtMs >= PERIOD_MS / 2 : this.#nextAtMs - nowMs <= PERIOD_MS * 0.75;
    }
    return nowMs >= (isCrowded ? this.#behind.sinceMs + PERIOD_MS : this.#nextAtMs);
  }

  /** For when the count has come right again by itself. */
  withdraw(): void {
    this.#behind = undefined;
  }
}

/** `content`, had the zone kept the number of hosts that `row` gives. */
export function countedAs(row: ZoneRow, content: ZoneContent, { builtins }: Catalog): ZoneContent {
  const [attributes, states] = [new Map(content.attributes), new Map(content.states)];
  const members = row.attributes.get('nmembers');
  if (members !== undefined && attributes.has('nmembers')) attributes.set('nmembers', members);
  for (const { id } of builtins.filter(({ name }) => COUNTING_QUERIES.includes(name))) {
    if (states.has(id) && row.states.has(id)) states.set(id, row.states.get(id));
  }
  return { ...content, size: row.size, children: row.children, attributes, states };
}
