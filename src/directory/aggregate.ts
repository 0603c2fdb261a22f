// From a zone's table to what its row says.
import { NO_ADDRESS } from '../base/address.js';
import { BloomFilter } from '../base/bloom.js';
import { LIMITS } from '../base/limits.js';
import { nameOf } from '../base/path.js';
import type { Attributes, Value } from '../base/value.js';
import type { PartialState } from '../sql/index.js';
import type { Peer } from '../transport/links.js';
import { encode, encodeBriefly } from '../wire/codec.js';
import type { Catalog, Query } from './catalog.js';
import { coarsened, isLarge } from './large-zone.js';
import { MAX_ANCHORS, MAX_ELECTED, MAX_RECORD_BYTES, MAX_SIZE, zoneFields } from './record-format.js';
import type { Row, ZoneContent, ZoneRow } from './records.js';
import {
  absentTopicsOf,
  ageSeconds,
  attributesAt,
  distinct,
  knownPeersOf,
  pathsListedIn,
  peersNamed,
  preferablyReachable,
  topicsOf,
  uptimesAt,
} from './row.js';
import type { Table } from './table.js';
import { summaryOfTable } from './table-summary.js';

/** Outputs that have to name hosts. Any other may, and is then a set of routers. */
export const ROLES: readonly string[] = ['contacts', 'routers'];

/** The queries whose output of the same name says what a zone wants. A child's leading row may not be its latest. */
const DEMAND_QUERIES: readonly string[] = ['topics', 'interest'];

const RESULTS_BUDGET_BYTES = MAX_RECORD_BYTES - 256 * 1024;
const FALLBACK_PEERS = 3;

export interface QueryResult {
  readonly query: Query;
  readonly state: PartialState;
  readonly outputs: Attributes;
}

/** One row for each live child. Where several agents speak for a zone, the one that sees most of it counts. */
export function leadingRows(table: Table): Row[] {
  const leading = new Map<string, Row>();
  for (const row of table.liveRows) {
    const other = leading.get(row.path);
    if (!other || sizeOf(row) > sizeOf(other)) leading.set(row.path, row);
  }
  return [...leading.values()];
}

export function liveHostsIn(table: Table): number {
  return leadingRows(table).reduce((sum, row) => sum + sizeOf(row), 0);
}

/**
 * Undefined while some child zone has yet to run the query: a value covers every host, or is not shown.
 * `spareRows` are further rows of the same children. They add to what the zone wants, and to nothing that is counted.
 */
export function runQuery(
  query: Query,
  rows: readonly Row[],
  nowMs: number,
  spareRows: readonly Row[] = [],
): QueryResult | undefined {
  const { aggregation, name } = query;
  const partials = partialsOf(query, rows, nowMs);
  const spare = DEMAND_QUERIES.includes(name) ? partialsOf(query, spareRows, nowMs) : [];
  if (!partials || !spare) return undefined;
  const state = aggregation.merge([...partials, ...spare.map((partial) => aggregation.only(partial, name))]);
  return { query, state, outputs: aggregation.finish(state) };
}

function partialsOf(query: Query, rows: readonly Row[], nowMs: number): PartialState[] | undefined {
  const { aggregation } = query;
  const isTimed = aggregation.names.has('uptime') || aggregation.names.has('host_uptime');
  const partials: PartialState[] = [];
  for (const row of rows) {
    if (row.kind === 'zone' && !row.states.has(query.id)) return undefined;
    if (aggregation.source === 'children') partials.push(aggregation.lift(asChild(row, nowMs)));
    else if (row.kind === 'host') partials.push(aggregation.lift(isTimed ? attributesAt(row, nowMs) : row.attributes));
    else {
      const state = aggregation.decode(row.states.get(query.id));
      if (state === undefined) return undefined;
      partials.push(aggregation.age(state, ageSeconds(row, nowMs)));
    }
  }
  return partials;
}

/** The row that `representative` would sign for the table's zone at `nowMs`. */
export function aggregate(table: Table, catalog: Catalog, representative: Peer, nowMs: number): ZoneContent {
  const rows = leadingRows(table);
  const queries = catalog.applyingTo(table.zone);
  const { liveRows } = table;
  const leading = new Set(rows);
  const spareRows = liveRows.filter((row) => !leading.has(row));
  const results = withinBudget(queries.flatMap((query) => runQuery(query, rows, nowMs, spareRows) ?? []));
  const known = liveRows.flatMap(knownPeersOf);
  const anchors = anchorsAmong(rows, representative);

  // Of the queries with one name, that of the narrowest zone gives the values. The others' states still travel up.
  const inForce = new Map(queries.map((query) => [query.name, query]));
  const attributes = new Map(
    results.flatMap(({ query, outputs }) => (inForce.get(query.name) === query ? [...outputs] : [])),
  );
  for (const role of ROLES) {
    if (peersNamed(attributes, role, known).length > 0) continue;
    attributes.set(
      role,
      preferablyReachable(anchors)
        .slice(0, FALLBACK_PEERS)
        .map(({ path }) => path),
    );
  }
  // With no filter, routers assume that anything may be wanted. A zone with no subscriber says so with an empty one.
  if (liveRows.every((row) => topicsOf(row) === 'nothing')) attributes.set('topics', BloomFilter.of([]).encode());
  else if (liveRows.some((row) => row.kind === 'zone' && topicsOf(row) === 'anything')) attributes.delete('topics');
  const everyResult = [attributes, ...results.map(({ outputs }) => outputs)];
  const named = [
    ...everyResult.flatMap((outputs) => ROLES.flatMap((role) => peersNamed(outputs, role, known))),
    ...everyResult.flatMap((outputs) => [...outputs.keys()].flatMap((output) => peersNamed(outputs, output, known))),
  ];

  const remembered = table.entries.filter(({ state }) => state !== 'gone');
  const uptimes = remembered.flatMap(({ row }) => uptimesAt(row, nowMs));
  const summary = remembered.length > 0 ? summaryOfTable(table) : undefined;
  const content: ZoneContent = {
    // The children may have claimed anything that a row can hold, and this row has to stay within that too.
    size: Math.min(liveHostsIn(table), MAX_SIZE),
    children: summary && !pathsListedIn(summary) ? new Set(remembered.map(({ row }) => row.path)).size : undefined,
    height: Math.min(1 + Math.max(0, ...rows.map((row) => (row.kind === 'zone' ? row.height : 0))), LIMITS.pathLevels),
    summary,
    uptimes: remembered.length > 0 ? [Math.min(...uptimes), Math.max(...uptimes)] : [0, 0],
    absentTopics: absentTopicsIn(table),
    knownFilters: commonTo(remembered.map(({ row }) => row.knownFilters)),
    attributes,
    states: new Map(results.map(({ query, state }) => [query.id, query.aggregation.source === 'hosts' ? state : null])),
    anchors,
    elected: distinct(named)
      .filter(({ path }) => !anchors.some((anchor) => anchor.path === path))
      .slice(0, MAX_ELECTED),
  };
  return isLarge(content) ? coarsened(content) : content;
}

/** Whether `row` still says what `content` does, but for the time that has passed. */
export function isUpToDate(row: ZoneRow, content: ZoneContent, catalog: Catalog, nowMs: number): boolean {
  const timeless = (zone: ZoneContent): Buffer =>
    encode({ ...zoneFields(zone), uptimes: null, states: [...zone.states.keys()] });
  const [shortest, longest] = uptimesAt(row, nowMs);
  return (
    Math.abs(Math.max(0, shortest) - Math.max(0, content.uptimes[0])) <= 1 &&
    Math.abs(longest - content.uptimes[1]) <= 1 &&
    timeless(row).equals(timeless(content)) &&
    catalog.applyingTo(row.path).every(({ id, aggregation }) => {
      if (aggregation.source === 'children' || !content.states.has(id)) return true;
      const signed = aggregation.age(row.states.get(id) as PartialState, ageSeconds(row, nowMs));
      return aggregation.equivalent(signed, content.states.get(id) as PartialState);
    })
  );
}

/** A row as `FROM children` sees it. A host is a zone of one, as in the paper. */
export function asChild(row: Row, nowMs: number): Map<string, Value> {
  const attributes = attributesAt(row, nowMs).set('path', row.path).set('name', nameOf(row.path));
  return row.kind === 'zone' ? attributes : asZoneOfOne(row.path, attributes);
}

export function asZoneOfOne(path: string, host: Attributes): Map<string, Value> {
  const attributes = new Map(host);
  for (const role of ROLES) attributes.set(role, [path]);
  return attributes.set('nmembers', 1);
}

function sizeOf(row: Row): number {
  return row.kind === 'zone' ? row.size : 1;
}

/** Drawn from the children in turn, so that one child's failure takes as few of them as can be. */
function anchorsAmong(rows: readonly Row[], representative: Peer): Peer[] {
  const lists = rows.map((row) => (row.kind === 'zone' ? row.anchors : [row.representative]));
  const inTurn = Array.from({ length: MAX_ANCHORS }, (_, turn) => lists.flatMap((list) => list[turn] ?? [])).flat();
  const others = inTurn
    .filter(({ path }) => path !== representative.path)
    .sort((a, b) => Number(a.address === NO_ADDRESS) - Number(b.address === NO_ADDRESS));
  return rows.length === 0 ? [] : [representative, ...others].slice(0, MAX_ANCHORS);
}

function commonTo([first = [], ...others]: readonly (readonly number[])[]): readonly number[] {
  return others.reduce((common, keys) => {
    if (common.length === 0) return common;
    const present = new Set(keys);
    return common.filter((key) => present.has(key));
  }, first);
}

function absentTopicsIn(table: Table): Uint8Array | undefined {
  const filters = table.entries
    .filter(({ state }) => state !== 'gone')
    .flatMap(({ row, state }) => [absentTopicsOf(row), state === 'failed' && topicsOf(row)])
    .map((topics) => (topics === 'anything' ? BloomFilter.full() : topics))
    .filter((filter) => filter instanceof BloomFilter);
  return filters.length > 0 ? BloomFilter.union(filters).encode() : undefined;
}

/** Leaves out the largest results until the rest fit in a row. */
function withinBudget(results: readonly QueryResult[]): QueryResult[] {
  const sized = results.map((result) => ({ result, bytes: encodeBriefly([result.state, [...result.outputs]]).length }));
  const fitting = new Set<QueryResult>();
  let total = 0;
  for (const { result, bytes } of sized.sort((a, b) => a.bytes - b.bytes)) {
    total += bytes;
    if (total <= RESULTS_BUDGET_BYTES) fitting.add(result);
  }
  return results.filter((result) => fitting.has(result));
}
