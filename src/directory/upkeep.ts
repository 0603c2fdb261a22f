import { detach } from '../base/time.js';
import { liveHostsIn } from './aggregate.js';
import type { Barrier } from './barrier.js';
import type { Context, Missed } from './context.js';
import type { Election } from './election.js';
import type { OwnRows } from './own-rows.js';
import type { Representative } from './representative.js';
import { routersOf } from './row.js';

/** Also how stale a result can get, per level, when its query depends on the time. */
const TICK_MS = 5000;
const TICKS_PER_SAMPLE = 3;
/** Any host may send, but in a larger zone only its router keeps links open: one from every host would swamp the routers. */
const MAX_WARM_HOSTS = 256;
const MAX_WARM_CHILDREN = 16;
const WARM_AFTER_MS = 15_000;
/** For a table that does not change. */
const TICKS_PER_WARMING = 6;

/** Keeps this agent's rows true when nobody asks: after changes that came by gossip, accusations, and as time passes. */
export class Upkeep {
  readonly #context: Context;
  readonly #election: Election;
  readonly #own: OwnRows;
  readonly #representative: Representative;
  readonly #barrier: Barrier;
  readonly #reviewedRevisions: number[] = [];
  /** By depth. */
  readonly #warmed: { readonly revision: number; readonly isRouter: boolean }[] = [];
  #reviewedCatalog = 0;
  #isScheduled = false;
  #ticks = 0;
  #announcedBits = '';
  #bitsAnnouncement: Promise<Missed> = Promise.resolve([]);

  constructor(context: Context, election: Election, own: OwnRows, representative: Representative, barrier: Barrier) {
    this.#context = context;
    this.#election = election;
    this.#own = own;
    this.#representative = representative;
    this.#barrier = barrier;
  }

  start(): void {
    const { tables, world } = this.#context;
    this.#announcedBits = this.#own.signedVerdicts;
    tables.onChange(() => this.#reviewSoon());
    world.clock.after(TICK_MS * world.random(), () => this.#tick());
  }

  /** Resolves when the fleet knows which named filters hold on this host. */
  announceBits(): Promise<Missed> {
    if (!this.#representative.isActive) return Promise.resolve([]);
    const bits = this.#own.filterVerdicts();
    const isSigned = bits === this.#own.signedVerdicts;
    if (!isSigned) this.#own.signHost();
    if (!isSigned || bits !== this.#announcedBits) {
      this.#announcedBits = bits;
      this.#bitsAnnouncement = this.#barrier.announce(this.#context.tables.leafDepth);
    }
    return this.#bitsAnnouncement;
  }

  #reviewSoon(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    this.#context.world.clock.after(0, () => {
      this.#isScheduled = false;
      this.#review(false);
    });
  }

  #tick(): void {
    const { tables, world, self, tenure } = this.#context;
    world.clock.after(TICK_MS, () => this.#tick());
    if (!this.#representative.isActive) return;
    if (++this.#ticks % TICKS_PER_SAMPLE === 0) {
      const row = this.#own.standing(self.path);
      // This row can wait for gossip, unless the review below finds that a filter's bit has changed.
      if (this.#own.sample() || (row && this.#own.isDue(row))) this.#own.signHost();
      tables.expire();
    }
    // Handshakes are dear, and a fleet that is starting up has better things to do.
    if (tenure.uptimeMs > WARM_AFTER_MS) this.#warmLinks();
    this.#review(true);
  }

  #review(timeHasPassed: boolean): void {
    if (!this.#representative.isActive) return;
    const { tables, catalog, self, world } = this.#context;
    if (!this.#own.standing(self.path)) {
      this.#own.signHost();
      detach(world.log, this.#barrier.announce(tables.leafDepth));
    }
    const hasNewQueries = this.#reviewedCatalog !== catalog.revision;
    this.#reviewedCatalog = catalog.revision;
    if (hasNewQueries || timeHasPassed) detach(world.log, this.announceBits());
    for (let depth = 1; depth <= tables.leafDepth; depth++) {
      if (!this.#election.isSelf(depth)) continue;
      const { zone, revision } = tables.at(depth);
      const need = hasNewQueries ? 'urgent' : this.#representative.needsAttention(depth);
      const hasDrifted =
        timeHasPassed && catalog.applyingTo(zone).some(({ aggregation }) => aggregation.changesWithTime);
      if (!need && !hasDrifted && this.#reviewedRevisions[depth] === revision) continue;
      this.#reviewedRevisions[depth] = revision;
      detach(world.log, this.#barrier.attend(depth, { urgent: need === 'urgent', spread: false }));
    }
  }

  /** Keeps links open to the routers that this agent would forward to, so that no message waits for a handshake. */
  #warmLinks(): void {
    const { tables, links, self } = this.#context;
    const isDue = this.#ticks % TICKS_PER_WARMING === 0;
    if (!isDue && tables.all.every(({ revision }, depth) => this.#warmed[depth]?.revision === revision)) return;
    let isRouter = false;
    for (const [depth, table] of tables.all.entries()) {
      isRouter ||= this.#election.rowsFor(depth).some(({ row }) => routersOf(row)[0]?.path === self.path);
      const warmed = this.#warmed[depth];
      if (!isDue && warmed?.revision === table.revision && warmed.isRouter === isRouter) continue;
      this.#warmed[depth] = { revision: table.revision, isRouter };
      const rows = table.liveRows;
      if (!isRouter && (rows.length > MAX_WARM_CHILDREN || liveHostsIn(table) > MAX_WARM_HOSTS)) continue;
      for (const row of rows) {
        const [router] = routersOf(row);
        if (router && row.path !== tables.ownChild(depth)) links.to(router);
      }
    }
  }
}
