import { childToward } from '../base/path.js';
import { aggregate, isUpToDate } from './aggregate.js';
import type { Context } from './context.js';
import type { Election } from './election.js';
import type { Exchange } from './exchange.js';
import { isLarge } from './large-zone.js';
import type { OwnRows } from './own-rows.js';
import type { Row } from './records.js';
import { countedAs, Recounts } from './recounts.js';
import { knownPeersOf } from './row.js';

/** Signs the rows of the zones that this agent speaks for, and takes over from whoever spoke for them before. */
export class Representative {
  /** Told of a row of this agent's own zone whose signer does not answer. */
  onUnanswered: (row: Row) => void = () => {};
  readonly #context: Context;
  readonly #election: Election;
  readonly #exchange: Exchange;
  readonly #own: OwnRows;
  /** Rows whose signers this agent has exchanged tables with since they were signed. */
  readonly #met = new WeakSet<Row>();
  /** By depth. */
  readonly #recounts: readonly Recounts[];

  constructor(context: Context, election: Election, exchange: Exchange, own: OwnRows) {
    this.#context = context;
    this.#election = election;
    this.#exchange = exchange;
    this.#own = own;
    this.#recounts = context.tables.all.map(() => new Recounts(context));
  }

  get isActive(): boolean {
    return this.#context.tenure.isPlaced && !this.#own.hasLeft;
  }

  /** Signs a first row for each zone that this host is the first in. */
  begin(): void {
    for (let depth = this.#context.tables.leafDepth; depth > 0; depth--) {
      if (!this.#election.rowsFor(depth).some(({ state }) => state === 'alive')) this.#sign(depth, []);
    }
  }

  /** Signs a last row for a zone that this host, in leaving, has left with no live member. */
  closeZone(depth: number): void {
    this.#sign(depth, this.#replaceable(depth));
  }

  /** Learns what the zone's other signers know. Returns their rows that this agent's own can now replace. */
  async meetRivals(depth: number): Promise<Row[]> {
    const replaceable = this.#replaceable(depth);
    const unmet = this.#election
      .rowsFor(depth)
      .filter(({ row, state }) => state === 'alive' && !this.#isOwn(row) && !replaceable.includes(row));
    await Promise.all(unmet.map(({ row }) => this.meet(row)));
    return this.#replaceable(depth);
  }

  /** Returns whether the row's signer, or another host that it names, has exchanged tables with this agent. */
  async meet(row: Row): Promise<boolean> {
    if (await this.#exchange.gossipWith([row.representative])) {
      // One that is still starting has told nothing of the zone, not even of itself.
      const told = this.#context.tables.of(row.path)?.entriesFor(childToward(row.path, row.signer.path));
      if (told?.length) this.#met.add(row);
      return true;
    }
    this.onUnanswered(row);
    const others = knownPeersOf(row).filter(({ path }) => path !== row.signer.path && path !== this.#context.self.path);
    return (await this.#exchange.gossipWith(others)) !== undefined;
  }

  /** Whether the zone's row is missing, accused, due for renewal or a recount, or has a rival that could be dealt with. */
  needsAttention(depth: number): 'urgent' | 'lazy' | undefined {
    if (depth === 0) return undefined;
    const row = this.#own.standing(this.#context.tables.at(depth).zone);
    if (!row || this.#replaceable(depth).length > 0) return 'urgent';
    if (row.kind === 'zone' && this.#recounts[depth]?.isDue(row)) return 'urgent';
    return this.#own.isDue(row) || this.#election.strangerRows(depth).length > 0 ? 'lazy' : undefined;
  }

  /** Returns what is new in the row, if it has signed one. */
  signIfChanged(depth: number, replaced: readonly Row[]): 'content' | 'count' | undefined {
    if (!this.isActive) return undefined;
    const { tables, catalog, self, world } = this.#context;
    const table = tables.at(depth);
    const content = aggregate(table, catalog, self, world.clock.now());
    const row = this.#own.standing(table.zone);
    const stands = row?.kind === 'zone' && !this.#own.isDue(row) && replaced.length === 0;
    if (stands && isUpToDate(row, content, catalog, world.clock.now())) {
      this.#recounts[depth]?.withdraw();
      return undefined;
    }
    const isRecount =
      stands && isLarge(row) && isUpToDate(row, countedAs(row, content, catalog), catalog, world.clock.now());
    if (isRecount && !this.#recounts[depth]?.admit(row, content.size)) return undefined;
    this.#own.signZone(table.zone, content, replaced);
    return isRecount ? 'count' : 'content';
  }

  #sign(depth: number, replaced: readonly Row[]): void {
    const { tables, catalog, self, world } = this.#context;
    this.#own.signZone(tables.at(depth).zone, aggregate(tables.at(depth), catalog, self, world.clock.now()), replaced);
  }

  #replaceable(depth: number): Row[] {
    return this.#election
      .rowsFor(depth)
      .filter((entry) => !this.#isOwn(entry.row))
      .filter((entry) => this.#met.has(entry.row) || this.#election.isAccountedFor(entry, depth))
      .map(({ row }) => row);
  }

  #isOwn(row: Row): boolean {
    return row.signer.path === this.#context.self.path;
  }
}
