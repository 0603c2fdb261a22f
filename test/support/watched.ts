import { expect } from 'vitest';

/** The simulated fleets of the test that is running. */
export const watched = [];

export function checkFleets({ sparing = 0 } = {}) {
  for (const { hosts } of watched.splice(0, watched.length - sparing)) {
    expect(hosts.flatMap((host) => host.logs).filter(({ level }) => level === 'error')).toEqual([]);
  }
}
