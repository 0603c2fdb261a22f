// An inventory in YAML, the one format of Ansible's in which text can be marked as never to be run as a template.
import { createHash } from 'node:crypto';
import type { Host } from '../../agent/api.js';
import { parentOf, ROOT, zonesAbove } from '../../base/path.js';
import { escapeControls } from '../output.js';
import { hostNameOf, type Plain, variablesOf } from './entries.js';

export function ansibleInventory(hosts: readonly Host[], warn: (text: string) => void): string {
  const zones = [...new Set(hosts.flatMap(({ path }) => zonesAbove(path)))].filter((zone) => zone !== ROOT);
  const groups = groupNames(zones, warn);
  const hostsIn = groupedBy(hosts, ({ path }) => parentOf(path));
  const zonesIn = groupedBy(zones, parentOf);
  const group = (zone: string): string[] =>
    mapping(groups.get(zone) ?? 'all', [
      ...mapping('hosts', (hostsIn.get(zone) ?? []).flatMap(hostLines)),
      ...mapping('children', (zonesIn.get(zone) ?? []).flatMap(group)),
    ]);
  return group(ROOT).join('\n') || 'all: {}';
}

/** `/eu/ams` is `zone_eu_ams`. Zones that would share a name each get a suffix, so that no play reaches the wrong one. */
function groupNames(zones: readonly string[], warn: (text: string) => void): Map<string, string> {
  const names = new Map<string, string>();
  for (const [name, alike] of groupedBy(zones, (zone) => `zone${zone.replace(/\W/g, '_')}`)) {
    for (const zone of alike) {
      // No path has a capital letter.
      const suffix = alike.length > 1 ? `_X${createHash('sha256').update(zone).digest('hex').slice(0, 12)}` : '';
      if (suffix) warn(`${zone} is the group ${name}${suffix}, because ${name} would fit another zone too`);
      names.set(zone, name + suffix);
    }
  }
  return names;
}

function hostLines(host: Host): string[] {
  const name = hostNameOf(host);
  const variables = [...(name === undefined ? [] : [['ansible_host', name] as const]), ...variablesOf(host)];
  return mapping(
    JSON.stringify(host.path),
    variables.map(([key, value]) => `${key}: ${formatValue(value)}`),
  );
}

function mapping(key: string, lines: readonly string[]): string[] {
  return lines.length > 0 ? [`${key}:`, ...lines.map((line) => `  ${line}`)] : [];
}

function formatValue(value: Plain | Plain[]): string {
  if (Array.isArray(value)) return `[${value.map(formatValue).join(', ')}]`;
  // Ansible reads YAML 1.1, where a number with an exponent needs a point, and some characters may not stand at all.
  if (typeof value !== 'string') return String(value).replace(/^(-?\d)e/, '$1.0e');
  const quoted = escapeControls(JSON.stringify(value.replace(/[\p{Cs}\ufffe\uffff]/gu, '\ufffd')));
  // Only what could be a template is tagged: under a tag, a reader may ignore the quotes and take "007" for a number.
  return /\{|#jinja2/.test(value) ? `!unsafe ${quoted}` : quoted;
}

function groupedBy<T>(items: readonly T[], keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const group = groups.get(keyOf(item));
    if (group) group.push(item);
    else groups.set(keyOf(item), [item]);
  }
  return groups;
}
