import type { Host } from '../../agent/api.js';
import { UsageError } from '../../base/errors.js';
import { formatAddress } from '../../node/address.js';
import { hostNameOf, variablesOf } from './entries.js';

/** Each new value of a label starts all of a target's series anew, so what changes by itself is left out. */
const RESTLESS = new Set(['uptime', 'started_at', 'host_uptime', 'load', 'mem_free', 'interest']);

/** A number, or the name of the attribute in which each host has its own. */
export type Port = number | string;

export interface TargetGroup {
  readonly targets: string[];
  readonly labels: Record<string, string>;
}

export function parsePort(text: string): Port {
  const port = /^[a-z_]\w*$/i.test(text) ? text.toLowerCase() : portOf(text);
  if (port !== undefined) return port;
  throw new UsageError(`--port takes a number from 1 to 65535, or an attribute's name, not ${JSON.stringify(text)}`);
}

/** The content of a `file_sd` file. */
export function targetGroups(hosts: readonly Host[], wanted: Port, warn: (text: string) => void): TargetGroup[] {
  return hosts.flatMap((entry) => {
    const host = hostNameOf(entry);
    const port = typeof wanted === 'number' ? wanted : portOf(entry.attributes[wanted]);
    if (host === undefined || port === undefined) {
      warn(`${entry.path} is left out: it has no ${host === undefined ? 'address' : `port in "${wanted}"`}`);
      return [];
    }
    // With a comma at each end, one regular expression finds an element wherever it stands.
    const labels = variablesOf(entry, RESTLESS).map(([name, value]) => [
      name,
      Array.isArray(value) ? `,${value.join(',')},` : String(value),
    ]);
    return [{ targets: [formatAddress({ host, port })], labels: Object.fromEntries(labels) }];
  });
}

function portOf(value: unknown): number | undefined {
  const isDigits = typeof value !== 'object' && /^\d{1,5}$/.test(String(value));
  return isDigits && Number(value) >= 1 && Number(value) <= 65_535 ? Number(value) : undefined;
}
