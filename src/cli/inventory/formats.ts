import type { Host } from '../../agent/api.js';
import { UsageError } from '../../base/errors.js';
import { escapeWithinLines, warn } from '../output.js';
import { ansibleInventory } from './ansible.js';
import { parsePort, targetGroups } from './prometheus.js';

export interface InventoryFlags {
  readonly format?: 'prometheus-sd' | 'ansible';
  readonly port?: string;
  readonly json: boolean;
}

/** Checks the flags, and returns what writes the inventory. */
export function inventoryWriter({ format, port, json }: InventoryFlags): (hosts: readonly Host[]) => string {
  if (format === 'prometheus-sd') {
    if (port === undefined) {
      throw new UsageError(
        '--format prometheus-sd needs --port: a number, or the attribute in which each host has one',
      );
    }
    const wanted = parsePort(port);
    return (hosts) => escapeWithinLines(JSON.stringify(targetGroups(withoutZones(hosts), wanted, warn), null, 2));
  }
  if (port !== undefined) throw new UsageError('--port goes with --format prometheus-sd');
  if (json) throw new UsageError('--format ansible is YAML, so it cannot have --json');
  return (hosts) => ansibleInventory(withoutZones(hosts), warn);
}

/** `--all` lists a zone that has failed as a whole in place of its hosts. */
function withoutZones(hosts: readonly Host[]): Host[] {
  return hosts.filter(({ path, certificate }) => {
    if (certificate === null) warn(`the hosts of ${path} are left out: the whole zone has failed`);
    return certificate !== null;
  });
}
