// What only a running agent can find out for `selectcast doctor`. It observes; the command judges.
import * as v from 'valibot';
import { addressesOf } from '../base/address.js';
import { LIMITS } from '../base/limits.js';
import type { Deadline } from '../base/time.js';
import { leadingRows } from '../directory/aggregate.js';
import { shuffled } from '../directory/context.js';
import type { Directory } from '../directory/directory.js';
import { distinct, knownPeersOf } from '../directory/row.js';
import type { Table } from '../directory/table.js';
import type { Peer } from '../transport/links.js';
import { MAX_DETAIL_LENGTH, OUTCOMES, type Probed, probe } from '../transport/probe.js';
import { defineMethod } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';

/** A zone with more children than this is better split. */
export const COMFORTABLE_CHILDREN = 64;

const WITNESSES = 3;
const MAX_PROBE_MS = 3000;
const MAX_DIAL_BACKS = 8;

const CLOCK = defineMethod({ name: 'clock', lane: 'control', request: v.null(), reply: shapes.finite });

/** The request names no address: those that the caller advertises are dialled, and no others. */
const DIAL_BACK = defineMethod({
  name: 'dial-back',
  lane: 'control',
  request: v.object({ budgetMs: shapes.budgetMs }),
  reply: shapes.list(
    v.object({
      address: shapes.text(1200),
      outcome: v.picklist(OUTCOMES),
      path: v.nullable(shapes.path),
      detail: shapes.text(MAX_DETAIL_LENGTH),
    }),
    LIMITS.addresses,
  ),
});

/** What another member has seen of this host. A part that it did not answer is null. */
export interface Testimony {
  readonly path: string;
  /** How far its clock is ahead, give or take `error`, in milliseconds. */
  readonly clock: { readonly ahead: number; readonly error: number } | null;
  readonly dialled: readonly Probed[] | null;
}

export interface Examination {
  /** A short fingerprint of the certificate in use. */
  readonly fingerprint: string;
  readonly advertised: string[];
  /** The join and peer addresses. */
  readonly entrances: Probed[];
  /** The addresses of a few hosts that count as failed: to a revoked agent, the sound ones do. */
  readonly failed: Probed[];
  readonly witnesses: Testimony[];
  /** This host's own zones, and any other that has hosts enough to be too large. `children` is null if it did not answer. */
  readonly zones: { readonly path: string; readonly children: number | null }[];
}

export class Examiner {
  readonly #directory: Directory;
  readonly #entrances: readonly string[];
  /** The members that are being dialled back. */
  readonly #dialling = new Set<string>();
  #underWay: Promise<Examination> | undefined;

  constructor(directory: Directory, entrances: readonly string[]) {
    this.#directory = directory;
    this.#entrances = entrances;
    const { links, world } = directory.context;
    links.serve(CLOCK, () => world.clock.wallMs());
    links.serve(DIAL_BACK, async ({ body, link: { remote } }) => {
      if (!remote || this.#dialling.has(remote.member.path) || this.#dialling.size >= MAX_DIAL_BACKS) return undefined;
      this.#dialling.add(remote.member.path);
      const dialled = await this.#probeAll(addressesOf(remote.address), body.budgetMs);
      this.#dialling.delete(remote.member.path);
      return dialled;
    });
  }

  /** Callers that overlap share one examination. */
  examine(deadline: Deadline): Promise<Examination> {
    this.#underWay ??= this.#examine(deadline).finally(() => {
      this.#underWay = undefined;
    });
    return this.#underWay;
  }

  async #examine(deadline: Deadline): Promise<Examination> {
    const { self, tables, credentials } = this.#directory.context;
    const [entrances, failed, witnesses, zones] = await Promise.all([
      this.#probeAll(this.#entrances, deadline.nextHopMs),
      this.#probeAll(this.#failedAddresses(), deadline.nextHopMs),
      Promise.all(this.#witnesses().map((peer) => this.#hear(peer, deadline))),
      this.#measure(tables.root, deadline),
    ]);
    return {
      fingerprint: credentials.signer.member.id,
      advertised: addressesOf(self.address),
      entrances,
      failed,
      witnesses,
      zones,
    };
  }

  #probeAll(addresses: readonly string[], budgetMs: number): Promise<Probed[]> {
    const { world, credentials } = this.#directory.context;
    const timeoutMs = Math.min(budgetMs, MAX_PROBE_MS);
    return Promise.all(addresses.map((address) => probe(world, credentials.trust, address, timeoutMs)));
  }

  #failedAddresses(): string[] {
    const { tables, world } = this.#directory.context;
    const rows = tables.all.flatMap(({ entries }) =>
      entries.flatMap(({ row, state }) => (state === 'failed' ? row : [])),
    );
    const peers = shuffled(distinct(rows.flatMap(knownPeersOf)), world);
    return peers.slice(0, WITNESSES).flatMap(({ address }) => addressesOf(address));
  }

  /** The levels of the tree take turns, since an address may work from the next rack and not from the next site. */
  #witnesses(): Peer[] {
    const { tables, world } = this.#directory.context;
    const levels = tables.all.map((table, depth) =>
      shuffled(table.liveRows.filter(({ path }) => path !== tables.ownChild(depth)).flatMap(knownPeersOf), world),
    );
    const turns = Array.from({ length: WITNESSES }, (_, turn) => levels.flatMap((peers) => peers[turn] ?? []));
    return distinct(turns.flat()).slice(0, WITNESSES);
  }

  async #hear(peer: Peer, deadline: Deadline): Promise<Testimony> {
    const { links, world } = this.#directory.context;
    const link = links.to(peer);
    // The link is opened first, so that its handshake does not blur the reading of the clock.
    await link.ping(deadline.remainingMs);
    const askedAtMs = world.clock.now();
    const time = await link.call(CLOCK, () => null, { timeoutMs: deadline.remainingMs });
    const error = Math.ceil((world.clock.now() - askedAtMs) / 2);
    const clock = time ? { ahead: Math.round(time.body + error - world.clock.wallMs()), error } : null;
    const request = () => ({ budgetMs: deadline.nextHopMs });
    const dialled = await link.call(DIAL_BACK, request, { timeoutMs: deadline.remainingMs });
    return { path: peer.path, clock, dialled: dialled?.body ?? null };
  }

  async #measure(table: Table, deadline: Deadline): Promise<Examination['zones']> {
    const { browser, context } = this.#directory;
    const rows = leadingRows(table);
    const below = rows
      .filter((row) => row.kind === 'zone' && (row.size > COMFORTABLE_CHILDREN || context.tables.of(row.path)))
      .map(async (row) => {
        const opened = await browser.open(row.path, [row], deadline);
        return opened ? this.#measure(opened, deadline) : [{ path: row.path, children: null }];
      });
    return [{ path: table.zone, children: rows.length }, ...(await Promise.all(below)).flat()];
  }
}
