import * as v from 'valibot';
import { isWithin, overlaps, parentOf } from '../base/path.js';
import { Deadline } from '../base/time.js';
import { promptAnswer } from '../transport/failover.js';
import type { Received } from '../transport/link.js';
import type { Peer } from '../transport/links.js';
import type { Shape } from '../wire/codec.js';
import { defineMethod, type Method } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import { type Context, MAX_MISSED, type Missed, unionOfMissed } from './context.js';
import type { Election } from './election.js';
import { type Exchange, UPDATE, type Update } from './exchange.js';
import { ageMsOf, type Row } from './records.js';
import { routersOf } from './row.js';

/** Only a backstop: a silent peer is given up much sooner. */
const WAVE_BUDGET_MS = 15_000;
const MAX_PASSES = 8;

export interface Echo {
  readonly update: Update;
  readonly missed: Missed;
}

export const ECHO: Shape<Echo> = v.object({ update: UPDATE, missed: shapes.list(shapes.path, MAX_MISSED) });

/** What an earlier wave has left to do. */
export interface Leftover {
  readonly missed: Missed;
  /** Whoever has turned up since may have had its tables from a host that was missed. */
  readonly sinceMs: number;
}

interface Errand {
  readonly settle: boolean;
  /** Undefined if the wave is for everyone. */
  readonly only?: Leftover | undefined;
}

const WAVE = defineMethod({
  name: 'wave',
  lane: 'control',
  request: v.object({
    update: UPDATE,
    path: shapes.path,
    rowAgeMs: shapes.natural,
    budgetMs: shapes.budgetMs,
    settle: v.optional(v.boolean(), false),
    only: v.optional(v.object({ missed: shapes.list(shapes.path, MAX_MISSED), ageMs: shapes.natural })),
  }),
  reply: ECHO,
});

/**
 * Pushes what this agent knows down the tree to everyone in a zone, and brings back what they know. Of two waves
 * that cross, at least one therefore learns of the other, which is what lets hosts join and change at the same time.
 */
export class Waves {
  /** Resolves when this agent has told the fleet whatever follows, for its own row, from what a wave has brought. */
  onSettle: () => Promise<unknown> = async () => {};
  readonly #context: Context;
  readonly #exchange: Exchange;
  readonly #election: Election;

  constructor(context: Context, exchange: Exchange, election: Election) {
    this.#context = context;
    this.#exchange = exchange;
    this.#election = election;
    context.links.serve(WAVE, (call) =>
      this.serve(call, () => {
        const { path, rowAgeMs, budgetMs, settle, only } = call.body;
        if (path === context.self.path) return settle ? this.#settleSelf() : [];
        const depth = context.tables.depthOf(path);
        if (depth < 0 || !context.tenure.answersFor(rowAgeMs)) return undefined;
        const deadline = new Deadline(context.world.clock, budgetMs);
        if (settle) return this.#settle(depth, deadline);
        const leftover = only && { missed: only.missed, sinceMs: context.world.clock.now() - only.ageMs };
        return this.#cover(depth, deadline, { settle, only: leftover });
      }),
    );
  }

  /** Covers the zone at `depth` on this agent's path. */
  spread(depth: number): Promise<Missed> {
    return this.#cover(depth, new Deadline(this.#context.world.clock, WAVE_BUDGET_MS), { settle: false });
  }

  /** Covers those that were missed, the routers on the way to them, and the newcomers that those routers know of. */
  reach({ missed, sinceMs }: Leftover): Promise<Missed> {
    // An age does not grow while it travels.
    const only = { missed, sinceMs: sinceMs - WAVE_BUDGET_MS };
    return this.#cover(0, new Deadline(this.#context.world.clock, WAVE_BUDGET_MS), { settle: false, only });
  }

  /** Covers the fleet, and waits for every host's `onSettle`. Never within a barrier's turn, which those wait for. */
  settle(deadline: Deadline): Promise<Missed> {
    return this.#settle(0, deadline);
  }

  /** Calls the first of `peers` that answers, who learns this agent's tables before its work, and teaches its own after. */
  async call<Fields>(
    peers: readonly Peer[],
    method: Method<Fields & { update: Update }, Echo>,
    fields: Fields,
    timeoutMs: number,
  ): Promise<Missed | undefined> {
    const echo = await promptAnswer(this.#context.links, peers, (link, onQuiet) =>
      this.#exchange.trade(link, method, fields, { timeoutMs, onQuiet }),
    );
    return echo?.missed;
  }

  /** The other end of `call`. */
  async serve(
    call: Received<{ update: Update }>,
    work: () => Missed | undefined | Promise<Missed | undefined>,
  ): Promise<Echo | undefined> {
    if (!(await this.#exchange.catchUp(call.body.update, call))) return undefined;
    const missed = await work();
    return missed && { update: this.#exchange.updateFor(call.link), missed };
  }

  async #settle(depth: number, deadline: Deadline): Promise<Missed> {
    return unionOfMissed(...(await Promise.all([this.#cover(depth, deadline, { settle: true }), this.#settleSelf()])));
  }

  async #settleSelf(): Promise<Missed> {
    // Whoever that has missed is missed by the wave too, and is named there.
    await this.onSettle();
    return [];
  }

  async #cover(depth: number, deadline: Deadline, errand: Errand): Promise<Missed> {
    const keyOf = (row: Row): string => `${row.path} ${row.signer.path} ${row.version[1]}`;
    const { only } = errand;
    const wanted = (): Row[] => this.#rowsBelow(depth).filter((row) => !only || this.#leftIn(row, only).length > 0);
    const visits = new Map<string, Missed>();
    // An echo may bring word of children that were not known when the wave set out.
    for (let pass = 0; pass < MAX_PASSES; pass++) {
      const rows = wanted().filter((row) => !visits.has(keyOf(row)));
      if (rows.length === 0) break;
      await Promise.all(rows.map(async (row) => visits.set(keyOf(row), await this.#visit(row, deadline, errand))));
    }
    // A row that has since been replaced, or whose host has left, was not missed.
    return unionOfMissed(...wanted().map((row) => visits.get(keyOf(row)) ?? [row.path]));
  }

  /** The sender fans out at every level of its own path (SelectCast §2.4). */
  #rowsBelow(depth: number): Row[] {
    const { tables } = this.#context;
    return tables.all.flatMap((table, at) => {
      if (at < depth) return [];
      const siblings = table.liveRows.filter(({ path }) => path !== tables.ownChild(at));
      return at > depth ? [...siblings, ...this.#election.strangerRows(at)] : siblings;
    });
  }

  #leftIn(row: Row, { missed, sinceMs }: Leftover): Missed {
    const entry = this.#context.tables.of(parentOf(row.path))?.entry(row.path, row.signer.path);
    return entry && entry.sinceMs < sinceMs ? missed.filter((path) => overlaps(path, row.path)) : [row.path];
  }

  async #visit(row: Row, deadline: Deadline, { settle, only }: Errand): Promise<Missed> {
    const { self, world } = this.#context;
    const routers = routersOf(row).filter(({ path }) => path !== self.path);
    const fields = { path: row.path, rowAgeMs: ageMsOf(row, world.clock.now()), budgetMs: deadline.nextHopMs, settle };
    const part = only && {
      only: { missed: this.#leftIn(row, only), ageMs: Math.ceil(world.clock.now() - only.sinceMs) },
    };
    const missed = await this.call(routers, WAVE, { ...fields, ...part }, deadline.remainingMs);
    return missed?.filter((path) => isWithin(path, row.path)) ?? [row.path];
  }
}
