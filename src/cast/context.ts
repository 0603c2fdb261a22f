import type { Directory } from '../directory/directory.js';
import type { MessageCounters } from '../transport/stream/topology.js';
import type { Delivery } from './delivery.js';
import type { Routing } from './routing.js';

/** What sending and publishing share. */
export interface CastContext {
  readonly directory: Directory;
  readonly routing: Routing;
  readonly delivery: Delivery;
  readonly counters: MessageCounters;
}
