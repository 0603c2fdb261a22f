// Between agents, all of a host's addresses travel as one text, in the order in which to try them.
import { LIMITS } from './limits.js';

/** That of an agent that listens on nothing. */
export const NO_ADDRESS = '-';

export function joinAddresses(addresses: readonly string[]): string {
  return addresses.join(',') || NO_ADDRESS;
}

export function addressesOf(joined: string): string[] {
  return joined === NO_ADDRESS ? [] : joined.split(',', LIMITS.addresses);
}

/** What users are shown as the address: the first, or nothing. */
export function mainAddressOf(joined: string): string {
  return addressesOf(joined)[0] ?? '';
}
