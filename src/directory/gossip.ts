import { detach } from '../base/time.js';
import type { Link } from '../transport/link.js';
import type { Peer } from '../transport/links.js';
import { type Context, shuffled } from './context.js';
import type { Election } from './election.js';
import type { Exchange } from './exchange.js';
import type { FailureDetector } from './failure-detector.js';
import type { Row } from './records.js';
import { contactsOf, distinct, knownPeersOf } from './row.js';
import type { Entry } from './table.js';

const ROUND_MS = 1000;
const ROUNDS_PER_RANDOM_GOSSIP = 5;
const STALL_MS = 4000;
const MIN_RETRY_MS = 2000;
const MAX_RETRY_MS = 15_000;

/** This agent's part in the gossip of one zone. It changes far less often than it is needed. */
interface Duty {
  /** Of the zone's table and the one below, which are all that it follows from. */
  readonly revision: number;
  readonly isWatcher: boolean;
  readonly isContact: boolean;
  /** The other children, starting after this agent's own. */
  readonly ring: readonly Entry[];
  /** Rows of this agent's own child that have failed. */
  readonly lostParts: readonly Entry[];
}

/**
 * The gossip of each zone, among its children's contacts (SelectCast §2.1). The children stand in a ring, by name.
 * Each one's representative gossips with the next every round, which is also how failures are noticed; every contact
 * now and then picks a sibling at random.
 */
export class Gossip {
  /** Told when a row that had failed answers again. `isNews` is false if it has before, and the tables are as they were. */
  onReunion: (row: Row, link: Link, isNews: boolean) => void = () => {};
  /** Told when this agent has stood still for so long that the fleet may have gone on without it. */
  onStall: () => void = () => {};
  readonly #context: Context;
  readonly #election: Election;
  readonly #exchange: Exchange;
  readonly #detector: FailureDetector;
  readonly #retryAtMs = new WeakMap<Row, number>();
  /** Failed rows that have answered. One stays failed, for up to a day, if its signer is not the host that did. */
  readonly #answered = new WeakSet<Row>();
  /** By depth. */
  readonly #duties: Duty[] = [];
  #rounds = 0;
  #lastAwakeMs = Number.POSITIVE_INFINITY;

  constructor(context: Context, election: Election, exchange: Exchange, detector: FailureDetector) {
    this.#context = context;
    this.#election = election;
    this.#exchange = exchange;
    this.#detector = detector;
  }

  start(): void {
    const { world, links } = this.#context;
    links.onLost = (peer) => this.#takeHint(peer);
    this.#lastAwakeMs = world.clock.now();
    this.#rounds = Math.floor(world.random() * ROUNDS_PER_RANDOM_GOSSIP);
    world.clock.after(ROUND_MS * world.random(), () => this.#round());
  }

  /** Called every round. Whoever is about to rely on the tables calls it too, as it may have woken up first. */
  checkForStall(): void {
    const nowMs = this.#context.world.clock.now();
    const hasStalled = nowMs - this.#lastAwakeMs > STALL_MS;
    this.#lastAwakeMs = nowMs;
    if (hasStalled) this.onStall();
  }

  #round(): void {
    this.#context.world.clock.after(ROUND_MS, () => this.#round());
    this.checkForStall();
    const isRandomRound = ++this.#rounds % ROUNDS_PER_RANDOM_GOSSIP === 0;
    for (let depth = 0; depth <= this.#context.tables.leafDepth; depth++) {
      const duty = this.#dutyAt(depth);
      if (duty.isWatcher) this.#watch(duty);
      if (isRandomRound && duty.isContact) this.#gossipAtRandom(duty);
    }
  }

  #watch(duty: Duty): void {
    const { watched, failed } = this.#neighbours(duty);
    for (const row of watched) this.#gossipWith(row, [row.representative]);
    if (failed.length === 0) return;
    const nowMs = this.#context.world.clock.now();
    const dueAtMs = (entry: Entry): number => this.#retryAtMs.get(entry.row) ?? Number.NEGATIVE_INFINITY;
    const [due] = failed.filter((entry) => dueAtMs(entry) <= nowMs).sort((a, b) => dueAtMs(a) - dueAtMs(b) || 0);
    if (due) this.#retry(due, nowMs);
  }

  /** The next live children in the ring, and the failed ones on the way there. */
  #neighbours({ ring, lostParts }: Duty): { watched: Row[]; failed: Entry[] } {
    const failed = [...lostParts];
    const watched: Row[] = [];
    // Each suspect widens the watch by one, so a run of failures is crossed in a number of rounds that is its log.
    let wanted = 1;
    for (const entry of ring) {
      if (watched.length >= wanted && entry.row.path !== watched.at(-1)?.path) break;
      if (entry.state === 'failed') failed.push(entry);
      else if (this.#detector.isSuspect(entry.row)) wanted++;
      else watched.push(entry.row);
    }
    return { watched, failed };
  }

  /** Siblings are picked among those 1, 2, 4, … places on, which spreads news as fast with far fewer links. */
  #gossipAtRandom(duty: Duty): void {
    const { world } = this.#context;
    const ring = duty.ring.filter(({ state }) => state === 'alive');
    const sibling = ring[2 ** Math.floor(world.random() * (Math.floor(Math.log2(ring.length)) + 1)) - 1];
    if (sibling) this.#gossipWith(sibling.row, shuffled(contactsOf(sibling.row), world));
  }

  #gossipWith(row: Row, preferred: readonly Peer[]): void {
    const suspect = (): void => this.#detector.suspect(row);
    const peers = row.kind === 'host' ? preferred : distinct([...preferred, ...knownPeersOf(row)]);
    const round = this.#exchange.gossipWith(peers, suspect).then((link) => link ?? suspect());
    detach(this.#context.world.log, round);
  }

  #retry({ row, verdict }: Entry, nowMs: number): void {
    const { self, tables, world } = this.#context;
    const failedForMs = nowMs - (verdict ?? row).signedAtMs;
    this.#retryAtMs.set(row, nowMs + Math.min(Math.max(failedForMs / 8, MIN_RETRY_MS), MAX_RETRY_MS));
    const peers = distinct([row.representative, ...knownPeersOf(row)]).filter(({ path }) => path !== self.path);
    const { revision } = tables;
    const reunite = (link: Link): void => {
      this.onReunion(row, link, !this.#answered.has(row) || tables.revision !== revision);
      this.#answered.add(row);
    };
    detach(
      world.log,
      this.#exchange.gossipWith(peers).then((link) => link && reunite(link)),
    );
  }

  /** A closed connection is a hint, which only the watcher follows up. */
  #takeHint(peer: Peer): void {
    const depth = this.#context.tables.sharedWith(peer.path).length - 1;
    const duty = depth < 0 ? undefined : this.#dutyAt(depth);
    if (!duty?.isWatcher) return;
    for (const row of this.#neighbours(duty).watched) {
      if (row.signer.path === peer.path) this.#detector.suspect(row);
    }
  }

  #dutyAt(depth: number): Duty {
    const { tables } = this.#context;
    const revision = tables.at(depth).revision + (tables.all[depth + 1]?.revision ?? 0);
    if (this.#duties[depth]?.revision !== revision) this.#duties[depth] = this.#workOutDuty(depth, revision);
    return this.#duties[depth];
  }

  #workOutDuty(depth: number, revision: number): Duty {
    const { tables, self } = this.#context;
    const ownChild = tables.ownChild(depth);
    const ownRows = tables.at(depth).entriesFor(ownChild);
    const isLeaf = depth === tables.leafDepth;
    const isWatcher = isLeaf || this.#election.isSelf(depth + 1);
    const isContact = isLeaf || ownRows.some(({ row }) => contactsOf(row).some(({ path }) => path === self.path));
    const entries = isWatcher || isContact ? tables.at(depth).entries.filter(({ state }) => state !== 'gone') : [];
    return {
      revision,
      isWatcher,
      isContact,
      ring: [...entries.filter(({ row }) => row.path > ownChild), ...entries.filter(({ row }) => row.path < ownChild)],
      lostParts: ownRows.filter(({ state, row }) => state === 'failed' && row.kind === 'zone'),
    };
  }
}
