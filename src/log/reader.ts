import * as v from 'valibot';
import { BoundedMap } from '../base/bounded-map.js';
import { isWithin, ROOT } from '../base/path.js';
import { sleep } from '../base/time.js';
import { promptAnswer } from '../transport/failover.js';
import type { Received } from '../transport/link.js';
import type { Peer } from '../transport/links.js';
import { MAX_GRACE_MS, PEER } from '../transport/stream/place.js';
import type { StreamPacket } from '../transport/stream/stream-packet.js';
import { WorkAllowance } from '../transport/stream/work-allowance.js';
import { defineMethod, type Method } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import type { LogContext } from './context.js';
import { bytesOf, openPage, packPage, WIRE_PAGE } from './pages.js';
import { firstFrom } from './ranges.js';

export const MAX_KEEPERS_ASKED = 8;
const TIMEOUT_MS = 20_000;
const MAX_OPEN_FETCHES = 1024;
/** This many requests for one packet, this close together, are answered with one multicast (LBRM §2.2.1). */
const MANY = 3;
const TOGETHER_MS = 100;
const BYTES_PER_UNIT = 16 * 1024;

const WANT = {
  stream: shapes.text(64),
  from: shapes.natural,
  to: shapes.natural,
  /** The primary first. */
  keepers: shapes.list(PEER, MAX_KEEPERS_ASKED),
  /** Set for a hole in a live stream, which a multicast can fill: how long to wait for the source's own. */
  graceMs: v.nullable(v.pipe(shapes.natural, v.maxValue(MAX_GRACE_MS))),
};

export type Want = v.InferOutput<v.ObjectSchema<typeof WANT, undefined>>;

/** Why there are no packets, and up to which index there are none. */
const LACK = v.object({
  /** `dropped` by retention, or `dropped_by_some` while another keeper does not answer; `unlogged` by any keeper, so far; on its way by `multicast`; or `unknown`. */
  why: v.picklist(['dropped', 'dropped_by_some', 'unlogged', 'multicast', 'unknown']),
  to: v.nullable(shapes.natural),
});

type Lack = v.InferOutput<typeof LACK>;

export type Page = { readonly packets: readonly StreamPacket[]; readonly lack: Lack | null };

/** `zone` is the one whose log server is meant. With the root, it is a keeper. */
const REQUEST = v.object({ ...WANT, zone: shapes.path });
type Request = v.InferOutput<typeof REQUEST>;

const REPLY = v.object({ packets: WIRE_PAGE, lack: v.nullable(LACK) });

const FETCH: Method<Request, v.InferOutput<typeof REPLY>> = defineMethod({
  name: 'fetch',
  lane: 'control',
  hasBulkyReply: true,
  request: REQUEST,
  reply: REPLY,
});

const lacking = (why: Lack['why'], to: number | null = null): Page => ({
  packets: [],
  lack: { why, to },
});

/** Distributed logging (LBRM §2.2): a host asks its zone's log server, which asks the next level up, and last a keeper. */
export class LogReader {
  readonly #context: LogContext;
  readonly #allowance: WorkAllowance;
  /** Requests for the same page, from the same keepers, share one. */
  readonly #open = new Map<string, Promise<Page>>();
  readonly #demand = new BoundedMap<string, { askers: number; atMs: number; isMulticast: boolean }>(MAX_OPEN_FETCHES);

  constructor(context: LogContext) {
    const { links, world } = context.directory.context;
    this.#context = context;
    this.#allowance = new WorkAllowance(world.clock);
    links.serve(FETCH, (call) => this.#serve(call));
  }

  /** Packets from the one that holds `from` on, with no hole. Keepers that do not fit in one request go in the next. */
  async read(want: Want): Promise<Page> {
    const { leafDepth } = this.#context.directory.context.tables;
    const [unasked, lacks] = [[...want.keepers], [] as Lack[]];
    do {
      const page = await this.#read({ ...want, keepers: unasked.splice(0, MAX_KEEPERS_ASKED) }, leafDepth);
      if (!page.lack || page.lack.why === 'multicast') return page;
      lacks.push(page.lack);
    } while (unasked.length > 0);
    return lackingAll(lacks, want.from);
  }

  async #serve({ body: { zone, ...want }, link }: Received<Request>): Promise<v.InferOutput<typeof REPLY> | undefined> {
    const { directory, tallies } = this.#context;
    const { tables, world } = directory.context;
    const depth = tables.depthOf(zone);
    tallies.requests++;
    if (depth < 0 || !isWithin(link.peerPath ?? '', zone) || !this.#allowance.spend(link, 1)) return undefined;
    const demand = want.graceMs === null ? undefined : this.#noteDemand(`${want.stream} ${want.from} ${zone}`);
    let page = depth === 0 ? this.#fromKeeping(want) : await this.#read(want, depth - 1);
    if (demand && demand.askers >= MANY && page.packets.length > 0) {
      if (!demand.isMulticast) this.#multicast(page.packets, zone);
      [demand.isMulticast, page] = [true, lacking('multicast')];
    }
    this.#allowance.spend(link, bytesOf(page.packets) / BYTES_PER_UNIT);
    return { packets: packPage(page.packets, link, world.clock.now()), lack: page.lack };
  }

  /** Those who ask again after a multicast have not been reached by it, and begin a new count. */
  #noteDemand(key: string): { askers: number; isMulticast: boolean } {
    const atMs = this.#context.directory.context.world.clock.now();
    const known = this.#demand.get(key);
    const demand = known && atMs - known.atMs < TOGETHER_MS ? known : { askers: 0, atMs, isMulticast: false };
    if (!known?.isMulticast || demand === known) demand.askers++;
    else demand.askers = Number.NEGATIVE_INFINITY;
    this.#demand.set(key, demand);
    return demand;
  }

  #multicast(packets: readonly StreamPacket[], zone: string): void {
    for (const packet of packets) this.#context.station.spread(packet, zone);
    this.#context.tallies.multicasts += packets.length;
  }

  /** From this host's disk, or else by way of the zones from `depth` up. */
  #read(want: Want, depth: number): Promise<Page> {
    const packets = this.#context.store.read(want.stream, want.from, want.to);
    if (packets.length > 0) return Promise.resolve({ packets, lack: null });
    // Never joining a fetch from a deeper zone keeps two servers from waiting for each other.
    const way = this.#nextServers(want, depth)[0]?.zone;
    // What some keepers have dropped, others may have.
    const keepers = want.keepers.map(({ path }) => path).sort();
    const key = `${want.stream} ${want.from} ${want.graceMs === null} ${way} ${keepers}`;
    let page = this.#open.get(key);
    if (!page && this.#open.size < MAX_OPEN_FETCHES) {
      page = this.#fetch(want, depth);
      this.#open.set(key, page);
      // It answers for the disk until the disk can. That copy is only a cache, so a failure to make it costs nothing.
      const close = (): void => void this.#open.delete(key);
      void page.then((fetched) => (fetched.lack ? close() : this.#cache(fetched).then(close, close)), close);
    }
    return page ?? Promise.resolve(lacking('unknown'));
  }

  /** The log servers on the way up, below the first zone that has the primary in it. */
  #nextServers({ keepers }: Want, depth: number): { readonly zone: string; readonly server: Peer }[] {
    const { servers, directory } = this.#context;
    const { tables, self } = directory.context;
    return tables.all
      .slice(1, depth + 1)
      .flatMap(({ zone }, at) => {
        const [server] = isWithin(keepers[0]?.path ?? self.path, zone) ? [] : servers.of(at + 1);
        return server && server.path !== self.path ? { zone, server } : [];
      })
      .reverse();
  }

  async #fetch(want: Want, depth: number): Promise<Page> {
    let page: Page | undefined;
    for (const { zone, server } of this.#nextServers(want, depth)) page ??= await this.#ask(server, want, zone);
    return page ?? this.#fromKeepers(want);
  }

  async #cache({ packets }: Page): Promise<void> {
    const { store, servers, directory } = this.#context;
    const { tables, self } = directory.context;
    const isServer = tables.all.some((_, at) => at > 0 && servers.of(at)[0]?.path === self.path);
    if (isServer) await store.add(packets);
  }

  async #fromKeepers(want: Want): Promise<Page> {
    const { store, station, directory } = this.#context;
    const { self, world } = directory.context;
    if (want.graceMs) {
      const hasHad = (): boolean => station.hasHad(want.stream, [0, want.from, want.from + 1]);
      const isAwaited = !hasHad();
      await sleep(world.clock, want.graceMs);
      const packets = store.read(want.stream, want.from, want.to);
      if (packets.length > 0) return { packets, lack: null };
      // No multicast brings again what has passed here before, and the disk may not have taken it.
      if (isAwaited && hasHad()) return lacking('multicast');
    }
    const lacks: Lack[] = [];
    for (const keeper of want.keepers) {
      const page = keeper.path === self.path ? this.#fromKeeping(want) : await this.#ask(keeper, want, ROOT);
      if (page && (!page.lack || page.lack.why === 'multicast')) return page;
      lacks.push(page?.lack ?? { why: 'unknown', to: null });
    }
    return lackingAll(lacks, want.from);
  }

  #fromKeeping({ stream, from, to }: Want): Page {
    const { store } = this.#context;
    const packets = store.read(stream, from, to);
    if (packets.length > 0) return { packets, lack: null };
    const { ranges = [], keeping } = store.holdings.get(stream) ?? {};
    const end = ranges.at(-1)?.[1] ?? 0;
    // Waiting cannot bring these back, and would hold up the later streams from the same path.
    if (keeping && end > from && store.isRevoked(stream)) return lacking('dropped', end);
    return keeping && keeping.dropped > from
      ? lacking('dropped', keeping.dropped)
      : lacking('unlogged', firstFrom(ranges, from));
  }

  async #ask(server: Peer, want: Want, zone: string): Promise<Page | undefined> {
    const reply = await promptAnswer(this.#context.directory.context.links, [server], (link, onQuiet) =>
      link.call(FETCH, () => ({ ...want, zone }), { timeoutMs: TIMEOUT_MS, onQuiet }),
    );
    const packets = reply && openPage(this.#context, reply.body.packets, want.stream, reply);
    if (!reply || !packets) return undefined;
    if (packets.length === 0) return { packets, lack: reply.body.lack ?? { why: 'unknown', to: null } };
    const isUnbroken = packets.every(({ span: [, from, to] }, at) =>
      at === 0 ? from <= want.from && to > want.from : from === packets[at - 1]?.span[2],
    );
    return isUnbroken ? { packets, lack: null } : undefined;
  }
}

/** What several keepers' answers come to, when none has the packet at `from`. */
function lackingAll(lacks: readonly Lack[], from: number): Page {
  const ends = lacks.flatMap(({ to }) => (to !== null && to > from ? to : []));
  const why = (['dropped_by_some', 'dropped', 'unknown', 'unlogged'] as const).find((reason) =>
    lacks.some((lack) => lack.why === reason),
  );
  const isSplit = why === 'dropped' && lacks.some((lack) => lack.why === 'unknown');
  return lacking(isSplit ? 'dropped_by_some' : (why ?? 'unknown'), ends.length > 0 ? Math.min(...ends) : null);
}
