import type { Agent, CallOptions, Value, ZoneChild } from '../agent/api.js';
import { NotFoundError, UnreachableError } from '../base/errors.js';
import { parentOf, ROOT } from '../base/path.js';
import { type Cell, type Heading, type Table, TableBuilder } from './table.js';

export interface FleetTable extends Table {
  /** Zones whose contents the table lacks. */
  readonly unreachable: readonly string[];
}

type Directory = Pick<Agent, 'hosts' | 'zone' | 'status'>;

const PARALLEL_READS = 16;
const HOST_COLUMNS = ['path', 'address', 'state'];

export const FLEET_TABLES: ReadonlyMap<string, (agent: Directory, call: CallOptions) => Promise<FleetTable>> = new Map([
  ['hosts', readHosts],
  ['zones', readZones],
]);

function cellsOf(attributes: Record<string, Value | null>): Cell[] {
  return Object.entries(attributes).map(([name, value]) => ({ name, value }));
}

/** Failed hosts have rows too, so that a join can tell a host that is down from one that the fleet does not know. */
async function readHosts(agent: Directory, call: CallOptions): Promise<FleetTable> {
  const hosts = await agent.hosts({ ...call, all: true });
  const unreachable = [...hosts.unreachable];
  const builder = new TableBuilder('hosts', HOST_COLUMNS);
  for (const { path, address, state, attributes } of hosts) {
    // A zone that has failed as a whole stands in for hosts that nobody can list. A host has its `zone`.
    if (address === null && attributes.zone !== parentOf(path)) unreachable.push(path);
    else builder.add(cellsOf({ ...withoutState(attributes), path, address, state }));
  }
  const { headings, rows } = builder.finish();
  const isShadowed = headings.some(({ name }) => name === 'attributes.state');
  const caveat = 'state is alive or failed; for the attribute of that name, write attributes.state';
  const explained = (heading: Heading): Heading => (heading.name === 'state' ? { ...heading, caveat } : heading);
  return { headings: isShadowed ? headings.map(explained) : headings, rows, unreachable };
}

function withoutState({ state, ...others }: Record<string, Value>): Record<string, Value> {
  return state === undefined ? others : { ...others, 'attributes.state': state };
}

async function readZones(agent: Directory, call: CallOptions): Promise<FleetTable> {
  const unreachable = (await agent.status(call)).stranded ? [ROOT] : [];
  const zones: Pick<ZoneChild, 'path' | 'attributes'>[] = [];
  const unread: typeof zones = [{ path: ROOT, attributes: {} }];
  const read = async (zone: (typeof zones)[number]): Promise<void> => {
    try {
      const table = await agent.zone(zone.path, call);
      zones.push(table);
      unread.push(...table.children.filter(({ kind }) => kind === 'zone'));
    } catch (error) {
      if (zone.path === ROOT || !(error instanceof UnreachableError || error instanceof NotFoundError)) throw error;
      // Its parent's row for it still stands, but the zones below it are unknown.
      zones.push(zone);
      unreachable.push(zone.path);
    }
  };
  while (unread.length > 0) await Promise.all(unread.splice(0, PARALLEL_READS).map(read));

  const builder = new TableBuilder('zones', ['path', 'name']);
  zones.sort((a, b) => (a.path < b.path ? -1 : 1));
  for (const { path, attributes } of zones) builder.add(cellsOf({ ...attributes, path }));
  return { ...builder.finish(), unreachable };
}
