import { BoundedMap } from '../base/bounded-map.js';
import { SelectCastError } from '../base/errors.js';
import type { Directory } from '../directory/directory.js';
import type { Row } from '../directory/records.js';
import { routersOf } from '../directory/row.js';
import type { Hop } from '../transport/transport.js';
import { type Audience, Selector } from './selector.js';

const MAX_PLANS = 16_384;
/** A plan for a longer audience is not kept. */
const MAX_KEY_LENGTH = 1024;
/** Rows expire, so no plan is good for ever. One that depends on uptime is good within that bound's slack. */
const PLAN_MS = 10_000;
const UPTIME_PLAN_MS = 500;

export interface PlannedHop extends Hop {
  /** What the hop was chosen by. */
  readonly row: Row;
}

/** What one agent does with a message, for one zone. */
export interface Plan {
  readonly selector: Selector;
  readonly hops: readonly PlannedHop[];
  readonly absent: readonly string[];
  readonly skipped: readonly string[];
}

/** The forwarding rule of SelectCast's Figure 3, with its verdicts cached until a table changes (§2.6). */
export class Routing {
  readonly #directory: Directory;
  readonly #plans = new BoundedMap<string, Plan & { readonly goodUntilMs: number }>(MAX_PLANS);

  constructor(directory: Directory) {
    this.#directory = directory;
    directory.context.tables.onChange(() => this.#plans.clear());
  }

  /** For a message that starts here. `countAbsent` is for one that wants a receipt. Throws a SqlError. */
  fromHere(audience: Audience, countAbsent: boolean): Plan {
    return this.#plan(0, audience, countAbsent);
  }

  /** For a message that has arrived. Undefined if `path` is not this host or a zone of it, or the SQL is beyond it. */
  toCover(path: string, audience: Audience, countAbsent: boolean): Plan | undefined {
    const { tables } = this.#directory.context;
    const depth = path === tables.path ? tables.all.length : tables.depthOf(path);
    try {
      return depth < 0 ? undefined : this.#plan(depth, audience, countAbsent);
    } catch (error) {
      if (error instanceof SelectCastError) return undefined;
      throw error;
    }
  }

  #plan(depth: number, audience: Audience, countAbsent: boolean): Plan {
    const nowMs = this.#directory.context.world.clock.now();
    const key = JSON.stringify([depth, countAbsent, audience.topic, audience.zone, audience.to, audience.where]);
    const known = this.#plans.get(key);
    if (known && nowMs < known.goodUntilMs) return known;

    const plan = this.#draw(depth, new Selector(audience), countAbsent, nowMs);
    const goodUntilMs = nowMs + (plan.selector.predicate?.names.has('uptime') ? UPTIME_PLAN_MS : PLAN_MS);
    if (key.length <= MAX_KEY_LENGTH) this.#plans.set(key, { ...plan, goodUntilMs });
    return plan;
  }

  /** The agent serves its own child itself, and so fans out at every level from `depth` down (§2.4). */
  #draw(depth: number, selector: Selector, countAbsent: boolean, nowMs: number): Plan {
    const { context, election } = this.#directory;
    const { tables, self } = context;
    const live: Row[] = [];
    const failed: Row[] = [];
    for (let at = depth; at <= tables.leafDepth; at++) {
      const ownChild = tables.ownChild(at);
      for (const { row, state } of tables.at(at).entries) {
        if (row.path !== ownChild && state !== 'gone') (state === 'alive' ? live : failed).push(row);
      }
      if (at === depth) continue;
      live.push(...election.strangerRows(at));
      failed.push(...election.lostRows(at));
    }

    const wanted = new Set(live.filter((row) => selector.mayWant(row, nowMs, countAbsent)));
    const entered = new Set([...wanted].map(({ path }) => path));
    return {
      selector,
      hops: [...wanted].map((row) => ({
        row,
        path: row.path,
        routers: routersOf(row).filter(({ path }) => path !== self.path),
      })),
      absent: countAbsent ? failed.filter((row) => selector.wouldHaveWanted(row, nowMs)).map(({ path }) => path) : [],
      skipped: live.filter(({ kind, path }) => kind === 'zone' && !entered.has(path)).map(({ path }) => path),
    };
  }
}
