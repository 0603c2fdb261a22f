import * as v from 'valibot';
import { NO_ADDRESS } from '../base/address.js';
import { ConflictError, LimitError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { detach, sleep } from '../base/time.js';
import { promptAnswer } from '../transport/failover.js';
import { defineMethod } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import { leadingRows } from './aggregate.js';
import { standsBy } from './browser.js';
import type { Context } from './context.js';
import { EXCHANGE_TIMEOUT_MS } from './exchange.js';
import type { OwnRows } from './own-rows.js';
import type { HostRow, Row } from './records.js';
import { hasExpired, knownPeersOf, uptimesAt } from './row.js';

/** Two agents that cannot reach each other would otherwise outbid each other as fast as gossip goes. */
const CONTEST_GAP_MS = 1000;
const SAME_UPTIME_SECONDS = 1;
/** An agent that has outbid this one so often is running, even though it cannot be dialled. */
const OUTBIDS = 3;

const CLAIM = defineMethod({
  name: 'claim',
  lane: 'control',
  request: v.object({ uptime: shapes.finite, isMember: v.boolean() }),
  reply: v.object({ callerStays: v.boolean() }),
});

/** Sees to it that a path belongs to one agent: the one with the later certificate, or else the one that came first. */
export class PathClaim {
  readonly #context: Context;
  readonly #own: OwnRows;
  #isMember = false;
  #isContesting = false;
  #isCheckingZone = false;
  #rival = { instance: -1, outbids: 0 };

  /** `onLost` is called when another agent has the better claim, or the path turns out to be a zone. */
  constructor(context: Context, own: OwnRows, onLost: (error: Error) => void) {
    this.#context = context;
    this.#own = own;
    const { links, self, instance, credentials, tables, world } = context;
    links.serve(CLAIM, ({ body, link: { remote } }) => {
      if (remote?.member.path !== self.path || remote.instance === instance) return undefined;
      const advantage =
        remote.member.issue - credentials.signer.member.issue ||
        Number(body.isMember) - Number(this.#isMember) ||
        this.#seniorityOf(body.uptime, remote.instance);
      if (advantage > 0) world.clock.after(0, () => onLost(this.#taken(remote.address)));
      else world.log('warn', `turned away a second agent for ${self.path}, ${placeOf(remote.address)}`);
      return { callerStays: advantage > 0 };
    });
    tables.onChange(() => {
      if (this.#isMember && !this.#isCheckingZone && this.#zoneRows().length > 0)
        detach(world.log, this.#giveWayToZone(onLost));
    });
  }

  /** Throws unless the fleet, as the tables show it, has a place for this host. */
  async takePlace(): Promise<void> {
    const { tables, self } = this.#context;
    for (const [depth, table] of tables.all.entries()) {
      const child = tables.ownChild(depth);
      const rows = leadingRows(table);
      const held = rows.find(({ path }) => path === child);
      if (held && (held.kind === 'host') !== (child === self.path)) throw otherKind(held);
      if (!held && rows.length >= LIMITS.zoneChildren) {
        throw new LimitError(`${table.zone} is full: a zone has at most ${LIMITS.zoneChildren} children`);
      }
    }
    const earlier = tables.at(tables.leafDepth).entry(self.path, self.path);
    if (earlier?.row.kind === 'host') await this.#contest(earlier.row, earlier.state === 'alive');
    this.#isMember = true;
  }

  /** Answers a row for this path that outranks this agent's own. Returns whether to sign again; throws on losing. */
  async defend(row: HostRow): Promise<boolean> {
    if (this.#isContesting) return false;
    this.#isContesting = true;
    this.#rival = {
      instance: row.instance,
      outbids: row.instance === this.#rival.instance ? this.#rival.outbids + 1 : 1,
    };
    const [uptime] = uptimesAt(row, this.#context.world.clock.now());
    const isOverdue = this.#rival.outbids >= OUTBIDS && !row.left;
    if (isOverdue && this.#seniorityOf(uptime, row.instance) > 0) throw this.#taken(row.representative.address);
    await this.#contest(row, !row.left);
    void sleep(this.#context.world.clock, CONTEST_GAP_MS).then(() => {
      this.#isContesting = false;
    });
    return true;
  }

  async #contest(row: HostRow, mayBeRunning: boolean): Promise<void> {
    const { links, self, credentials } = this.#context;
    const { address } = row.representative;
    if (mayBeRunning && address !== self.address) {
      const claim = () => ({ uptime: this.#own.uptime, isMember: this.#isMember });
      const reply = await promptAnswer(links, [row.representative], (link, onQuiet) =>
        link.call(CLAIM, claim, { timeoutMs: EXCHANGE_TIMEOUT_MS, onQuiet }),
      );
      if (reply && !reply.body.callerStays) throw this.#taken(address);
    }
    if (row.signer.issue > credentials.signer.member.issue) {
      throw new ConflictError(
        `${self.path} has been run with a later certificate, ${placeOf(address)}, so this agent ${placeOf(self.address)} stops: issue it a new one`,
      );
    }
    this.#own.outbid(row.version);
  }

  /**
   * A host and a zone of one path can start at once, or on two sides of a partition. The host's messages would pass the
   * zone over, so it stops: but only once one of the zone's hosts has answered, as the row may be that of a dead one.
   */
  async #giveWayToZone(onLost: (error: Error) => void): Promise<void> {
    const { links, world } = this.#context;
    this.#isCheckingZone = true;
    for (let rows = this.#zoneRows(); rows[0]; rows = this.#zoneRows()) {
      const asked = rows.flatMap((row) =>
        knownPeersOf(row).map((peer) => standsBy(links.to(peer), row, world.clock.now(), EXCHANGE_TIMEOUT_MS)),
      );
      if ((await Promise.all(asked)).includes(true)) return onLost(otherKind(rows[0]));
      await sleep(world.clock, CONTEST_GAP_MS);
    }
    this.#isCheckingZone = false;
  }

  /** The live rows that have this host's path for a zone. */
  #zoneRows(): Row[] {
    const { tables, self, world } = this.#context;
    return tables
      .at(tables.leafDepth)
      .entriesFor(self.path)
      .filter(({ row, state }) => row.kind === 'zone' && state === 'alive' && !hasExpired(row, world.clock.now()))
      .map(({ row }) => row);
  }

  /** Positive if the other agent came first. */
  #seniorityOf(uptime: number, instance: number): number {
    const lead = uptime - this.#own.uptime;
    return Math.abs(lead) > SAME_UPTIME_SECONDS ? lead : instance - this.#context.instance;
  }

  #taken(address: string): ConflictError {
    const { self } = this.#context;
    return new ConflictError(
      `two agents claim ${self.path}: the one ${placeOf(address)} stays, and this one ${placeOf(self.address)} stops`,
    );
  }
}

function otherKind({ path, kind }: Row): ConflictError {
  return new ConflictError(`${path} is a ${kind} in this fleet, and no path is both a host and a zone`);
}

function placeOf(address: string): string {
  return address === NO_ADDRESS ? 'with no address' : `at ${address}`;
}
