import { ROOT } from '../base/path.js';
import { type Deadline, detach, within } from '../base/time.js';
import type { Attributes } from '../base/value.js';
import type { Link } from '../transport/link.js';
import { Barrier } from './barrier.js';
import { Browser } from './browser.js';
import { PathClaim } from './claim.js';
import { type Context, type Missed, shuffled, unionOfMissed } from './context.js';
import { Election } from './election.js';
import { Exchange } from './exchange.js';
import { FailureDetector } from './failure-detector.js';
import { Gossip } from './gossip.js';
import { Joining } from './joining.js';
import { Memory } from './memory.js';
import { OwnRows, type Subscribed } from './own-rows.js';
import type { HostRow } from './records.js';
import { Representative } from './representative.js';
import { Revocations } from './revocations.js';
import { knownPeersOf } from './row.js';
import type { Table } from './table.js';
import { Upkeep } from './upkeep.js';
import { Waves } from './wave.js';

/** Of the time that joining has, the part that may go to waiting for a join address. */
const ENTRY_SHARE = 0.7;
const MAX_MERGE_ROUNDS = 4;
const MAX_LEAVE_ROUNDS = 64;
const MAX_WITNESSES = 4;

export interface DirectoryOptions {
  readonly join: readonly string[];
  /** Higher than in any earlier run of this agent, as far as it can tell. */
  readonly incarnation: number;
  readonly attributes: Attributes;
  /** Called when the agent must stop, because another has its path or its certificate is revoked. */
  readonly onEvicted: (error: Error) => void;
}

/** This agent's membership of the directory, from joining to leaving. */
export class Directory {
  readonly context: Context;
  readonly election: Election;
  readonly own: OwnRows;
  readonly barrier: Barrier;
  readonly browser: Browser;
  readonly memory: Memory;
  readonly revocations: Revocations;
  readonly #exchange: Exchange;
  readonly #waves: Waves;
  readonly #representative: Representative;
  readonly #claim: PathClaim;
  readonly #joining: Joining;
  readonly #gossip: Gossip;
  readonly #upkeep: Upkeep;
  #catchingUp: Promise<unknown> | undefined;

  constructor(context: Context, options: DirectoryOptions) {
    const exchange = new Exchange(context);
    this.#exchange = exchange;
    this.context = context;
    this.election = new Election(context);
    this.own = new OwnRows(context, options.incarnation, options.attributes);
    this.browser = new Browser(context);
    this.revocations = new Revocations(context, options.onEvicted);
    this.memory = new Memory(context);
    this.#waves = new Waves(context, exchange, this.election);
    this.#representative = new Representative(context, this.election, exchange, this.own);
    this.barrier = new Barrier(context, this.election, this.#waves, this.#representative);
    this.#claim = new PathClaim(context, this.own, options.onEvicted);
    this.#joining = new Joining(context, exchange, options.join, () => this.memory.peers);
    this.#upkeep = new Upkeep(context, this.election, this.own, this.#representative, this.barrier);
    const detector = new FailureDetector(context, this.barrier);
    this.#gossip = new Gossip(context, this.election, exchange, detector);

    exchange.onOutranked = (row) => void this.#defend(row).catch(options.onEvicted);
    this.#representative.onUnanswered = (row) => detector.suspect(row);
    this.barrier.isStranded = () => this.isStranded;
    this.#joining.onReunion = (link) => this.#announceShared(link);
    this.#waves.onSettle = () => this.#upkeep.announceBits();
    this.#gossip.onStall = () => this.#catchUp();
    this.#gossip.onReunion = (row, link, isNews) => {
      if (isNews) this.#announceShared(link);
      if (context.tables.of(row.path)) detach(context.world.log, this.#representative.meet(row));
    };
  }

  /** Throws if the fleet has no place for this host. */
  async join(deadline: Deadline): Promise<Missed> {
    const unanswered = await this.#joining.enter(deadline.remainingMs * ENTRY_SHARE);
    await this.#claim.takePlace();
    this.memory.restoreRows();
    this.memory.retained.restore();
    this.own.signHost();
    this.#representative.begin();
    this.context.tenure.place();
    this.#upkeep.start();
    this.#gossip.start();
    const missed = await this.settle(this.#arrive(), deadline);
    this.memory.save();
    return this.isStranded && unanswered.length > 0 ? unanswered : unionOfMissed(unanswered, missed);
  }

  get gossipCounts(): Readonly<Exchange['counts']> {
    return this.#exchange.counts;
  }

  get isStranded(): boolean {
    return this.#joining.isStranded;
  }

  /** Waits, for half the time at most, while the tables may be behind because this agent has woken from a long pause. */
  async caughtUp(deadline: Deadline): Promise<void> {
    this.#gossip.checkForStall();
    if (this.#catchingUp) await within(this.context.world.clock, deadline.remainingMs / 2, this.#catchingUp);
  }

  /**
   * Makes the root's table equal with that of a live host, from as far off in the tree as there is one, since the
   * near ones may have been away too. Returns false if none answers.
   */
  async compareWithFleet(): Promise<boolean> {
    const { tables, world } = this.context;
    for (const [depth, table] of tables.all.entries()) {
      const rows = table.liveRows.filter(({ path }) => path !== tables.ownChild(depth));
      if (rows.length === 0) continue;
      const witnesses = shuffled(rows.flatMap(knownPeersOf), world).slice(0, MAX_WITNESSES);
      return (await this.#exchange.gossipWith(witnesses)) !== undefined;
    }
    return false;
  }

  /** Whether the fleet has no other host, live or failed. */
  get isAlone(): boolean {
    const { tables } = this.context;
    const hasNoSibling = (table: Table, depth: number): boolean =>
      table.entries.every(({ row, state }) => state === 'gone' || row.path === tables.ownChild(depth));
    return !this.isStranded && tables.all.every(hasNoSibling);
  }

  setAttributes(attributes: Attributes): Promise<Missed> {
    this.own.attributes = attributes;
    return this.#announceHost();
  }

  setSubscribed(subscribed: Subscribed): Promise<Missed> {
    this.own.subscribed = subscribed;
    return this.#announceHost();
  }

  /** For a new certificate. The rows of the zones that this agent speaks for follow the host's. */
  signAnew(): Promise<Missed> {
    this.own.disown();
    return this.#announceHost();
  }

  setMulticast(groups: readonly string[]): Promise<Missed> {
    this.own.multicast = groups;
    return this.#announceHost();
  }

  /** Resolves when every host has the filters that this agent has, and all know which of them hold there. */
  settleFilters(deadline: Deadline): Promise<Missed> {
    return this.settle(this.#waves.settle(deadline), deadline);
  }

  /** What `work` has missed. If it is not done in time, or the fleet has not been found, that could be anyone. */
  async settle(work: Promise<Missed>, deadline: Deadline): Promise<Missed> {
    const missed = await within(this.context.world.clock, deadline.remainingMs, work);
    return !missed || this.isStranded ? [ROOT] : missed;
  }

  async leave(): Promise<Missed> {
    const { tables } = this.context;
    if (!this.#representative.isActive) return [];
    this.own.hasLeft = true;
    this.own.signHost();
    let missed: Missed = [];
    // Those who would take over may be leaving too, which changes who is left to tell.
    for (let round = 0, depth = tables.leafDepth; round < MAX_LEAVE_ROUNDS; round++) {
      for (; tables.at(depth).liveRows.length === 0; depth--) {
        if (depth === 0) return [];
        this.#representative.closeZone(depth);
      }
      const successor = this.election.representative(depth);
      const answer = await this.barrier.ask([successor], tables.at(depth).zone);
      if (answer) return answer;
      await this.#exchange.gossipWith([successor]);
      const hasLeftToo = (): boolean => this.election.representative(depth).path !== successor.path;
      if (!hasLeftToo()) missed = await this.#waves.spread(depth);
      if (!hasLeftToo()) break;
    }
    return missed;
  }

  /** The first barrier, and the merging of any zone that turns out to have been founded twice. */
  async #arrive(): Promise<Missed> {
    const { tables } = this.context;
    await this.#joining.revisit();
    let missed = await this.barrier.announce(tables.leafDepth);
    for (let round = 0; round < MAX_MERGE_ROUNDS && missed.length === 0; round++) {
      const split = tables.all.findIndex((_, depth) => this.election.strangerRows(depth).length > 0);
      if (split < 0) break;
      missed = await this.barrier.announce(split);
    }
    return missed;
  }

  #announceHost(): Promise<Missed> {
    if (!this.#representative.isActive) return Promise.resolve([]);
    this.own.signHost();
    return this.barrier.announce(this.context.tables.leafDepth);
  }

  #catchUp(): void {
    const announced = this.#announceHost().finally(() => {
      if (this.#catchingUp === announced) this.#catchingUp = undefined;
    });
    this.#catchingUp = announced;
    detach(this.context.world.log, announced);
  }

  /** Two parts of the fleet have met, and only the two agents on `link` know it. */
  #announceShared(link: Link): void {
    const { tables, world } = this.context;
    if (!this.#representative.isActive || link.peerPath === undefined) return;
    for (const depth of tables.sharedWith(link.peerPath).keys()) detach(world.log, this.barrier.announce(depth));
  }

  async #defend(row: HostRow): Promise<void> {
    if (await this.#claim.defend(row)) detach(this.context.world.log, this.#announceHost());
  }
}
