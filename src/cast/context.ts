import type { Directory } from '../directory/directory.js';
import type { Delivery } from './delivery.js';
import type { Routing } from './routing.js';

/** Counts of users' messages. */
export interface MessageCounters {
  /** Arrived on a link, for whomever. */
  received: number;
  /** Accepted by this agent. */
  delivered: number;
  /** Copies that a next hop has taken. */
  forwarded: number;
  duplicates: number;
  /** Copies that no next hop took, or that a slow subscriber had no room for. */
  dropped: number;
}

/** What sending and publishing share. */
export interface CastContext {
  readonly directory: Directory;
  readonly routing: Routing;
  readonly delivery: Delivery;
  readonly counters: MessageCounters;
}
