import { createHash } from 'node:crypto';
import * as v from 'valibot';
import { BoundedMap } from '../base/bounded-map.js';
import { SelectCastError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { isWithin, parentOf, ROOT } from '../base/path.js';
import type { Deadline } from '../base/time.js';
import { asChild, leadingRows } from '../directory/aggregate.js';
import { compileLiveQuery, type LiveQuery, type QueryState } from '../sql/query/index.js';
import type { Received } from '../transport/link.js';
import { defineMethod, type Method } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import type { CastContext } from './context.js';
import { descend, STEP, takeStep } from './descent.js';
import type { Plan, PlannedHop } from './planner.js';
import { EVERYONE } from './selector.js';
import { EMPTY_TALLY, mergeTallies, staysWithin } from './tally.js';

const FINGERPRINT_MODULUS = 2 ** 48;
/** So that both lists fit in a frame beside the largest state. Past it, the zone is named in their place. */
const MAX_LIST_BYTES = 256 * 1024;

const REQUEST = v.object({ ...STEP, sql: shapes.text(LIMITS.sqlBytes), zone: shapes.path });
type Request = v.InferOutput<typeof REQUEST>;

/** A query's result over part of the fleet. */
export interface Part<State = QueryState> {
  readonly state: State;
  /** How many hosts it has rows of, and the sum of the hashes of their paths. */
  readonly hosts: number;
  readonly fingerprint: number;
  readonly unreachable: readonly string[];
  readonly absent: readonly string[];
}

const PATHS = shapes.list(shapes.path, LIMITS.receiptEntries);

// Not signed: any member may query, and the link shows that the caller is one.
const QUERY: Method<Request, Part<unknown>> = defineMethod({
  name: 'query',
  lane: 'control',
  hasBulkyReply: true,
  request: REQUEST,
  reply: v.object({
    state: v.unknown(),
    hosts: v.pipe(shapes.natural, v.maxValue(2 ** 32)),
    fingerprint: v.pipe(shapes.natural, v.maxValue(FINGERPRINT_MODULUS)),
    unreachable: PATHS,
    absent: PATHS,
  }),
});

const compiled = new BoundedMap<string, LiveQuery>(64);

/** Throws a SqlError. */
export function liveQueryOf(sql: string): LiveQuery {
  return compiled.obtain(sql, () => compileLiveQuery(sql));
}

/** Ad hoc queries: pruned on the way down, and merged on the way up. Nothing is remembered, so a retry is harmless. */
export class LiveQueries {
  readonly #context: CastContext;
  readonly #fingerprint: number;

  constructor(context: CastContext) {
    const { links, self } = context.directory.context;
    this.#context = context;
    this.#fingerprint = createHash('sha256').update(self.path).digest().readUIntBE(0, 6);
    links.serve(QUERY, (call) => this.#serve(call));
  }

  async run(query: LiveQuery, zone: string, deadline: Deadline): Promise<Part> {
    if (query.source === 'hosts') return (await this.#cover(ROOT, query, zone, deadline)) ?? lacking(query, ROOT);
    const { browser, context } = this.#context.directory;
    const { table } = await browser.find(zone, deadline);
    const rows = leadingRows(table);
    const failed = table.entries.filter(({ state }) => state === 'failed').map(({ row }) => row.path);
    const absent = [...new Set(failed)].filter((path) => !rows.some((row) => row.path === path));
    const states = rows.map((row) => query.lift(asChild(row, context.world.clock.now())));
    return { ...nothing(query), absent, state: query.merge(states.filter((state) => state !== undefined)) };
  }

  #serve(call: Received<Request>): Promise<Part> | undefined {
    const { path, sql, zone } = call.body;
    const deadline = takeStep(this.#context.directory, call);
    try {
      return deadline && this.#cover(path, liveQueryOf(sql), zone, deadline);
    } catch (error) {
      if (error instanceof SelectCastError) return undefined;
      throw error;
    }
  }

  #cover(path: string, query: LiveQuery, zone: string, deadline: Deadline): Promise<Part> | undefined {
    const plan = this.#context.routing.toAsk(path, { ...EVERYONE, where: query.where, zone });
    if (!plan) return undefined;
    const asked = plan.hops.map(async (hop) => ({ path: hop.path, part: await this.#ask(hop, query, zone, deadline) }));
    const own = this.#ownPart(query, zone, plan);
    return Promise.all(asked).then((answers) => {
      const byPath = new Map<string, Part[]>();
      for (const { path: child, part } of answers) byPath.set(child, [...(byPath.get(child) ?? []), part]);
      return shortened(this.#climb(path, query, own, byPath), path);
    });
  }

  /** Merges level by level, from this host up to `top`, because a zone of its own may have answered for itself too. */
  #climb(top: string, query: LiveQuery, own: Part, byPath: ReadonlyMap<string, readonly Part[]>): Part {
    let part = own;
    for (let child = this.#context.directory.context.self.path; child !== top; child = parentOf(child)) {
      const parts = [oneOf([part, ...(byPath.get(child) ?? [])], child)];
      for (const [path, rivals] of byPath) {
        if (path !== child && parentOf(path) === parentOf(child)) parts.push(oneOf(rivals, path));
      }
      part = {
        ...gapsOf(parts),
        state: query.merge(parts.map(({ state }) => state)),
        hosts: Math.min(
          parts.reduce((sum, { hosts }) => sum + hosts, 0),
          2 ** 32,
        ),
        fingerprint: parts.reduce((sum, { fingerprint }) => (sum + fingerprint) % FINGERPRINT_MODULUS, 0),
      };
    }
    return part;
  }

  #ownPart(query: LiveQuery, zone: string, { absent }: Plan): Part {
    const { own, context } = this.#context.directory;
    const state = isWithin(context.self.path, zone) ? query.lift(own.currentAttributes()) : undefined;
    if (state === undefined) return { ...nothing(query), absent };
    return { state, hosts: 1, fingerprint: this.#fingerprint, unreachable: [], absent };
  }

  async #ask(hop: PlannedHop, query: LiveQuery, zone: string, deadline: Deadline): Promise<Part> {
    const part = await descend(this.#context.directory, hop, {
      method: QUERY,
      deadline,
      bytes: query.text.length,
      fields: () => ({ sql: query.text, zone }),
      accept: ({ body }): Part | undefined => {
        const { unreachable, absent } = body;
        const state = query.decode(body.state);
        return state !== undefined && staysWithin({ ...EMPTY_TALLY, unreachable, absent }, hop.path)
          ? { ...body, state }
          : undefined;
      },
    });
    return part ?? lacking(query, hop.path);
  }
}

function nothing(query: LiveQuery): Part {
  return { state: query.merge([]), hosts: 0, fingerprint: 0, unreachable: [], absent: [] };
}

function lacking(query: LiveQuery, path: string): Part {
  return { ...nothing(query), unreachable: [path] };
}

/**
 * A zone with several rows has answered once for each. The answers may overlap, and aggregates cannot be taken apart,
 * so only the largest counts; and unless the others are over the same hosts, the zone is not complete.
 */
function oneOf(rivals: readonly Part[], path: string): Part {
  const largest = rivals.reduce((a, b) => (b.hosts > a.hosts ? b : a));
  if (rivals.length === 1) return largest;
  const agree = rivals.every(({ hosts, fingerprint }) => hosts === 0 || fingerprint === largest.fingerprint);
  const { unreachable, absent } = gapsOf(rivals);
  if (!agree) return { ...largest, unreachable: [path] };
  // One that counts nobody may take a host for failed that another has just heard from.
  const isSameView = rivals.every(({ hosts }) => hosts === largest.hosts);
  return { ...largest, unreachable, absent: isSameView ? absent : largest.absent };
}

function gapsOf(parts: readonly Part[]): Pick<Part, 'unreachable' | 'absent'> {
  const { unreachable, absent } = mergeTallies(
    parts.map((part) => ({ ...EMPTY_TALLY, unreachable: part.unreachable, absent: part.absent })),
  );
  return { unreachable, absent };
}

function shortened(part: Part, zone: string): Part {
  const fitting = (paths: readonly string[]): readonly string[] =>
    paths.length < LIMITS.receiptEntries && paths.join().length <= MAX_LIST_BYTES ? paths : [zone];
  return { ...part, unreachable: fitting(part.unreachable), absent: fitting(part.absent) };
}
