import { type LateralOptions, parseLateral } from '../agent/lateral-options.js';
import { LimitError, UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { type Address, formatAddress, parseGroupAddress } from './address.js';

export interface DatagramOptions {
  /** Turns on UDP for lateral streams, on the port number of `listen`. */
  readonly datagrams?: boolean | undefined;
  /** IP multicast groups for lateral streams, as `GROUP:PORT`. It turns on `datagrams`. */
  readonly multicast?: string | readonly string[] | undefined;
  /** Tunes lateral repair. It needs `datagrams` or `multicast`. */
  readonly lateral?: LateralOptions | undefined;
}

export interface DatagramSettings {
  readonly groups: readonly Address[];
  readonly lateral: LateralOptions | undefined;
}

/** Undefined if datagrams are off. */
export function datagramSettingsOf(options: DatagramOptions): DatagramSettings | undefined {
  const groups = parseGroups([options.multicast ?? []].flat());
  const { datagrams = groups.length > 0, lateral } = options;
  parseLateral(lateral);
  if (datagrams) return { groups, lateral };
  if (groups.length > 0) throw new UsageError('"multicast" needs datagrams, and "datagrams" is false');
  if (lateral) throw new UsageError('"lateral" has no effect without datagrams; turn on "datagrams" or "multicast"');
  return undefined;
}

/** Each group once, however it is spelt. */
export function parseGroups(texts: readonly string[]): Address[] {
  const groups = new Map(texts.map(parseGroupAddress).map((group) => [formatAddress(group), group]));
  if (groups.size > LIMITS.multicastGroups) {
    throw new LimitError(`an agent takes at most ${LIMITS.multicastGroups} multicast groups`);
  }
  return [...groups.values()];
}
