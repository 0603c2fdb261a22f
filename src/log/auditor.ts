import * as v from 'valibot';
import { Alarm } from '../base/alarm.js';
import { StorageError } from '../base/errors.js';
import { detach } from '../base/time.js';
import { promptAnswer } from '../transport/failover.js';
import type { Link, Received } from '../transport/link.js';
import type { Peer } from '../transport/links.js';
import { defineMethod, type Method } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import type { LogContext } from './context.js';
import { bytesOf, openPage, packPage, WIRE_PAGE } from './pages.js';
import { excluding, including, MAX_RANGES, RANGES, type Ranges } from './ranges.js';
import type { Holding } from './store/format.js';
import { UNOPENED } from './store/log-store.js';

const EVERY_MS = 5000;
const SOON_MS = 500;
/** A partner that is back by then, as after a restart, is not replaced. */
const REPLACE_AFTER_MS = 30_000;
const TIMEOUT_MS = 30_000;
const PAGE_STREAMS = 256;
const MAX_REFUSALS = 8;

const STREAM = shapes.text(64);

/** For each stream, what the partner needs no copy of: it has that on disk, or has dropped it. */
const AUDIT: Method<readonly string[], { instance: number; covered: readonly Ranges[] }> = defineMethod({
  name: 'audit',
  lane: 'control',
  hasBulkyReply: true,
  request: shapes.list(STREAM, PAGE_STREAMS),
  reply: v.object({ instance: shapes.natural, covered: shapes.list(RANGES, PAGE_STREAMS) }),
});

const COPY_REQUEST = v.object({ stream: STREAM, packets: WIRE_PAGE });

const COPY: Method<v.InferOutput<typeof COPY_REQUEST>, null> = defineMethod({
  name: 'copy',
  lane: 'data',
  request: COPY_REQUEST,
  reply: v.null(),
});

interface Partner {
  peer: Peer;
  readonly streams: Set<string>;
  /** Those that it is not known to have whole. */
  readonly unsure: Set<string>;
  instance: number | undefined;
  failingSinceMs: number | undefined;
  isBeingAudited: boolean;
}

/**
 * Keeps two copies of each stream that is kept here, also once its source has gone: it fills a partner that is new or
 * has lost its store, and finds another for one that stays away.
 */
export class Auditor {
  readonly #context: LogContext;
  /** By path. Streams with no partner are under the empty one. */
  readonly #partners = new Map<string, Partner>();
  readonly #alarm: Alarm;

  constructor(context: LogContext) {
    const { store, directory } = context;
    this.#context = context;
    this.#alarm = new Alarm(directory.context.world.clock, () => this.#auditAll());
    directory.context.links.serve(AUDIT, ({ body }) => ({
      instance: store.instance,
      covered: body.map((stream) => coveredBy(store.holdings.get(stream))),
    }));
    directory.context.links.serve(COPY, (call) => this.#takeCopy(call));
  }

  noteChange(before: Holding | undefined, after: Holding | undefined): void {
    const [was, is] = [partnerOf(before), partnerOf(after)];
    const former = was && this.#partners.get(was.path);
    if (before && former && was.path !== is?.path) {
      former.streams.delete(before.stream);
      former.unsure.delete(before.stream);
      if (former.streams.size === 0) this.#partners.delete(was.path);
    }
    if (!after || !is) return;
    const partner = this.#partners.get(is.path) ?? {
      peer: is,
      streams: new Set(),
      unsure: new Set(),
      instance: undefined,
      failingSinceMs: undefined,
      isBeingAudited: false,
    };
    this.#partners.set(is.path, partner);
    if (is.address !== was?.address) partner.peer = is;
    partner.streams.add(after.stream);
    partner.unsure.add(after.stream);
    this.#alarm.ringIn(was && was.path !== is.path ? SOON_MS : EVERY_MS);
  }

  /** Before this agent leaves: what no partner is there to keep is copied to another server. */
  async handOver(): Promise<void> {
    const orphaned = await Promise.all(
      [...this.#partners.values()].map(async (partner) => ((await this.#fill(partner)) ? [] : partner)),
    );
    if (orphaned.flat().length === 0) return;
    await Promise.all(orphaned.flat().map((partner) => this.#replace(partner).catch(() => {})));
    await Promise.all([...this.#partners.values()].map((partner) => this.#fill(partner)));
  }

  #auditAll(): void {
    const { log } = this.#context.directory.context.world;
    if (this.#partners.size > 0) this.#alarm.ringIn(EVERY_MS);
    for (const partner of this.#partners.values()) if (!partner.isBeingAudited) detach(log, this.#audit(partner));
  }

  async #audit(partner: Partner): Promise<void> {
    const { world, tenure } = this.#context.directory.context;
    if (!tenure.isPlaced) return;
    partner.isBeingAudited = true;
    try {
      const isAlone = partner.peer.path === '';
      if (await this.#fill(partner)) partner.failingSinceMs = undefined;
      else partner.failingSinceMs ??= world.clock.now();
      if (isAlone || world.clock.now() - (partner.failingSinceMs ?? Number.POSITIVE_INFINITY) >= REPLACE_AFTER_MS)
        await this.#replace(partner);
    } catch (error) {
      if (!(error instanceof StorageError)) throw error;
    } finally {
      partner.isBeingAudited = false;
    }
  }

  /** Returns whether the partner has answered, and has taken all that it lacked. */
  async #fill(partner: Partner): Promise<boolean> {
    const { store } = this.#context;
    if (partner.peer.path === '') return false;
    const due = [...partner.unsure];
    let refusals = 0;
    do {
      const holdings = due.splice(0, PAGE_STREAMS).flatMap((stream) => store.holdings.get(stream) ?? []);
      const answer = await this.#call(partner.peer, AUDIT, () => holdings.map(({ stream }) => stream), 0);
      if (!answer) return false;
      const isReset = partner.instance !== undefined && partner.instance !== answer.instance;
      partner.instance = answer.instance;
      for (const stream of isReset ? partner.streams : [])
        if (!partner.unsure.has(stream) && partner.unsure.add(stream)) due.push(stream);
      for (const [at, holding] of holdings.entries()) {
        const lacking = (answer.covered[at] ?? []).reduce(excluding, holding.ranges);
        const isCopied = await this.#copy(partner.peer, holding.stream, lacking);
        // A store that was not open yet looks the same as the next empty one, so the partner is asked again.
        const isSure = isCopied && answer.instance !== UNOPENED;
        if (isSure && store.holdings.get(holding.stream) === holding) partner.unsure.delete(holding.stream);
        // One stream that it will not take must not keep the others from it.
        if (!isCopied && ++refusals > MAX_REFUSALS) return false;
      }
    } while (due.length > 0);
    return refusals === 0;
  }

  async #copy(peer: Peer, stream: string, ranges: Ranges): Promise<boolean> {
    const { store, directory } = this.#context;
    for (const [start, to] of ranges) {
      for (let from = start; from < to; ) {
        const packets = store.read(stream, from, to);
        if (packets.length === 0) break;
        const request = (link: Link) => ({
          stream,
          packets: packPage(packets, link, directory.context.world.clock.now()),
        });
        if ((await this.#call(peer, COPY, request, bytesOf(packets))) === undefined) return false;
        from = packets.at(-1)?.span[2] ?? to;
      }
    }
    return true;
  }

  /** The same host at a new address will do. */
  async #replace({ peer, streams }: Partner): Promise<void> {
    const { store, servers, directory } = this.#context;
    const others = servers.candidates.filter(
      ({ path, address }) => path !== directory.context.self.path && (path !== peer.path || address !== peer.address),
    );
    // By lot among the first few, so that two servers with full disks do not pass the job back and forth.
    const next =
      others.find(({ path }) => path === peer.path) ??
      others[Math.floor(directory.context.world.random() ** 2 * Math.min(others.length, 3))];
    if (next) await Promise.all([...streams].map((stream) => store.setPartners(stream, [next])));
  }

  async #takeCopy(call: Received<v.InferOutput<typeof COPY_REQUEST>>): Promise<null | undefined> {
    const { remote } = call.link;
    const packets = openPage(this.#context, call.body.packets, call.body.stream, call);
    if (!packets || !remote) return undefined;
    // Under the lowest epoch, so that the source's own appointment always counts for more.
    const added = this.#context.store.add(packets, {
      epoch: 0,
      partners: [{ path: remote.member.path, address: remote.address }],
    });
    return added.then(
      () => null,
      () => undefined,
    );
  }

  async #call<Request, Reply>(
    peer: Peer,
    method: Method<Request, Reply>,
    request: (link: Link) => Request,
    bytes: number,
  ): Promise<Reply | undefined> {
    const reply = await promptAnswer(this.#context.directory.context.links, [peer], (link, onQuiet) =>
      link.call(method, () => request(link), { timeoutMs: TIMEOUT_MS, bytes, onQuiet }),
    );
    return reply?.body;
  }
}

/** Undefined for a stream that is not kept here, or of which nothing is left. */
function partnerOf(holding: Holding | undefined): Peer | undefined {
  return holding?.keeping && holding.bytes > 0 ? (holding.keeping.partners[0] ?? { path: '', address: '' }) : undefined;
}

function coveredBy(holding: Holding | undefined): Ranges {
  if (!holding?.keeping) return [];
  const {
    ranges,
    keeping: { dropped },
  } = holding;
  return dropped > 0 ? including(ranges.slice(0, MAX_RANGES - 1), [0, dropped]) : ranges;
}
