// Joins lateral delivery to the directory and to this host's subscriptions.
import { detach } from '../base/time.js';
import type { DatagramPort } from '../base/world.js';
import { leadingRows, runQuery } from '../directory/aggregate.js';
import type { Directory } from '../directory/directory.js';
import type { HomeZone, Mate } from '../transport/lateral/context.js';
import { Lateral } from '../transport/lateral/lateral.js';
import type { Tuning } from '../transport/lateral/tuning.js';
import type { Station } from '../transport/stream/station.js';
import type { CastContext } from './context.js';
import type { Subscriptions } from './subscriptions.js';

const COVERAGE = 'multicast';

export function startLateral(
  { directory, counters }: CastContext,
  subscriptions: Subscriptions,
  station: Station,
  port: DatagramPort,
  tuning: Tuning,
): Lateral {
  const { world, links, refusals, credentials, instance, tables, catalog } = directory.context;
  const table = tables.at(tables.leafDepth);
  let covering: readonly string[] | undefined;
  const zone: HomeZone = {
    path: table.zone,
    mates: () => matesIn(directory),
    coveringGroups: () => {
      covering ??= coveringGroupsIn(directory);
      return covering;
    },
    patterns: () => subscriptions.patterns(),
    announceGroups: (groups) => detach(world.log, directory.setMulticast(groups)),
  };
  const context = { world, links, refusals, counters, credentials, instance, port, zone, tuning };
  const lateral = new Lateral(context, station);

  let revision = -1;
  tables.onChange(() => {
    if (revision === table.revision + catalog.revision) return;
    revision = table.revision + catalog.revision;
    covering = undefined;
    if (directory.context.tenure.isPlaced) lateral.zoneChanged();
  });
  void directory.context.tenure.placed.then(() => lateral.zoneChanged());
  subscriptions.onChange = () => lateral.subscriptionsChanged();
  station.lastHop = lateral;
  return lateral;
}

function matesIn({ context: { tables, self } }: Directory): Mate[] {
  return tables
    .at(tables.leafDepth)
    .liveRows.flatMap((row) =>
      row.kind === 'host' && row.path !== self.path && row.attributes.has('datagrams')
        ? { peer: row.representative, instance: row.instance }
        : [],
    );
}

function coveringGroupsIn({ context: { tables, catalog, world } }: Directory): string[] {
  const table = tables.at(tables.leafDepth);
  const query = catalog.applyingTo(table.zone).findLast(({ aggregation }) => aggregation.outputs.includes(COVERAGE));
  const groups = query && runQuery(query, leadingRows(table), world.clock.now())?.outputs.get(COVERAGE);
  return [groups].flat().filter((group) => typeof group === 'string');
}
