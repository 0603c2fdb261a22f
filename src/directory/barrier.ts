import * as v from 'valibot';
import { isWithin, ROOT } from '../base/path.js';
import { detach } from '../base/time.js';
import type { Peer } from '../transport/links.js';
import { defineMethod } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import { liveHostsIn } from './aggregate.js';
import { type Context, MAX_MISSED, type Missed, unionOfMissed } from './context.js';
import type { Election } from './election.js';
import { UPDATE } from './exchange.js';
import { type Demand, Pacer } from './pacer.js';
import type { Representative } from './representative.js';
import type { Entry } from './table.js';
import { ECHO, type Leftover, type Waves } from './wave.js';

const ANNOUNCE_TIMEOUT_MS = 60_000;
/** While agents disagree on who represents a zone, an announcement may be passed on. It must not go round. */
const MAX_HOPS = 3;
/** A larger zone has more changes and takes its turns further apart, so that its members hear of them no more often. */
const GAP_MS_PER_HOST = 1;
const MAX_GAP_MS = 500;

const ANNOUNCE = defineMethod({
  name: 'announce',
  lane: 'control',
  request: v.object({ update: UPDATE, zone: shapes.path, urgent: v.boolean(), hops: shapes.natural }),
  reply: ECHO,
});

/** The end of a zone's turn. What remains to be done above it does not hold up its next turn. */
interface Turn {
  readonly outcome: Promise<Missed>;
}

/** The latest attempt to give a zone's row to the rest of the fleet. */
interface Announced extends Leftover {
  /** Those who may never have had the row. */
  readonly uninformed: Promise<Missed>;
  /** `uninformed`, once that is known. The next change that is waited for tries them again. */
  missed: Missed;
}

/**
 * Carries a change to everyone whom it concerns. It climbs the tree: each zone's representative spreads it in the
 * zone, signs the zone's row again if that has changed, and only then announces the new row one level up.
 */
export class Barrier {
  /** While this holds, a push has missed the whole fleet, and must not be remembered as complete. */
  isStranded: () => boolean = () => false;
  readonly #context: Context;
  readonly #election: Election;
  readonly #waves: Waves;
  readonly #representative: Representative;
  readonly #pacers: readonly Pacer<Turn>[];
  /** By depth, for the content that this agent signed last. Nobody waits for a lazy announcement, so it settles nothing. */
  readonly #above: (Announced | undefined)[] = [];

  constructor(context: Context, election: Election, waves: Waves, representative: Representative) {
    this.#context = context;
    this.#election = election;
    this.#waves = waves;
    this.#representative = representative;
    const { tables, links, world } = context;
    this.#pacers = tables.all.map((table, depth) => {
      const gapMs = (): number => Math.min(liveHostsIn(table) * GAP_MS_PER_HOST, MAX_GAP_MS);
      return new Pacer(world.clock, gapMs, (demand) => this.#takeTurn(depth, demand));
    });
    links.serve(ANNOUNCE, (call) =>
      waves.serve(call, () => {
        const { zone, urgent, hops } = call.body;
        const depth = tables.depthOf(zone);
        if (depth < 0 || !representative.isActive) return undefined;
        const outcome = this.announce(depth, urgent, hops + 1);
        // An agent that has begun to leave meanwhile has signed nothing more, so the caller has to ask another.
        if (urgent) return outcome.then((missed) => (representative.isActive ? missed : undefined));
        detach(world.log, outcome);
        return [];
      }),
    );
  }

  /** Resolves when all who route by the table at `depth` know what this agent knows of it. */
  async announce(depth: number, urgent = true, hops = 0): Promise<Missed> {
    if (!this.#election.isSelf(depth) && hops < MAX_HOPS) {
      const { tables, self } = this.#context;
      const { zone } = tables.at(depth);
      const missed = await this.ask([this.#election.representative(depth)], zone, urgent, hops);
      if (missed) return missed;
      // Someone stands in, and routers heed the rows of both. If every caller did, each would send a wave of its own.
      const deputies = this.#election.deputies(depth);
      const ownTurn = deputies.findIndex(({ path }) => path === self.path);
      const byDeputy = await this.ask(ownTurn < 0 ? deputies : deputies.slice(0, ownTurn), zone, urgent, MAX_HOPS);
      if (byDeputy) return byDeputy;
    }
    return this.attend(depth, { urgent, spread: true });
  }

  /** Has one of `peers` announce its table of `zone`. Undefined if none of them will. */
  ask(peers: readonly Peer[], zone: string, urgent = true, hops = 0): Promise<Missed | undefined> {
    return this.#waves.call(peers, ANNOUNCE, { zone, urgent, hops }, ANNOUNCE_TIMEOUT_MS);
  }

  /** Does the representative's work for the zone at `depth`. */
  async attend(depth: number, demand: Demand): Promise<Missed> {
    const turn = await this.#pacers[depth]?.request(demand);
    return turn?.outcome ?? [];
  }

  async #takeTurn(depth: number, { urgent, spread }: Demand): Promise<Turn> {
    const wasElected = this.#election.isSelf(depth);
    if (!wasElected && !spread) return { outcome: Promise.resolve([]) };
    const replaced = await this.#representative.meetRivals(depth);
    if (wasElected && !this.#election.isSelf(depth)) return { outcome: this.announce(depth, urgent) };

    // Everyone in the zone has to know all of it before the rows that described its parts are withdrawn.
    const missed = spread || replaced.length > 0 ? await this.#waves.spread(depth) : [];
    if (depth === 0) return { outcome: Promise.resolve(this.isStranded() ? [ROOT] : missed) };

    const signed = this.#representative.signIfChanged(depth, replaced);
    if (signed === 'content' || this.#isOvertaken(depth)) this.#above[depth] = undefined;
    if (signed === 'content' && !urgent) detach(this.#context.world.log, this.announce(depth - 1, false));
    else if (signed) this.#follow(depth, this.announce(depth - 1));
    else if (urgent && spread) this.#tryAgain(depth);
    const above = this.#above[depth];
    if (!above || above.missed.length > 0) return { outcome: Promise.resolve(missed) };
    return { outcome: above.uninformed.then((missedAbove) => unionOfMissed(missed, missedAbove)) };
  }

  /** In a large fleet every announcement misses a host that has just died, which is no reason to tell all others again. */
  #tryAgain(depth: number): void {
    const { missed = [ROOT], sinceMs = 0 } = this.#above[depth] ?? {};
    if (missed.length === 0) return;
    const isElsewhere = missed.length < MAX_MISSED && !missed.some((zone) => isWithin(this.#context.self.path, zone));
    this.#follow(depth, isElsewhere ? this.#waves.reach({ missed, sinceMs }) : this.announce(depth - 1));
  }

  #follow(depth: number, attempt: Promise<Missed>): void {
    const uninformed = Promise.all([this.#above[depth]?.uninformed ?? [ROOT], attempt]).then(([before, now]) => {
      // Once everyone has had the row, so has anyone who joins through them.
      above.missed = before.length === 0 ? [] : now;
      return above.missed;
    });
    const above: Announced = { uninformed, missed: [], sinceMs: this.#context.world.clock.now() };
    this.#above[depth] = above;
    detach(this.#context.world.log, uninformed);
  }

  /**
   * Whether an announcement that has missed nobody is older than a part of the fleet, which has returned or has lived
   * apart and may not have the row. One that has missed someone is tried again toward such parts anyway.
   */
  #isOvertaken(depth: number): boolean {
    const above = this.#above[depth];
    if (!above || above.missed.length > 0) return false;
    const isNewer = ({ state, sinceMs }: Entry): boolean => state === 'alive' && sinceMs > above.sinceMs;
    return this.#context.tables.all.slice(0, depth).some(({ entries }) => entries.some(isNewer));
  }
}
