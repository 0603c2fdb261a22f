// What the inventories share. A host chooses its own attributes and address, so none of it is trusted.
import type { Host } from '../../agent/api.js';
import type { Scalar } from '../../base/value.js';
import { parsePeerAddress } from '../../node/address.js';

export type Plain = Exclude<Scalar, Uint8Array>;

/** Keeps an attribute from passing for a setting, such as `ansible_connection` or `__address__`. */
const PREFIX = 'selectcast_';

/** The host of the first advertised address, if that is a well-formed name or IP address. */
export function hostNameOf({ address }: Host): string | undefined {
  try {
    return address === null ? undefined : parsePeerAddress(address).host;
  } catch {
    return undefined;
  }
}

/** Bytes are left out. */
export function variablesOf({ attributes }: Host, without?: ReadonlySet<string>): [string, Plain | Plain[]][] {
  return Object.entries(attributes).flatMap(([name, value]): [string, Plain | Plain[]][] => {
    if (!/^\w+$/.test(name) || without?.has(name) || value instanceof Uint8Array) return [];
    return [[PREFIX + name, typeof value === 'object' ? value.filter(isPlain) : value]];
  });
}

function isPlain(value: Scalar): value is Plain {
  return !(value instanceof Uint8Array);
}
