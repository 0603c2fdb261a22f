// Who does what in the soak: 32 hosts are two regions of four racks of four.
import { range } from '../waiting.js';

export const ROLES = ['web', 'db', 'cache'] as const;
export const DELIVERIES = ['reliable', 'ordered', 'best-effort', 'lateral', 'logged'] as const;

export interface Casting {
  readonly index: number;
  readonly path: string;
  readonly role: (typeof ROLES)[number];
  /** Never stopped. Half of the racks have no such host, so that routers die too. */
  readonly isLongLived: boolean;
  readonly isAdmin: boolean;
  readonly isLogServer: boolean;
  readonly isDurable: boolean;
}

export function cast(racksInRegion: number, hostsInRack: number): Casting[] {
  return range(2 * racksInRegion * hostsInRack).map((index) => {
    const [racks, host] = [Math.floor(index / hostsInRack), index % hostsInRack];
    const [region, rack] = [Math.floor(racks / racksInRegion), racks % racksInRegion];
    const isLastRack = racks === 2 * racksInRegion - 1;
    return {
      index,
      path: `/region${region}/rack${rack}/host${host}`,
      role: ROLES[index % ROLES.length] as Casting['role'],
      isLongLived: rack < racksInRegion / 2 && host < 2,
      isAdmin: rack === 0 && host < 2,
      isLogServer: (rack === 0 || isLastRack) && host === 1,
      isDurable: (rack === 0 || isLastRack) && host === 0,
    };
  });
}
