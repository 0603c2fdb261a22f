import * as v from 'valibot';
import { NotFoundError, UnreachableError } from '../base/errors.js';
import { childToward, parentOf, ROOT } from '../base/path.js';
import type { Deadline } from '../base/time.js';
import { firstAnswer } from '../transport/failover.js';
import type { Link } from '../transport/link.js';
import type { Peer } from '../transport/links.js';
import { defineMethod } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import type { Context } from './context.js';
import { tableOf } from './record-format.js';
import { openRecords, packRecords, WIRE_RECORDS } from './record-wire.js';
import { ageMsOf, type Row } from './records.js';
import { routersOf } from './row.js';
import { recordsOf, Table } from './table.js';

const MAX_PAGES = 128;
/** Sorts after every path. */
const NO_CHILD = '~';

const READ = defineMethod({
  name: 'read',
  lane: 'control',
  request: v.object({ zone: shapes.path, rowAgeMs: shapes.natural, fromChild: shapes.text(2048) }),
  reply: v.object({ records: WIRE_RECORDS, nextChild: v.nullable(shapes.path) }),
});

/** Whether the peer answers for the zone that `row` describes. One that has restarted since it was signed declines. */
export async function standsBy(link: Link, row: Row, nowMs: number, timeoutMs: number): Promise<boolean> {
  const request = { zone: row.path, rowAgeMs: ageMsOf(row, nowMs), fromChild: NO_CHILD };
  return (await link.call(READ, () => request, { timeoutMs })) !== undefined;
}

/** A zone's table, with the hosts that it came from if it is not one of this agent's own. */
export interface FoundTable {
  readonly table: Table;
  readonly holders: readonly Peer[];
}

/** Reads the tables of zones off this agent's path. It is given the signed rows, and checks them like any others. */
export class Browser {
  readonly #context: Context;

  constructor(context: Context) {
    this.#context = context;
    context.links.serve(READ, ({ body: { zone, rowAgeMs, fromChild }, link }) => {
      const entries = context.tables.of(zone)?.entries.filter(({ row }) => row.path >= fromChild);
      if (!entries || !context.tenure.answersFor(rowAgeMs)) return undefined;
      const all = entries.flatMap(recordsOf);
      const records = packRecords(all, link, context.world.clock.now());
      return { records, nextChild: all[records.length]?.path ?? null };
    });
  }

  /** Throws a NotFoundError or an UnreachableError. */
  async find(zone: string, deadline: Deadline): Promise<FoundTable> {
    let found: FoundTable = { table: this.#context.tables.root, holders: [] };
    while (found.table.zone !== zone) {
      const child = childToward(found.table.zone, zone);
      const entries = found.table.entriesFor(child).filter(({ state }) => state !== 'gone');
      const rows = entries.filter(({ row, state }) => state === 'alive' && row.kind === 'zone').map(({ row }) => row);
      if (!this.#context.tables.of(child)) {
        if (entries.length === 0) throw new NotFoundError(`there is no zone ${zone}`);
        if (entries.every(({ row }) => row.kind === 'host')) throw new NotFoundError(`${child} is a host, not a zone`);
        if (rows.length === 0)
          throw new UnreachableError(
            `${child} has failed as a whole, and only its summary is left; "forget ${child}" drops that`,
          );
      }
      const table = await this.open(child, rows, deadline);
      if (!table) throw new UnreachableError(`${child} does not answer`);
      found = { table, holders: this.#context.tables.of(child) ? [] : rows.flatMap(routersOf) };
    }
    return found;
  }

  /** A live host, anywhere in the fleet. Throws a NotFoundError or an UnreachableError. */
  async findHost(path: string, deadline: Deadline): Promise<Peer> {
    const found = await this.find(parentOf(path), deadline).catch((error: unknown) => {
      if (!(error instanceof NotFoundError)) throw error;
    });
    // A path may have turned from a zone to a host, or back, and then has a failed row of the other kind.
    const entries = found?.table.entriesFor(path) ?? [];
    const entry = entries.find(({ state }) => state === 'alive') ?? entries.find(({ state }) => state === 'failed');
    if (path === ROOT || entry?.row.kind === 'zone') throw new NotFoundError(`${path} is a zone, not a host`);
    if (!entry) throw new NotFoundError(`there is no host ${path}`);
    if (entry.state === 'failed') throw new UnreachableError(`${path} has failed`);
    return entry.row.representative;
  }

  /** The table of `zone`, whose live rows are `rows`. Undefined if some part of it does not answer. */
  async open(zone: string, rows: readonly Row[], deadline: Deadline): Promise<Table | undefined> {
    const own = this.#context.tables.of(zone);
    if (own) return own;
    const table = new Table(zone, this.#context.world.clock);
    const read = await Promise.all(rows.map((row) => this.#readInto(table, row, deadline)));
    return read.includes(false) ? undefined : table;
  }

  async #readInto(table: Table, row: Row, deadline: Deadline): Promise<boolean> {
    const { links, world } = this.#context;
    const rowAgeMs = ageMsOf(row, world.clock.now());
    let fromChild: string | null = '';
    for (let page = 0; page < MAX_PAGES && fromChild !== null; page++) {
      const request: v.InferOutput<typeof READ.request> = { zone: table.zone, rowAgeMs, fromChild };
      const reply = await firstAnswer(links, routersOf(row), (link, onQuiet) =>
        link.call(READ, () => request, { timeoutMs: deadline.remainingMs, onQuiet }),
      );
      if (!reply) return false;
      for (const record of openRecords(this.#context, reply.body.records, reply)) {
        if (tableOf(record) === table.zone) table.put(record);
      }
      fromChild = reply.body.nextChild;
    }
    return fromChild === null;
  }
}
