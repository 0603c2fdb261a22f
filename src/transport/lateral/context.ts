import type { DatagramPort } from '../../base/world.js';
import type { Credentials } from '../../identity/member.js';
import type { Peer } from '../links.js';
import type { StreamContext } from '../stream/topology.js';
import type { Tuning } from './tuning.js';

/** One run of another agent. */
export interface Mate {
  readonly peer: Peer;
  readonly instance: number;
}

/** What lateral delivery needs to know of the lowest zone that holds this host. */
export interface HomeZone {
  readonly path: string;
  /** Its other live hosts that have datagrams on. */
  mates(): readonly Mate[];
  /** The multicast groups that all of its hosts hear. */
  coveringGroups(): readonly string[];
  /** What this host subscribes to. */
  patterns(): Iterable<string>;
  /** Lists the groups that this host hears as its attribute. */
  announceGroups(groups: readonly string[]): void;
}

export interface LateralContext extends Omit<StreamContext, 'topology'> {
  readonly port: DatagramPort;
  readonly credentials: Credentials;
  readonly instance: number;
  readonly zone: HomeZone;
  readonly tuning: Tuning;
}
