import { childToward } from '../base/path.js';
import { aggregate, isUpToDate } from './aggregate.js';
import { standsBy } from './browser.js';
import type { Context } from './context.js';
import type { Election } from './election.js';
import type { Exchange } from './exchange.js';
import { knowsFateOfHosts } from './fates.js';
import { isLarge } from './large-zone.js';
import type { OwnRows } from './own-rows.js';
import { MAX_ANCHORS, MAX_KEPT } from './record-format.js';
import type { Row } from './records.js';
import { countedAs, Recounts } from './recounts.js';
import { hasExpired, knownPeersOf } from './row.js';
import type { Entry } from './table.js';

const VOUCH_MS = 1000;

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
  /** Rows of which this agent has since had all the hosts, from one that was running when they were signed. */
  readonly #vouched = new WeakSet<Row>();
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
    const own = this.#election.rowsFor(depth).filter(({ row, isKept }) => !isKept && this.#isOwn(row));
    await Promise.all([...unmet.map(({ row }) => this.meet(row)), ...own.map(({ row }) => this.#seekVoucher(row))]);
    return this.#replaceable(depth);
  }

  /** Returns whether the row's signer, or another host that it names, has exchanged tables with this agent. */
  async meet(row: Row): Promise<boolean> {
    if (this.#isOwn(row) || (await this.#exchange.gossipWith([row.representative]))) {
      // One that is still starting has told nothing of the zone, not even of itself.
      const told = this.#context.tables.of(row.path)?.entriesFor(childToward(row.path, row.signer.path));
      if (told?.length) await this.#seekVoucher(row);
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
    if (!row || this.#replaceable(depth).length > 0 || !keepsJust(row, this.#toKeep(depth, []))) return 'urgent';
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
    const keeps = this.#toKeep(depth, replaced);
    const stands = row?.kind === 'zone' && !this.#own.isDue(row) && replaced.length === 0 && keepsJust(row, keeps);
    if (stands && isUpToDate(row, content, catalog, world.clock.now())) {
      this.#recounts[depth]?.withdraw();
      return undefined;
    }
    const isRecount =
      stands && isLarge(row) && isUpToDate(row, countedAs(row, content, catalog), catalog, world.clock.now());
    if (isRecount && !this.#recounts[depth]?.admit(row, content.size)) return undefined;
    this.#own.signZone(table.zone, content, replaced, keeps);
    return isRecount ? 'count' : 'content';
  }

  #sign(depth: number, replaced: readonly Row[]): void {
    const { tables, catalog, self, world } = this.#context;
    const content = aggregate(tables.at(depth), catalog, self, world.clock.now());
    this.#own.signZone(tables.at(depth).zone, content, replaced, this.#toKeep(depth, replaced));
  }

  /** Of the rows that this agent's next one outranks, those that know more. Their signers have restarted and forgotten. */
  #toKeep(depth: number, replaced: readonly Row[]): number[] {
    const isOutranked = ({ row, isKept }: Entry): boolean => isKept || this.#isOwn(row) || replaced.includes(row);
    return this.#election
      .rowsFor(depth)
      .filter(
        (entry) => isOutranked(entry) && this.#knowsMore(entry.row) && !this.#election.isAccountedFor(entry, depth),
      )
      .map(({ row }) => row.id)
      .sort((a, b) => a - b)
      .slice(0, MAX_KEPT);
  }

  #knowsMore(row: Row): boolean {
    const { tables } = this.#context;
    if (!tables.of(row.path) || this.#own.isOfThisRun(row) || this.#vouched.has(row)) return false;
    return !knowsFateOfHosts(tables, row);
  }

  /** A host that the table lacks may only have left. One that has run all along holds whatever is still true. */
  async #seekVoucher(row: Row): Promise<void> {
    const { links, self, world } = this.#context;
    // The older the row, the less sure a host is of having started before it.
    if (!this.#knowsMore(row) || hasExpired(row, world.clock.now())) return;
    const peers = knownPeersOf(row)
      .filter(({ path }) => path !== self.path)
      .slice(0, MAX_ANCHORS);
    const answers = await Promise.all(peers.map((peer) => standsBy(links.to(peer), row, world.clock.now(), VOUCH_MS)));
    const vouchers = peers.filter((_, at) => answers[at]);
    if (vouchers.length > 0 && (await this.#exchange.gossipWith(vouchers))) this.#vouched.add(row);
  }

  #replaceable(depth: number): Row[] {
    return this.#election
      .rowsFor(depth)
      .filter((entry) => !entry.isKept && !this.#isOwn(entry.row))
      .filter((entry) => this.#met.has(entry.row) || this.#election.isAccountedFor(entry, depth))
      .map(({ row }) => row);
  }

  #isOwn(row: Row): boolean {
    return row.signer.path === this.#context.self.path;
  }
}

function keepsJust(row: Row, ids: readonly number[]): boolean {
  return row.kind === 'zone' && row.keeps.join() === ids.join();
}
