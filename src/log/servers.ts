import { LOG_SERVERS } from '../cast/logs.js';
import { leadingRows, runQuery } from '../directory/aggregate.js';
import type { Directory } from '../directory/directory.js';
import type { Row } from '../directory/records.js';
import { distinct, knownPeersOf, peersNamed } from '../directory/row.js';
import type { Peer } from '../transport/links.js';

const DEDICATED = 'dedicated_log_servers';

interface Elected {
  readonly all: readonly Peer[];
  readonly dedicated: readonly Peer[];
}

/** Finds log servers in the directory, as SelectCast §2.7 proposes. */
export class Servers {
  readonly #directory: Directory;
  #byDepth: (Elected | undefined)[] = [];

  constructor(directory: Directory) {
    this.#directory = directory;
    directory.context.tables.onChange(() => {
      this.#byDepth = [];
    });
  }

  /** Of the zone at `depth` on this agent's path, best first. */
  of(depth: number): readonly Peer[] {
    return this.#elected(depth).all;
  }

  /** Who could keep a stream of this agent's: the dedicated first, the near first, and itself last. */
  get candidates(): Peer[] {
    const { tables, self } = this.#directory.context;
    const nearestFirst = [...tables.all.keys()].reverse();
    const elected = nearestFirst.map((depth) => this.#elected(depth));
    const spare = nearestFirst.flatMap((depth) => tables.at(depth).liveRows.flatMap(serversIn));
    const all = distinct([
      ...elected.flatMap(({ dedicated }) => dedicated),
      ...elected.flatMap(({ all }) => all),
      ...spare,
    ]);
    const isDedicated = (path: string): boolean =>
      elected.some(({ dedicated }) => dedicated.some((peer) => peer.path === path));
    const isLast = ({ path }: Peer): boolean => path === self.path && !isDedicated(path);
    return [...all.filter((peer) => !isLast(peer)), ...all.filter(isLast)];
  }

  /** How many copies a stream is to have. Servers that are down count, or a partition would settle for one. */
  get copies(): number {
    const { context, isStranded } = this.#directory;
    const rows = context.tables.all.flatMap(({ entries }) =>
      entries.flatMap(({ row, state }) => (state === 'gone' ? [] : row)),
    );
    return isStranded ? 2 : Math.min(2, distinct(rows.flatMap(serversIn)).length);
  }

  #elected(depth: number): Elected {
    const { tables, catalog, world } = this.#directory.context;
    const known = this.#byDepth[depth];
    if (known) return known;
    const table = tables.at(depth);
    const query = catalog
      .applyingTo(table.zone)
      .findLast(({ aggregation }) => aggregation.outputs.includes(LOG_SERVERS));
    const outputs = (query && runQuery(query, leadingRows(table), world.clock.now())?.outputs) ?? new Map();
    const peers = table.liveRows.flatMap(knownPeersOf);
    const elected = { all: peersNamed(outputs, LOG_SERVERS, peers), dedicated: peersNamed(outputs, DEDICATED, peers) };
    this.#byDepth[depth] = elected;
    return elected;
  }
}

function serversIn(row: Row): readonly Peer[] {
  if (row.kind === 'zone') return peersNamed(row.attributes, LOG_SERVERS, knownPeersOf(row));
  return row.attributes.has('log_server') ? [row.representative] : [];
}
