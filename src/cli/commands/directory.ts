import type { Host, ZoneChild, ZoneTable } from '../../agent/api.js';
import { EXIT } from '../exit-codes.js';
import type { InventoryFlags } from '../inventory/formats.js';
import { escapeControls, print, printResult, warn } from '../output.js';
import { BUILT_IN_ATTRIBUTES, formatAttributes, formatSeconds, formatTable, formatValue, shorten } from '../table.js';
import { type AgentFlags, withAgent, withDirectory } from '../with-agent.js';

export function runZones(flags: AgentFlags & { path?: string }): Promise<number> {
  return withDirectory(flags, async (agent, call) => {
    const table = await agent.zone(flags.path, call);
    printResult(flags.json, table, () => describeZone(table));
  });
}

export async function runHosts(flags: AgentFlags & InventoryFlags & { where?: string; all: boolean }): Promise<number> {
  const inventory = (flags.format ?? flags.port) && (await import('../inventory/formats.js')).inventoryWriter(flags);
  return withAgent(flags, async (agent, call) => {
    const hosts = await agent.hosts({ ...call, where: flags.where, all: flags.all, onWarning: warn });
    if (inventory) print(inventory(hosts));
    else printResult(flags.json, hosts, () => describeHosts(hosts));
    if (hosts.unreachable.length === 0) return hosts.length > 0 ? EXIT.done : EXIT.noMatch;
    warn(`the list is incomplete: no answer from ${hosts.unreachable.join(', ')}`);
    return EXIT.partial;
  });
}

function describeZone({ path, attributes, children, failed }: ZoneTable): string {
  const own = Object.entries(attributes)
    .filter(([name]) => name !== 'path' && name !== 'name')
    .map(([name, value]) => [`  ${name}`, shorten(formatValue(value), 100)]);
  const rows = formatTable([
    ['CHILD', 'KIND', 'HOSTS', 'ATTRIBUTES'],
    ...children.map(describeChild),
    ...failed.map((child) => [child, 'failed', '0', '']),
  ]);
  return `${escapeControls(path)}\n${formatTable(own)}\n\n${rows}`;
}

function describeChild({ path, kind, attributes }: ZoneChild): string[] {
  const hosts = kind === 'host' ? 1 : attributes.nmembers;
  return [path, kind, formatValue(hosts), formatAttributes(attributes, BUILT_IN_ATTRIBUTES)];
}

function describeHosts(hosts: Host[]): string {
  return formatTable([
    ['PATH', 'ADDRESS', 'STATE', 'UPTIME', 'ATTRIBUTES'],
    ...hosts.map(({ path, address, state, attributes }) => [
      path,
      address ?? '-',
      state,
      formatSeconds(state === 'alive' ? attributes.uptime : undefined),
      formatAttributes(attributes, BUILT_IN_ATTRIBUTES),
    ]),
  ]);
}
