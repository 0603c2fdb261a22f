// Who speaks for each zone on this agent's path. The choice depends on the tables alone, not on clocks or queries,
// so agents with equal tables agree on it.
import { compareNames } from '../base/order.js';
import type { Peer } from '../transport/links.js';
import type { Context } from './context.js';
import { knowsFateOfHosts, knowsFateOfSigner } from './fates.js';
import type { Row } from './records.js';
import { hasExpired, preferablyReachable } from './row.js';
import type { Entry } from './table.js';

const DEPUTIES = 4;

export class Election {
  readonly #context: Context;
  readonly #results: { readonly revision: number; readonly winner: Peer }[] = [];
  /** By depth: the table's revision when this host was last found to be no candidate. */
  readonly #ruledOutAt: number[] = [];

  constructor(context: Context) {
    this.#context = context;
  }

  /** One of the children's representatives: whoever signs the zone's row already, else the first by path. */
  representative(depth: number): Peer {
    const { tables, self } = this.#context;
    const revision = tables.at(depth).revision + (tables.all[depth - 1]?.revision ?? 0);
    const known = this.#results[depth];
    if (known?.revision === revision) return known.winner;

    const representatives = tables.at(depth).liveRows.map((row) => row.representative);
    const candidates = preferablyReachable(representatives).toSorted((a, b) => compareNames(a.path, b.path));
    const signers = this.rowsFor(depth).flatMap(({ row, state }) => (state === 'gone' ? [] : row.signer.path));
    const winner = candidates.find(({ path }) => signers.includes(path)) ?? candidates[0] ?? self;
    this.#results[depth] = { revision, winner };
    return winner;
  }

  /** Who stands in when the representative does not answer, in an order that all agree on and that path does not decide. */
  deputies(depth: number): Peer[] {
    const { path } = this.representative(depth);
    return this.#context.tables
      .at(depth)
      .liveRows.filter((row) => row.signer.path !== path)
      .sort((a, b) => compareNames(a.signer.id, b.signer.id))
      .slice(0, DEPUTIES)
      .map((row) => row.representative);
  }

  isSelf(depth: number): boolean {
    const { tables, self } = this.#context;
    const table = tables.at(depth);
    // Most hosts are no candidate, and need not hold the election again for every change.
    if (this.#ruledOutAt[depth] === table.revision) return false;
    if (!table.entry(tables.ownChild(depth), self.path) && table.entries.some(({ state }) => state === 'alive')) {
      this.#ruledOutAt[depth] = table.revision;
      return false;
    }
    return this.representative(depth).path === self.path;
  }

  /** The rows, in its parent's table, of the zone at `depth`. */
  rowsFor(depth: number): Entry[] {
    const { tables } = this.#context;
    return depth === 0 ? [] : tables.at(depth - 1).entriesFor(tables.at(depth).zone);
  }

  /**
   * Live rows of this agent's own zone that may describe hosts it has not heard of: two parts of a zone that started
   * apart, or were cut apart, each have a row until they have met.
   */
  strangerRows(depth: number): Row[] {
    return this.#unaccounted(depth, 'alive');
  }

  /** Failed rows of this agent's own zone, whose hosts it has never heard of. */
  lostRows(depth: number): Row[] {
    return this.#unaccounted(depth, 'failed');
  }

  /** Whether the zone's own table shows what has become of the row's hosts, so that the row tells nothing more. */
  isAccountedFor(entry: Entry, depth: number): boolean {
    const { tables, tenure, self, world } = this.#context;
    const { row, state, isKept } = entry;
    const nowMs = world.clock.now();
    if (state === 'gone' || tables.isBarred(row) || (state === 'alive' && hasExpired(row, nowMs))) return true;
    const isSignerBack = isKept || row.signer.path === self.path;
    if (!isSignerBack && !knowsFateOfSigner(tables.at(depth), entry)) return false;
    // A table that was kept up beside the signer's holds all that it did. One from a disk may not.
    const wasKeptUp = state === 'alive' && !isSignerBack && tenure.answersFor(nowMs - row.signedAtMs);
    return wasKeptUp || knowsFateOfHosts(tables, row);
  }

  #unaccounted(depth: number, state: Entry['state']): Row[] {
    const trusted = [this.representative(depth).path, this.#context.self.path];
    return this.rowsFor(depth)
      .filter((entry) => entry.state === state && (entry.isKept || !trusted.includes(entry.row.signer.path)))
      .filter((entry) => !this.isAccountedFor(entry, depth))
      .map(({ row }) => row);
  }
}
