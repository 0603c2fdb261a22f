import * as v from 'valibot';
import { LIMITS } from '../base/limits.js';
import { detach } from '../base/time.js';
import { firstAnswer, promptAnswer } from '../transport/failover.js';
import type { CallOptions, Link, Received } from '../transport/link.js';
import type { Peer } from '../transport/links.js';
import type { Shape } from '../wire/codec.js';
import { defineMethod, type Method } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import type { Context } from './context.js';
import { tableOf } from './record-format.js';
import { openRecords, packRecords, WIRE_RECORDS, type WireRecord } from './record-wire.js';
import { compareVersions, type DirectoryRecord, type HostRow, type Row, type Verdict } from './records.js';
import { MAX_TABLE_RECORDS, type Table } from './table.js';

export const EXCHANGE_TIMEOUT_MS = 10_000;
const MAX_ROUNDS = 32;
const MAX_FIRST_NEWS = 3;
/** An older verdict may stem from the far side of a partition that has since healed. */
const FRESH_VERDICT_MS = 3000;
/** As long as the failure detector would wait, since the accused may only be pausing. */
const CHALLENGE_MS = 5000;

const HASHES = shapes.list(shapes.natural, LIMITS.pathLevels);
const IDS = shapes.list(shapes.natural, 2 * MAX_TABLE_RECORDS * LIMITS.pathLevels);

/** Rides on a request or a reply: the sender's latest records, and a hash of each table that the two share. */
export interface Update {
  readonly records: readonly WireRecord[];
  readonly hashes: readonly number[];
}

export const UPDATE: Shape<Update> = v.object({ records: WIRE_RECORDS, hashes: HASHES });

const GOSSIP = defineMethod({ name: 'gossip', lane: 'control', request: HASHES, reply: v.nullable(HASHES) });

const COMPARE = defineMethod({
  name: 'compare',
  lane: 'control',
  request: v.object({ zones: shapes.list(shapes.path, LIMITS.pathLevels), ids: IDS }),
  reply: v.object({ records: WIRE_RECORDS, more: v.boolean(), wanted: IDS }),
});

export const GIVE: Method<readonly WireRecord[], null> = defineMethod({
  name: 'give',
  lane: 'control',
  request: WIRE_RECORDS,
  reply: v.null(),
});

/** Makes the tables that two agents share equal. It starts with hashes, and goes on only where they differ. */
export class Exchange {
  /** Told of a row for this host's own path that outranks its own, which is therefore not taken. */
  onOutranked: (row: HostRow) => void = () => {};
  readonly counts = { exchanges: 0, repairs: 0, unanswered: 0 };
  readonly #context: Context;
  readonly #lastNewsSent = new WeakMap<Link, number>();
  /** Links whose other end has asked to compare, and so gives all that this agent lacks. */
  readonly #compared = new WeakSet<Link>();
  /** Bounded by the rows held. */
  readonly #challenged = new Set<Row>();

  constructor(context: Context) {
    this.#context = context;
    const { links, tables, world } = context;
    links.serve(GOSSIP, ({ body, link }) => (this.#differing(link, body).length > 0 ? this.#hashes(link) : null));
    links.serve(GIVE, (call) => {
      // A starting agent would hand a stray row to those that join through it, who would take that for the fleet.
      const isStray = !this.#compared.has(call.link) && tables.all.every(({ entries }) => entries.length === 0);
      if (!isStray) this.#take(call.body, call);
      return null;
    });
    links.serve(COMPARE, ({ body: { zones, ids }, link }) => {
      this.#compared.add(link);
      const theirs = new Set(ids);
      const lacking = this.#shared(link)
        .filter(({ zone }) => zones.includes(zone))
        .flatMap(({ records }) => records.filter(({ id }) => !theirs.has(id)));
      const records = packRecords(lacking, link, world.clock.now());
      return { records, more: records.length < lacking.length, wanted: ids.filter((id) => !tables.byId(id)) };
    });
  }

  /** One round of gossip. Undefined if the peer did not see it through. */
  async gossip(link: Link, onQuiet?: CallOptions['onQuiet']): Promise<Link | undefined> {
    const options = { timeoutMs: EXCHANGE_TIMEOUT_MS, onQuiet };
    // Whom a join address belongs to is not known yet, so the first hashes may be too few. They then differ.
    const reply = await link.call(GOSSIP, () => this.#hashes(link), options);
    const isDone = reply && (!reply.body || (await this.#reconcile(link, this.#differing(link, reply.body), options)));
    this.counts.exchanges++;
    if (reply?.body) this.counts.repairs++;
    if (!isDone) this.counts.unanswered++;
    return isDone ? link : undefined;
  }

  /** Gossip with the first of a row's hosts that is prompt to answer. */
  gossipWith(peers: readonly Peer[], onDoubt?: () => void): Promise<Link | undefined> {
    return promptAnswer(this.#context.links, peers, (link, onQuiet) =>
      this.gossip(link, (level) => {
        onDoubt?.();
        onQuiet(level);
      }),
    );
  }

  updateFor(link: Link): Update {
    const { tables, world } = this.#context;
    const shared = this.#shared(link);
    const lastSent = this.#lastNewsSent.get(link) ?? 0;
    const unsent = tables.news
      .after(lastSent)
      .filter(({ source, zone }) => source !== link && shared.some((table) => table.zone === zone));
    // A peer that is new to this agent has had much of it from others, and comparing finds the rest.
    const news = lastSent === 0 && unsent.length > MAX_FIRST_NEWS ? [] : unsent;
    this.#lastNewsSent.set(link, news.at(-1)?.serial ?? lastSent);
    const records = news.map(({ record }) => record);
    const patches = news.map((item) => item.patchFor(lastSent));
    return { records: packRecords(records, link, world.clock.now(), patches), hashes: shared.map(({ hash }) => hash) };
  }

  /** Once this resolves with true, this agent holds all that the peer did when it sent `update`, and vice versa. */
  async catchUp(update: Update, received: Received<unknown>, onQuiet?: CallOptions['onQuiet']): Promise<boolean> {
    this.#take(update.records, received);
    const { link } = received;
    return this.#reconcile(link, this.#differing(link, update.hashes), { timeoutMs: EXCHANGE_TIMEOUT_MS, onQuiet });
  }

  /** A call with an update each way. When it is answered, each side holds what the other did when it wrote. */
  async trade<Fields, Reply extends { readonly update: Update }>(
    link: Link,
    method: Method<Fields & { update: Update }, Reply>,
    fields: Fields,
    options: CallOptions,
  ): Promise<Reply | undefined> {
    const { lastSerial } = this.#context.tables.news;
    const hashes = this.#hashes(link);
    const reply = await link.call(method, () => ({ update: this.updateFor(link), ...fields }), options);
    if (!reply) return undefined;
    const { update } = reply.body;
    if (hashes.length === 0 || hashes.some((hash, depth) => hash !== update.hashes[depth])) {
      return (await this.catchUp(update, reply, options.onQuiet)) ? reply.body : undefined;
    }
    // The peer has nothing to teach. What has come meanwhile will reach it as patches, where comparing sends whole rows.
    this.#lastNewsSent.set(link, Math.max(lastSerial, this.#lastNewsSent.get(link) ?? 0));
    return reply.body;
  }

  async #reconcile(link: Link, differing: readonly Table[], options: CallOptions): Promise<boolean> {
    const { tables, world } = this.#context;
    // The peer has all that this agent does, or is about to, so none of it is news there.
    this.#lastNewsSent.set(link, tables.news.lastSerial);
    if (differing.length === 0) return true;
    const digest = () => ({
      zones: differing.map(({ zone }) => zone),
      ids: differing.flatMap(({ records }) => records.map(({ id }) => id)),
    });
    for (let round = 0; round < MAX_ROUNDS; round++) {
      const reply = await link.call(COMPARE, digest, options);
      if (!reply) return false;
      const learnt = this.#take(reply.body.records, reply);
      // What has just been superseded is no longer held, and so is not sent.
      let owed = reply.body.wanted.flatMap((id) => tables.byId(id) ?? []);
      while (owed.length > 0) {
        const packed = packRecords(owed, link, world.clock.now());
        if (!(await link.call(GIVE, () => packed, options))) return false;
        owed = owed.slice(packed.length);
      }
      if (!reply.body.more) return true;
      if (!learnt) break;
    }
    return false;
  }

  #take(wire: readonly WireRecord[], received: Received<unknown>): boolean {
    // Emptied, or the views in it would keep the whole frame alive for as long as the exchange goes on.
    const opened = openRecords(this.#context, (wire as WireRecord[]).splice(0), received);
    const records = opened.filter((record) => this.#admits(record));
    return this.#context.tables.put(records, received.link);
  }

  #admits(record: DirectoryRecord): boolean {
    const { tables, self, instance, world } = this.#context;
    const table = tables.of(tableOf(record));
    if (record.kind === 'host' && record.path === self.path && record.instance !== instance) {
      const own = table?.entry(self.path, self.path)?.row;
      if (own?.kind !== 'host' || own.instance !== instance) return true;
      if (compareVersions(record.version, own.version) >= 0) this.onOutranked(record);
      return false;
    }
    if (record.kind !== 'verdict' || record.finding === 'forgotten' || record.rowSigner === self.path) return true;
    if (record.finding === 'failed' && world.clock.now() - record.signedAtMs < FRESH_VERDICT_MS) return true;
    const entry = table?.entry(record.path, record.rowSigner);
    if (entry?.state !== 'alive' || compareVersions(entry.row.version, record.version) !== 0) return true;
    detach(world.log, this.#challenge(record, entry.row));
    return false;
  }

  /** Shows a doubtful verdict to the accused, who will refute it, and believes it only if there is no answer. */
  async #challenge(verdict: Verdict, row: Row): Promise<void> {
    if (this.#challenged.has(row)) return;
    const { links, tables, world } = this.#context;
    this.#challenged.add(row);
    const answer = await firstAnswer(links, [row.representative], (link, onQuiet) =>
      link.call(GIVE, () => packRecords([row, verdict], link, world.clock.now()), { timeoutMs: CHALLENGE_MS, onQuiet }),
    );
    this.#challenged.delete(row);
    if (!answer) tables.put([verdict]);
  }

  #shared(link: Link): Table[] {
    return link.peerPath === undefined ? [] : this.#context.tables.sharedWith(link.peerPath);
  }

  #hashes(link: Link): number[] {
    return this.#shared(link).map(({ hash }) => hash);
  }

  #differing(link: Link, hashes: readonly number[]): Table[] {
    return this.#shared(link).filter(({ hash }, depth) => hash !== hashes[depth]);
  }
}
