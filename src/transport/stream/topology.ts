// What the stream stages need of the tree and of this host's subscribers. They never decide who wants a message.
import type { World } from '../../base/world.js';
import type { Batch } from '../batch.js';
import type { Link } from '../link.js';
import type { Links, Peer } from '../links.js';
import type { RefusalCounter } from '../refusals.js';
import type { Branch, Role } from './branch.js';
import type { Span } from './spans.js';
import type { StreamPacket } from './stream-packet.js';

/** One step down the tree: into a child zone, or to a host. */
export interface Hop {
  readonly path: string;
  /** Who can take a batch there, best first. */
  readonly routers: readonly Peer[];
  /** When the row that the hop was chosen by was signed. */
  readonly signedAtMs: number;
}

/** Where one batch goes from this agent. */
export interface Course {
  readonly hops: readonly Hop[];
  /** Those that take the topic, but none of these messages. For a heartbeat, that is all of them. */
  readonly filtered: readonly Hop[];
  /** Failed children that took the topic. Only for the heartbeat of a closed stream. */
  readonly absent: readonly string[];
  /** Gives the packet to this host's own subscribers. */
  handOver(arrival: Arrival): void;
}

export interface Topology {
  /** This host's path. */
  readonly self: string;
  /** Resolves when the agent knows its zones. Undefined from then on. */
  readonly placing: Promise<void> | undefined;
  /** For a batch that this agent is to spread in `path`. Undefined if that is not this host or a zone of it. */
  courseOf(batch: Batch, path: string): Course | undefined;
}

/** A child that is to get a packet, and what it is told of those that it was not given. */
export interface Target {
  readonly hop: Hop;
  readonly skips: readonly Span[];
}

/** Another way than their links, to the hosts of this agent's own zone. */
export interface LastHop {
  /** How long a subscriber leaves a hole to it. */
  readonly nakDelayMs: number;
  /** Returns the targets that it leaves to their links. */
  send(arrival: Arrival, targets: readonly Target[]): readonly Target[];
  flush(): Promise<void>;
}

/** Counts of users' messages. */
export interface MessageCounters {
  /** Arrived on a link, for whomever. */
  received: number;
  /** Accepted by this agent. */
  delivered: number;
  /** Copies that a next hop has taken. */
  forwarded: number;
  duplicates: number;
  /** Copies that no next hop took, that a queue has shed, or that a slow subscriber had no room for. */
  dropped: number;
  /** Arrived for the first time as the answer to a NAK. */
  repaired_nak: number;
  /** Lost as a datagram, and rebuilt from a neighbour's repair. */
  repaired_lateral: number;
  /** Not messages, but the NAKs that have come from other agents. */
  naks: number;
}

export interface StreamContext {
  readonly world: World;
  readonly links: Links;
  readonly refusals: RefusalCounter;
  readonly counters: MessageCounters;
  readonly topology: Topology;
}

/** A packet on its way through this agent's stream stages. */
export interface Arrival {
  readonly packet: StreamPacket;
  readonly branch: Branch;
  readonly role: Role;
  /** Undefined at the source. */
  readonly link: Link | undefined;
  readonly skips: readonly Span[];
  readonly isRepair: boolean;
  /** For a repair that no NAK has asked for. Called if it is the first copy. */
  readonly onRebuilt?: (() => void) | undefined;
  /** The roles, narrower or wider, in which this agent has had the packet before. */
  readonly hadIn: readonly string[];
  course(): Course | undefined;
}
