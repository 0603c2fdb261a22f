import { mainAddressOf } from '../base/address.js';
import { ROOT } from '../base/path.js';
import { leadingRows, liveHostsIn, runQuery } from '../directory/aggregate.js';
import type { Directory } from '../directory/directory.js';
import type { Table } from '../directory/table.js';
import type { Status } from './api.js';
import type { Parts } from './assembly.js';
import { certificateInfo, tellsOfRevocation } from './certificate.js';

export function statusOf({
  directory,
  counters: { naks, ...counters },
  refusals,
  links,
  station,
  logs,
  lateral,
  overlay,
}: Parts): Status {
  const open = links.open();
  const { rejection } = links;
  const { store, tallies } = logs.context;
  const { path } = directory.context.self;
  const zones = directory.context.tables.all.map(census);
  return {
    path,
    address: mainAddressOf(directory.context.self.address),
    hosts: fleetSize(directory),
    stranded: directory.isStranded,
    rejected: rejection && (open.length === 0 || isShutOut(path, rejection, zones)) ? rejection : null,
    overloaded: links.strain.isHigh,
    counters,
    refused: { ...refusals.counts },
    links: open.length,
    bytes: { ...links.traffic },
    gossip: { ...directory.gossipCounts },
    zones,
    naks,
    log: { streams: store.holdings.size, bytes: store.bytes, ...tallies },
    relay: overlay.status,
    certificate: certificateInfo(directory.context.credentials.signer.member, directory.context.world.clock.wallMs()),
    datagrams: lateral?.status ?? null,
    buffered: {
      repair: station.store.bytes,
      link: open.reduce((most, { channel }) => Math.max(most, channel.queuedBytes), 0),
    },
  };
}

/** Hosts that were revoked together keep their links to each other, and count the sound ones as failed. */
function isShutOut(self: string, rejection: string, zones: Status['zones']): boolean {
  return tellsOfRevocation(self, rejection) && zones.some(({ failed }) => failed > 0);
}

/** A zone that several agents speak for is alive if any of its rows is. */
function census(table: Table): Status['zones'][number] {
  const alive = leadingRows(table).length;
  const known = new Set(table.entries.filter(({ state }) => state !== 'gone').map(({ row }) => row.path));
  return { path: table.zone, alive, failed: known.size - alive };
}

function fleetSize({ context: { tables, catalog, world } }: Directory): number {
  const query = catalog.applyingTo(ROOT).find(({ aggregation }) => aggregation.outputs.includes('nmembers'));
  const counted = query && runQuery(query, leadingRows(tables.root), world.clock.now())?.outputs.get('nmembers');
  return typeof counted === 'number' ? counted : liveHostsIn(tables.root);
}
