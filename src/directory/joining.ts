import * as v from 'valibot';
import { addressesOf } from '../base/address.js';
import { BoundedMap } from '../base/bounded-map.js';
import { hashOf } from '../base/hash.js';
import { LIMITS } from '../base/limits.js';
import { childToward } from '../base/path.js';
import { throttledLog } from '../base/throttled-log.js';
import { detach, sleep, within } from '../base/time.js';
import type { Log } from '../base/world.js';
import { firstAnswer, promptAnswer } from '../transport/failover.js';
import type { Link } from '../transport/link.js';
import type { Peer, Target } from '../transport/links.js';
import type { Quiet } from '../transport/silence.js';
import { defineMethod } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import { liveHostsIn } from './aggregate.js';
import type { Context } from './context.js';
import { EXCHANGE_TIMEOUT_MS, type Exchange } from './exchange.js';
import { isLarge, MAX_SMALL_ZONE_HOSTS } from './large-zone.js';
import { distinct, knownPeersOf } from './row.js';

const FIRST_RETRY_MS = 250;
const MAX_RETRY_MS = 8000;
/** Join addresses are looked in on for ever, in case one has come back as a fleet of its own. */
const MIN_RECHECK_MS = 15_000;
/** Which keeps the load on a join address at a few calls a second, however large the fleet. */
const RECHECK_MS_PER_HOST = 500;
/** How long the other addresses are waited for, once one has answered. */
const STRAGGLER_MS = 1000;
const NEWCOMER_MS = 10_000;
const MAX_REFERRALS = 8;
const REMEMBERED_PER_TRY = 4;

type Outcome = 'entered' | 'failed' | 'self';

interface Visit {
  readonly link: Link;
  /** Members that share more of this host's path than the one visited. */
  readonly nearer: readonly Peer[];
}

const REFER = defineMethod({
  name: 'refer',
  lane: 'control',
  request: v.null(),
  reply: v.object({
    nearer: shapes.list(v.object({ path: shapes.path, address: shapes.address }), MAX_REFERRALS),
    isPlaced: v.boolean(),
  }),
});

/**
 * Finds this host's place through any member. Each member gives the tables that the two share, and refers the joiner
 * to someone nearer to it, until there is nobody nearer.
 */
export class Joining {
  /** Told when a later try has brought news, with the link that it came by. */
  onReunion: (link: Link) => void = () => {};
  readonly #context: Context;
  readonly #exchange: Exchange;
  readonly #addresses: readonly string[];
  readonly #remembered: () => readonly Peer[];
  /** By child: the first to join through this agent for a zone that has no row yet. */
  readonly #newcomers = new BoundedMap<string, { readonly peer: Peer; readonly atMs: number }>(LIMITS.zoneChildren);
  /** Join addresses that have turned out to be this agent's own, under another name. */
  readonly #ownAddresses = new Set<string>();
  readonly #metEarly: Peer[] = [];
  readonly #fetches = new WeakMap<Link, Promise<unknown>>();
  #hasEntered = false;
  /** An entrance that is still starting itself answers, but has no rows to give. */
  #hasSeenFleet = false;

  constructor(context: Context, exchange: Exchange, addresses: readonly string[], remembered: () => readonly Peer[]) {
    this.#context = context;
    this.#exchange = exchange;
    this.#addresses = addresses.filter((address) => !addressesOf(context.self.address).includes(address));
    this.#remembered = remembered;
    const { tenure, world } = context;
    context.links.serve(REFER, async ({ link: { remote } }) => {
      // The joiner expects this agent's rows. The wait is bounded, as two agents may be joining through each other.
      if (!tenure.isPlaced) await within(world.clock, STRAGGLER_MS, tenure.placed);
      const nearer = remote && this.#referralsFor({ path: remote.member.path, address: remote.address });
      return nearer && { nearer, isPlaced: tenure.isPlaced };
    });
  }

  /** Tries every way in. Returns the join addresses if there were some and nobody answered. */
  async enter(timeoutMs: number): Promise<readonly string[]> {
    const { clock, log } = this.#context.world;
    const attempts = [
      ...this.#addresses.map((address) => this.#keepJoining(address)),
      ...this.#remembered()
        .slice(0, REMEMBERED_PER_TRY)
        .map((peer) => this.#enterThrough(peer, promptAnswer)),
    ];
    const firstIn = new Promise<void>((resolve) => {
      for (const attempt of attempts)
        detach(
          log,
          attempt.then((outcome) => outcome === 'entered' && resolve()),
        );
    });
    const all = Promise.all(attempts);
    await within(clock, timeoutMs, Promise.race([all, firstIn.then(() => within(clock, STRAGGLER_MS, all))]));
    detach(log, this.#keepSeekingRemembered());
    return this.#hasEntered ? [] : this.#othersAddresses();
  }

  /** Whether this agent was told of a fleet, and has never heard from or of anyone in it. */
  get isStranded(): boolean {
    return !this.#hasSeenFleet && this.#othersAddresses().length > 0 && !this.#holdsOthersRows();
  }

  /** Those that this host met when neither had signed a row know nothing of it, nor it of them. */
  async revisit(): Promise<void> {
    const again = async (peer: Peer): Promise<void> => {
      // Only for the wait, until that peer has its place.
      if (this.isStranded) await this.#context.links.to(peer).call(REFER, () => null, { timeoutMs: 2 * STRAGGLER_MS });
      await this.#exchange.gossipWith([peer]);
    };
    await Promise.all(this.#metEarly.splice(0).map(again));
  }

  /** Resolves with the outcome of the first try. */
  #keepJoining(address: string): Promise<Outcome> {
    const { world, tables } = this.#context;
    const log = throttledLog(world.clock, world.log);
    const isAlone = (): boolean => liveHostsIn(tables.root) <= 1;
    const pause = (delayMs: number): Promise<void> => sleep(world.clock, delayMs * (0.5 + world.random() / 2));
    const first = this.#enterThrough({ address }, firstAnswer, log);
    const forever = async (): Promise<void> => {
      for (let outcome = await first, failures = 0; outcome !== 'self'; ) {
        const retryMs = FIRST_RETRY_MS * 2 ** failures;
        if (this.#isFruitless(outcome) && (retryMs <= MAX_RETRY_MS || isAlone())) {
          await pause(Math.min(retryMs, MAX_RETRY_MS));
        } else {
          await pause(MIN_RECHECK_MS);
          await pause(Math.max(0, liveHostsIn(tables.root) * RECHECK_MS_PER_HOST - MIN_RECHECK_MS));
        }
        // Once the agent is in a fleet, a join address that has gone away is not worth a warning.
        outcome = await this.#enterThrough({ address }, firstAnswer, isAlone() ? log : undefined);
        failures = this.#isFruitless(outcome) ? failures + 1 : 0;
      }
    };
    detach(world.log, forever());
    return first;
  }

  /** Looks for remembered peers in parts of the tree of which the tables hold nothing at all. */
  async #keepSeekingRemembered(): Promise<void> {
    const { world, tables } = this.#context;
    for (let turn = 0; ; turn++) {
      await sleep(world.clock, Math.min(FIRST_RETRY_MS * 2 ** turn, MIN_RECHECK_MS));
      const lost = this.#remembered().filter(({ path }) => {
        const table = tables.sharedWith(path).at(-1);
        return table?.entriesFor(childToward(table.zone, path)).every(({ state }) => state === 'gone');
      });
      const peer = lost[turn % lost.length];
      if (peer) await this.#enterThrough(peer, promptAnswer);
    }
  }

  async #enterThrough(entrance: Target, answerOf: typeof firstAnswer, log?: Log): Promise<Outcome> {
    const { links, tables, instance } = this.#context;
    const liveRows = (): number => tables.all.reduce((sum, table) => sum + table.liveRows.length, 0);
    const liveRowsBefore = liveRows();
    const link = links.to(entrance);
    let visit = await answerOf(links, [entrance], (next, onQuiet) => this.#visit(next, onQuiet));
    if (!visit) {
      if (links.isStopped) return 'failed';
      log?.(
        'warn',
        `cannot join through ${entrance.address}: ${link.closure?.detail ?? 'no answer'}; will keep trying`,
      );
      return 'failed';
    }
    if (visit.link.remote?.instance === instance) {
      this.#ownAddresses.add(entrance.address);
      return 'self';
    }
    for (let step = 0; step < LIMITS.pathLevels && visit.nearer.length > 0; step++) {
      const next: Visit | undefined = await promptAnswer(links, visit.nearer, (to, onQuiet) =>
        this.#visit(to, onQuiet),
      );
      if (!next) break;
      visit = next;
    }
    if (this.#context.tenure.isPlaced && liveRows() > liveRowsBefore) this.onReunion(visit.link);
    this.#hasEntered = true;
    this.#hasSeenFleet ||= this.#holdsOthersRows();
    return 'entered';
  }

  async #visit(link: Link, onQuiet: (level: Quiet) => void): Promise<Visit | undefined> {
    const { links, tables, world } = this.#context;
    // Whoever a large fleet joins through would otherwise have a link from each of its hosts.
    world.clock.after(NEWCOMER_MS, () => liveHostsIn(tables.root) > MAX_SMALL_ZONE_HOSTS && links.release(link));
    // An agent that has its place needs no directions: the representatives of its zones will meet their rivals.
    if (this.#context.tenure.isPlaced) return (await this.#exchange.gossip(link, onQuiet)) && { link, nearer: [] };
    const referral = await link.call(REFER, () => null, { timeoutMs: EXCHANGE_TIMEOUT_MS, onQuiet });
    if (!referral || !(await this.#fetchTables(link, onQuiet)) || !link.remote) return undefined;
    if (!referral.body.isPlaced && !this.#context.tenure.isPlaced) {
      this.#metEarly.push({ path: link.remote.member.path, address: link.remote.address });
    }
    return { link, nearer: referral.body.nearer };
  }

  /** The ways in through several addresses meet at one member, who would otherwise send its tables once for each. */
  async #fetchTables(link: Link, onQuiet: (level: Quiet) => void): Promise<Link | undefined> {
    const earlier = this.#fetches.get(link);
    if (earlier) await within(this.#context.world.clock, STRAGGLER_MS, earlier);
    const fetch = this.#exchange.gossip(link, onQuiet);
    this.#fetches.set(link, fetch);
    return fetch;
  }

  #isFruitless(outcome: Outcome): boolean {
    return outcome === 'failed' || this.isStranded;
  }

  #holdsOthersRows(): boolean {
    const { tables } = this.#context;
    return tables.all.some(({ entries }) => entries.some(({ row }) => row.signer.path !== tables.path));
  }

  #othersAddresses(): string[] {
    return this.#addresses.filter((address) => !this.#ownAddresses.has(address));
  }

  #referralsFor(joiner: Peer): Peer[] {
    const { tables, world } = this.#context;
    const table = tables.sharedWith(joiner.path).at(-1) ?? tables.root;
    const child = childToward(table.zone, joiner.path);
    if (child === joiner.path) return [];
    const rows = table.liveRows.filter(({ path }) => path === child);
    const others = distinct(rows.flatMap(knownPeersOf)).filter(({ path }) => path !== joiner.path);
    // A large zone's members share its joiners. Those of one part go to the same one, in case they are founding it.
    const isShared = rows.some((row) => row.kind === 'zone' && isLarge(row));
    const start = isShared ? hashOf(childToward(child, joiner.path)) % others.length : 0;
    if (others.length > 0) return [...others.slice(start), ...others.slice(0, start)].slice(0, MAX_REFERRALS);
    // Hosts that start together would otherwise each found the zone, and then all have to meet.
    const first = this.#newcomers.get(child);
    if (first && first.peer.path !== joiner.path && world.clock.now() - first.atMs < NEWCOMER_MS) return [first.peer];
    this.#newcomers.set(child, { peer: joiner, atMs: world.clock.now() });
    return [];
  }
}
