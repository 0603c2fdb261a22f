import { NotFoundError, SelectCastError, UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { overlaps, parentOf, ROOT } from '../base/path.js';
import { type Deadline, sleep } from '../base/time.js';
import type { Aggregation } from '../sql/index.js';
import { leadingRows, ROLES, runQuery } from './aggregate.js';
import { clashOf, compileQuery, type Query, warningsOnClash } from './catalog.js';
import { type Missed, unionOfMissed } from './context.js';
import type { Directory } from './directory.js';
import { checkRoomFor, writeQuery } from './query-record.js';
import { knownPeersOf, peersNamed } from './row.js';
import type { Table } from './table.js';
import { summaryOfTable } from './table-summary.js';

const NAME = /^[a-z0-9_][a-z0-9_.-]*$/;
const FIRST_POLL_MS = 10;
const MAX_POLL_MS = 250;

export function parseQueryName(text: string, what = 'an aggregation'): string {
  const name = typeof text === 'string' ? text.toLowerCase() : '';
  if (NAME.test(name) && name.length <= LIMITS.nameLength) return name;
  throw new UsageError(
    `${JSON.stringify(text)} cannot name ${what}: use up to ${LIMITS.nameLength} letters, digits, "_", "-" and "."`,
  );
}

/** Installs and removes aggregation queries. The caller has checked the admin right; so will every other agent. */
export class Installer {
  readonly #directory: Directory;

  constructor(directory: Directory) {
    this.#directory = directory;
  }

  async install(
    name: string,
    zone: string,
    sql: string,
    deadline: Deadline,
  ): Promise<{ missed: Missed; warnings: string[] }> {
    const { tables, catalog } = this.#directory.context;
    const compiled = compileQuery(sql);
    this.#checkPlace(name, zone, compiled.aggregation);
    const zoneAttributes = ['nmembers', ...ROLES, ...catalog.queries.flatMap(({ aggregation }) => aggregation.outputs)];
    const warnings = compiled.aggregation.warnings(
      summaryOfTable(tables.root),
      new Set([...zoneAttributes, ...compiled.aggregation.outputs]),
    );
    const missed = await this.#write(name, zone, sql, deadline);
    const query = { ...compiled, name, zone, installedBy: tables.path };
    const onResult = await this.#warningsOnResult(query, deadline);
    return { missed, warnings: [...warnings, ...onResult, ...warningsOnClash(query, catalog.queries)] };
  }

  /** Without a zone: the fleet-wide query of that name, or else the only one. */
  remove(name: string, zone: string | undefined, deadline: Deadline): Promise<Missed> {
    const { tables, catalog } = this.#directory.context;
    const zones = tables.root.queries
      .filter((query) => query.name === name && query.sql && !query.isFilter)
      .map((query) => query.zone);
    const chosen = zone ?? (zones.length === 1 ? zones[0] : ROOT);
    if (chosen !== undefined && zones.includes(chosen)) return this.#write(name, chosen, null, deadline);
    if (zones.length > 0)
      throw new UsageError(`"${name}" is not installed for ${chosen}, but for ${zones.join(' and ')}`);
    if (catalog.queries.some((query) => query.name === name)) {
      throw new UsageError(`"${name}" is built in: it can be replaced, but not removed`);
    }
    throw new NotFoundError(`no aggregation is named "${name}"`);
  }

  #checkPlace(name: string, zone: string, aggregation: Aggregation): void {
    const { queries, builtins } = this.#directory.context.catalog;
    const lacking = builtins
      .find((query) => query.name === name)
      ?.aggregation.outputs.find((output) => !aggregation.outputs.includes(output));
    if (lacking) {
      throw new UsageError(
        `"${name}" names a built-in aggregation: give yours another name, or an output AS ${lacking} to replace it`,
      );
    }
    const clash = clashOf({ name, zone, aggregation }, queries);
    if (clash) {
      const { owner, output } = clash;
      throw new UsageError(
        `the aggregation "${owner.name}" has an output named "${output}" already: rename yours with AS, or install under the name "${owner.name}" to replace it`,
      );
    }
    checkRoomFor(this.#directory, { isFilter: false, name, zone });
  }

  async #write(name: string, zone: string, sql: string | null, deadline: Deadline): Promise<Missed> {
    const { context, barrier } = this.#directory;
    const { tables, catalog } = context;
    const ids = (): number[] => catalog.applyingTo(zone).flatMap((query) => (query.name === name ? query.id : []));
    const before = ids();
    writeQuery(this.#directory, { isFilter: false, name, zone, sql });

    const missed = await this.#directory.settle(barrier.announce(0), deadline);
    const lagging = await this.#awaitRows(zone, [...before, ...ids()], deadline);
    if (missed.length > 0 || lagging.length > 0) return unionOfMissed(missed, lagging);
    // The new rows have reached this agent. One more wave, and they have reached everyone.
    return this.#directory.settle(barrier.announce(Math.max(0, tables.depthOf(parentOf(zone)))), deadline);
  }

  /** Waits until the rows that speak for `zone` have taken up, or dropped, each of the queries `ids`. */
  async #awaitRows(zone: string, ids: readonly number[], deadline: Deadline): Promise<Missed> {
    const { catalog, world } = this.#directory.context;
    for (let pollMs = FIRST_POLL_MS; ; pollMs = Math.min(2 * pollMs, MAX_POLL_MS)) {
      const table = await this.#tableOf(parentOf(zone), deadline);
      if (table instanceof SelectCastError) return table instanceof NotFoundError ? [] : [zone];
      const lagging = leadingRows(table).filter((row) => {
        if (row.kind === 'host' || !overlaps(row.path, zone)) return false;
        const inForce = catalog.applyingTo(row.path).map(({ id }) => id);
        return ids.some((id) => row.states.has(id) !== inForce.includes(id));
      });
      if (lagging.length === 0 || deadline.remainingMs <= pollMs) return lagging.map(({ path }) => path);
      await sleep(world.clock, pollMs);
    }
  }

  async #warningsOnResult(query: Query, deadline: Deadline): Promise<string[]> {
    const table = await this.#tableOf(query.zone, deadline);
    if (table instanceof NotFoundError) return [`${table.message}; the query will apply if such a zone appears`];
    if (table instanceof SelectCastError) return [];
    const result = runQuery(query, leadingRows(table), this.#directory.context.world.clock.now());
    if (!result) return [];
    const known = table.liveRows.flatMap(knownPeersOf);
    const unusable = ROLES.filter(
      (role) => query.name === role && peersNamed(result.outputs, role, known).length === 0,
    );
    return [
      ...query.aggregation.overflowed(result.state).map((output) => `"${output}" is too large to keep, and is NULL`),
      ...unusable.map(
        (role) => `the output "${role}" names no live host by path or address, so the built-in choice stands in`,
      ),
    ];
  }

  async #tableOf(zone: string, deadline: Deadline): Promise<Table | SelectCastError> {
    try {
      return (await this.#directory.browser.find(zone, deadline)).table;
    } catch (error) {
      if (error instanceof SelectCastError) return error;
      throw error;
    }
  }
}
