import { BoundedMap } from '../../base/bounded-map.js';
import type { Peer } from '../links.js';
import type { Mate } from './context.js';
import { tagOf } from './pieces.js';
import type { SendingKey } from './seal.js';

const MAX_ORIGINS = 1024;

/** The way to a neighbour's own address. Each other way is a multicast group. */
export const UNICAST = 'unicast';

/** Another host of this zone that has datagrams on, for as long as that run of it counts as alive. */
export class Neighbour implements Mate {
  readonly peer: Peer;
  readonly instance: number;
  readonly tag: number;
  /** Drawn when it became a neighbour. A new one tells it that all that it had said here is forgotten. */
  readonly session: number;
  isGone = false;

  // What it has said of itself.
  itsSession: number | undefined;
  briefSentAtMs: number = Number.NEGATIVE_INFINITY;
  groups: readonly string[] = [];
  patterns: readonly string[] = [];

  // What it has been given. An origin is false while its certificate is on the way.
  key: SendingKey | undefined;
  ownPatterns: readonly string[] | undefined;
  readonly origins: BoundedMap<string, boolean> = new BoundedMap(MAX_ORIGINS);
  /** Its bit in the headers of this agent's datagrams, under the latest key. */
  slot = 0;

  /** The ways by which this agent's probes have reached it. */
  readonly ways: Set<string> = new Set();

  constructor({ peer, instance }: Mate, session: number) {
    this.peer = peer;
    this.instance = instance;
    this.tag = tagOf(instance);
    this.session = session;
  }

  /** Returns false if it has forgotten what it was given. */
  noteSession(session: number): boolean {
    const isSame = (this.itsSession ?? session) === session;
    this.itsSession = session;
    if (isSame) return true;
    [this.key, this.ownPatterns] = [undefined, undefined];
    this.origins.clear();
    return false;
  }
}
