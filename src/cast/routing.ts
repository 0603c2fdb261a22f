import { BoundedMap } from '../base/bounded-map.js';
import { SelectCastError } from '../base/errors.js';
import { hashOf } from '../base/hash.js';
import type { Directory } from '../directory/directory.js';
import type { Row } from '../directory/records.js';
import { compileInterest } from '../sql/index.js';
import { type Batch, wantsReceipt } from '../transport/batch.js';
import { Contents } from './contents.js';
import { type Draft, drawPlan, type Plan, type PlannedHop } from './planner.js';
import { type Audience, EVERYONE, Selector } from './selector.js';

const MAX_PLANS = 16_384;
/** Of all plans together. */
const MAX_PLANNED_ROWS = 262_144;
/** A plan for a longer audience is not kept. */
const MAX_KEY_LENGTH = 1024;
/** Rows expire, so no plan is good for ever. One that depends on uptime is good within that bound's slack. */
const PLAN_MS = 10_000;
const UPTIME_PLAN_MS = 500;

/** A plan for one batch. */
export interface Route extends Plan {
  readonly contents: Contents;
  /** Of a published batch: the children that take its topic, and none of its messages. */
  readonly filtered: readonly PlannedHop[];
}

type Interest = ReturnType<typeof compileInterest>;

const interests = new WeakMap<Row, Interest>();

/** Where messages go from here. Verdicts on attributes are cached until a table changes (SelectCast §2.6). */
export class Routing {
  readonly #directory: Directory;
  readonly #drafts = new BoundedMap<string, Draft & { readonly goodUntilMs: number }>(MAX_PLANS);
  #plannedRows = 0;

  constructor(directory: Directory) {
    this.#directory = directory;
    directory.context.tables.onChange(() => this.#forgetPlans());
  }

  /** For a batch that starts here. Throws a SqlError. */
  fromHere(batch: Batch): Route {
    return this.#route(0, batch);
  }

  /** For a batch that has arrived. Undefined if `path` is not this host or a zone of it, or the SQL is beyond it. */
  toCover(path: string, batch: Batch): Route | undefined {
    return this.#at(path, (depth) => this.#route(depth, batch));
  }

  /** As `toCover`, for a question that carries no message. */
  toAsk(path: string, audience: Audience): Plan | undefined {
    return this.#at(path, (depth) => this.#draft(depth, audience, true));
  }

  /** As `toCover`, for a question to the hosts that have one of `entries` in their Bloom filter. */
  toFind(path: string, entries: readonly string[]): Plan | undefined {
    const selector = Selector.ofEntries(entries, this.#directory.context.catalog);
    return this.#at(path, (depth) =>
      drawPlan(this.#directory, { depth, selector, routerSet: null, countAbsent: true }),
    );
  }

  /** Whether any other host, live or failed, may subscribe to the topic. */
  isTakenElsewhere(topic: string | null): boolean {
    const { hops, absent } = this.#draft(0, { ...EVERYONE, topic }, true);
    return hops.length + absent.length > 0;
  }

  #at<T>(path: string, plan: (depth: number) => T): T | undefined {
    const { tables } = this.#directory.context;
    const depth = path === tables.path ? tables.all.length : tables.depthOf(path);
    try {
      return depth < 0 ? undefined : plan(depth);
    } catch (error) {
      if (error instanceof SelectCastError) return undefined;
      throw error;
    }
  }

  #route(depth: number, batch: Batch): Route {
    const { header, origin } = batch;
    const contents = new Contents(batch);
    const countAbsent = wantsReceipt(header) || header.place?.isClosed === true;
    const draft = this.#draft(depth, header, countAbsent, contents);
    const plan = draft.choosy.length > 0 && !contents.isUnknown && batch.count > 0 ? narrowed(draft, contents) : draft;
    // A message with no topic is in no stream. It takes the first router, to which a link is kept warm.
    if (header.topic === null) return routeOf(plan, plan.hops, [], contents);
    const hops = batch.count > 0 ? plan.hops : [];
    const byTopic =
      header.place && header.where !== null ? this.#draft(depth, { ...header, where: null }, countAbsent) : draft;
    const filtered = header.place ? without(byTopic.hops, hops) : [];
    // A logged stream keeps to each zone's first log server, which is where readers look for it.
    const stream = `${origin.path} ${header.topic}`;
    const spreadAll = (all: readonly PlannedHop[]): PlannedHop[] =>
      all.map((hop) => (header.place?.log ? hop : spread(hop, stream)));
    return routeOf(plan, spreadAll(hops), spreadAll(filtered), contents);
  }

  #draft(depth: number, audience: Audience, countAbsent: boolean, contents?: Contents): Draft {
    const { world, catalog } = this.#directory.context;
    const nowMs = world.clock.now();
    const { topic, zone, to, where, zoneWhere, filter, routers } = audience;
    const key = JSON.stringify([depth, countAbsent, topic, zone, to, where, zoneWhere, filter, routers]);
    const known = this.#drafts.get(key);
    if (known && nowMs < known.goodUntilMs) return known;

    const selector = new Selector(audience, catalog, contents && (() => contents.asAttributes()));
    const draft = drawPlan(this.#directory, { depth, selector, routerSet: routers, countAbsent });
    const goodUntilMs = nowMs + (selector.names.has('uptime') ? UPTIME_PLAN_MS : PLAN_MS);
    if (key.length > MAX_KEY_LENGTH || selector.names.has('this')) return draft;
    if (this.#plannedRows > MAX_PLANNED_ROWS) this.#forgetPlans();
    this.#plannedRows += draft.hops.length + draft.absent.length + draft.skipped.length;
    this.#drafts.set(key, { goodUntilMs, ...draft });
    return draft;
  }

  #forgetPlans(): void {
    this.#drafts.clear();
    this.#plannedRows = 0;
  }
}

/** Spelt out, because spreading an object is slow enough to show in the latency of a message. */
function routeOf(plan: Plan, hops: Route['hops'], filtered: Route['filtered'], contents: Contents): Route {
  const { selector, absent, skipped, reachesSelf } = plan;
  return { selector, absent, skipped, reachesSelf, hops, filtered, contents };
}

/** Leaves out the children in which no content subscription takes any message of the batch (§2.5). */
function narrowed(draft: Draft, contents: Contents): Plan {
  const bored = new Set(draft.choosy.filter((row) => !mayWantAny(row, contents)));
  const hops = draft.hops.filter(({ row }) => !bored.has(row));
  const left = draft.hops.filter(({ row }) => row.kind === 'zone' && !hops.some(({ path }) => path === row.path));
  const boredHosts = new Set([...bored].flatMap(({ kind, path }) => (kind === 'host' ? path : [])));
  return {
    ...draft,
    hops,
    absent: draft.absent.filter((path) => !boredHosts.has(path)),
    skipped: [...draft.skipped, ...left.map(({ path }) => path)],
  };
}

function without(all: readonly PlannedHop[], taken: readonly PlannedHop[]): readonly PlannedHop[] {
  if (all === taken) return [];
  const paths = new Set(taken.map(({ path }) => path));
  return all.filter(({ path }) => !paths.has(path));
}

function mayWantAny(row: Row, contents: Contents): boolean {
  const text = row.attributes.get('interest');
  if (typeof text !== 'string') return true;
  const interest = interests.get(row) ?? compileInterest(text);
  interests.set(row, interest);
  return contents.all.some((content) => interest.mayWant(content));
}

/** Each stream starts at a router of its own among those elected, and stays with it (§5.2). */
function spread(hop: PlannedHop, stream: string): PlannedHop {
  if (hop.elected < 2) return hop;
  const first = hashOf(`${stream} ${hop.path}`) % hop.elected;
  if (first === 0) return hop;
  const { routers, elected } = hop;
  return { ...hop, routers: [...routers.slice(first, elected), ...routers.slice(0, first), ...routers.slice(elected)] };
}
