import { setTimeout as sleep } from 'node:timers/promises';
import type { Agent, Aggregation, CallOptions, ZoneTable } from '../agent/api.js';
import { toJson } from '../api/json.js';
import { messageOf } from '../base/errors.js';
import { ROOT } from '../base/path.js';
import type { Feed } from './feed.js';
import { History } from './history.js';
import type { FleetEvent, Reading } from './protocol.js';
import { fingerprintOf, survey } from './survey.js';

// The budget of table reads, by the tick: while the fleet is changing, and while it seems not to be.
const BUSY_READS = 40;
const IDLE_READS = 1;
const IDLE_TICKS = 5;
/** Zones other than the root whose aggregations are read, every `IDLE_TICKS`. */
const MAX_SAMPLED_ZONES = 8;

type ZoneValues = Pick<ZoneTable, 'path' | 'attributes'>;

export interface WatcherOptions {
  readonly agent: () => Promise<Agent>;
  readonly allowSend: boolean;
  readonly tickMs: number;
  readonly call: CallOptions;
}

/** Follows the fleet once for all pages. While none is watching, it reads only what the agent already holds. */
export class Watcher {
  readonly #options: WatcherOptions;
  readonly #feeds = new Set<Feed<FleetEvent>>();
  readonly #history = new History();
  #tick = 0;
  #latest: FleetEvent | undefined;
  #tree: FleetEvent | undefined;
  #surveyed: { tick: number; reads: number; fingerprint: string } | undefined;
  #isSurveying = false;
  /** What the last look found, unless the agent is away. */
  #seen: { agent: Agent; fingerprint: string } | undefined;

  constructor(options: WatcherOptions) {
    this.#options = options;
  }

  add(feed: Feed<FleetEvent>): void {
    feed.send({ type: 'hello', allowSend: this.#options.allowSend, history: [...this.#history.series] });
    for (const event of [this.#latest, this.#tree]) if (event) feed.send(event);
    this.#feeds.add(feed);
    void feed.ended.then(() => this.#feeds.delete(feed));
    this.#surveyIfDue();
  }

  async run(signal: AbortSignal): Promise<void> {
    for (; !signal.aborted; this.#tick++) {
      this.#latest = await this.#look().catch((error: unknown): FleetEvent => {
        this.#seen = this.#surveyed = undefined;
        return { type: 'away', reason: messageOf(error) };
      });
      this.#tell(this.#latest);
      await sleep(this.#options.tickMs, undefined, { signal }).catch(() => {});
    }
  }

  async #look(): Promise<FleetEvent> {
    const { call } = this.#options;
    const agent = await this.#options.agent();
    const [{ hosts, stranded, rejected }, root, aggregations] = await Promise.all([
      agent.status(call),
      agent.zone(ROOT, call),
      agent.aggregations(call),
    ]);
    this.#seen = { agent, fingerprint: fingerprintOf(root) };
    this.#surveyIfDue();

    const tables = [root, ...(await this.#otherTables(agent, aggregations))];
    const readings = aggregations.map((aggregation) => readingOf(aggregation, tables));
    const atMs = Date.now();
    this.#history.record(atMs, readings);
    return { type: 'pulse', atMs, agent: agent.path, hosts, stranded, rejected, readings };
  }

  /** A zone that cannot be read comes back empty, or pages would go on showing its last values. */
  async #otherTables(agent: Agent, aggregations: readonly Aggregation[]): Promise<ZoneValues[]> {
    if (this.#feeds.size === 0 || this.#tick % IDLE_TICKS !== 0) return [];
    const zones = new Set(aggregations.map(({ zone }) => zone).filter((zone) => zone !== ROOT));
    return Promise.all(
      [...zones].map((path, at) => {
        const empty = { path, attributes: {} };
        return at < MAX_SAMPLED_ZONES ? agent.zone(path, this.#options.call).catch(() => empty) : empty;
      }),
    );
  }

  #surveyIfDue(): void {
    const seen = this.#seen;
    if (seen && this.#isSurveyDue(seen.fingerprint)) void this.#survey(seen.agent, seen.fingerprint);
  }

  /** The fingerprint misses a few changes, such as a forgotten host, so the tree is also read now and then. */
  #isSurveyDue(fingerprint: string): boolean {
    if (this.#feeds.size === 0 || this.#isSurveying) return false;
    if (!this.#surveyed) return true;
    const ticks = this.#tick - this.#surveyed.tick;
    const { reads } = this.#surveyed;
    if (fingerprint !== this.#surveyed.fingerprint) return ticks >= reads / BUSY_READS;
    return ticks >= Math.max(IDLE_TICKS, reads / IDLE_READS);
  }

  async #survey(agent: Agent, fingerprint: string): Promise<void> {
    this.#isSurveying = true;
    try {
      const { root, reads } = await survey(agent, this.#options.call);
      this.#surveyed = { tick: this.#tick, reads, fingerprint };
      const tree: FleetEvent = { type: 'tree', root };
      if (toJson(tree) !== toJson(this.#tree)) this.#tell(tree);
      this.#tree = tree;
    } catch {
      // The next look tells the pages if the agent is gone. A failed survey is paid for like any other.
      this.#surveyed = { tick: this.#tick, reads: this.#surveyed?.reads ?? 0, fingerprint: '' };
    } finally {
      this.#isSurveying = false;
    }
  }

  #tell(event: FleetEvent): void {
    for (const feed of this.#feeds) feed.send(event);
  }
}

function readingOf({ name, zone, sql, outputs, installed_by }: Aggregation, tables: readonly ZoneValues[]): Reading {
  const table = tables.find(({ path }) => path === zone);
  const attributes = new Map(Object.entries(table?.attributes ?? {}));
  const values = table ? outputs.map((output) => [output, attributes.get(output) ?? null]) : [];
  return { name, zone, sql, isBuiltIn: installed_by === null, values: Object.fromEntries(values) };
}
