// The directory as users read it.

import { mainAddressOf } from '../base/address.js';
import { copyOf } from '../base/attributes.js';
import { compareNames } from '../base/order.js';
import { nameOf, ROOT } from '../base/path.js';
import type { Deadline } from '../base/time.js';
import type { Attributes, Value } from '../base/value.js';
import type { Clock } from '../base/world.js';
import { aggregate, leadingRows } from '../directory/aggregate.js';
import type { Directory } from '../directory/directory.js';
import type { Row } from '../directory/records.js';
import { attributesAt, hasExpired, mayMatch } from '../directory/row.js';
import type { Entry, Table } from '../directory/table.js';
import type { Predicate } from '../sql/index.js';
import type { Aggregation, Filter, Host, HostList, ZoneTable } from './api.js';
import { certificateInfo } from './certificate.js';

const PARALLEL_READS = 32;

export async function zoneTable(directory: Directory, path: string, deadline: Deadline): Promise<ZoneTable> {
  const { catalog, tables, world, self } = directory.context;
  const { table, holders } = await directory.browser.find(path, deadline);
  const nowMs = world.clock.now();
  const representative = tables.of(path) ? directory.election.representative(tables.depthOf(path)) : holders[0];
  return {
    path,
    attributes: named(path, aggregate(table, catalog, representative ?? self, nowMs).attributes),
    children: leadingRows(table).map((row) => ({ path: row.path, kind: row.kind, attributes: shown(row, nowMs) })),
    failed: failedChildren(table),
  };
}

/** A zone's failed row can stand beside a live one that another of its hosts has signed. */
function failedChildren({ entries, liveRows }: Table): string[] {
  const failed = new Set(entries.filter(({ state }) => state === 'failed').map(({ row }) => row.path));
  for (const { path } of liveRows) failed.delete(path);
  return [...failed].sort(compareNames);
}

/** Walks the tree, leaving out the zones whose summaries rule `predicate` out. */
export async function hostList(
  directory: Directory,
  predicate: Predicate | undefined,
  all: boolean,
  deadline: Deadline,
): Promise<HostList> {
  const { tables, world } = directory.context;
  const hosts: Host[] = [];
  const unreachable = directory.isStranded ? [ROOT] : [];
  const unread: [zone: string, rows: Row[]][] = [];

  const read = (table: Table): void => {
    const nowMs = world.clock.now();
    const zones = new Map<string, Row[]>();
    for (const entry of table.entries) {
      const { row, state } = entry;
      if (state === 'gone' || (state === 'failed' && !all)) continue;
      if (row.kind === 'host') {
        if (predicate?.matches(attributesAt(row, nowMs)) ?? true) hosts.push(hostOf(entry, world.clock));
      } else if (!predicate || mayMatch(row, predicate, nowMs) || (state === 'alive' && hasExpired(row, nowMs))) {
        if (state === 'failed') hosts.push(hostOf(entry, world.clock));
        else if (!tables.of(row.path)) zones.set(row.path, [...(zones.get(row.path) ?? []), row]);
      }
    }
    unread.push(...zones);
  };

  for (const table of tables.all) read(table);
  while (unread.length > 0) {
    const reads = unread.splice(0, PARALLEL_READS).map(async ([zone, rows]) => {
      const table = await directory.browser.open(zone, rows, deadline);
      if (table) read(table);
      else unreachable.push(zone);
    });
    await Promise.all(reads);
  }
  hosts.sort((a, b) => compareNames(a.path, b.path));
  return Object.defineProperty(hosts, 'unreachable', { value: unreachable.sort() }) as HostList;
}

export function aggregationList({ context }: Directory): Aggregation[] {
  return context.catalog.queries.map(({ name, zone, aggregation, installedBy }) => ({
    name,
    zone,
    sql: aggregation.text,
    outputs: [...aggregation.outputs],
    installed_by: installedBy,
  }));
}

export function filterList({ context }: Directory): Filter[] {
  return context.catalog.filters.map(({ name, predicate, installedBy }) => ({
    name,
    sql: predicate.text,
    installed_by: installedBy,
  }));
}

function hostOf({ row, verdict, state }: Entry, clock: Clock): Host {
  return {
    path: row.path,
    address: row.kind === 'host' ? mainAddressOf(row.representative.address) || null : null,
    state: state === 'alive' ? 'alive' : 'failed',
    certificate: row.kind === 'host' ? certificateInfo(row.signer, clock.wallMs()) : null,
    attributes: shown(row, verdict?.signedAtMs ?? clock.now()),
  };
}

function shown(row: Row, atMs: number): Record<string, Value> {
  const attributes = attributesAt(row, atMs);
  // A host's own filter is an input of the `topics` query, and means nothing to a person.
  if (row.kind === 'host') attributes.delete('topics');
  return named(row.path, attributes);
}

function named(path: string, attributes: Attributes): Record<string, Value> {
  const rest = [...attributes].filter(([name]) => name !== 'path' && name !== 'name');
  return Object.fromEntries([
    ['path', path],
    ['name', nameOf(path)],
    ...rest.map(([name, value]) => [name, copyOf(value)]),
  ]);
}
