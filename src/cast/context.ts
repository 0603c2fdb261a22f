import type { Directory } from '../directory/directory.js';
import type { MessageCounters } from '../transport/stream/topology.js';
import type { Admission } from './admission.js';
import type { Routing } from './routing.js';

/** What sending and publishing share. */
export interface CastContext {
  readonly directory: Directory;
  readonly routing: Routing;
  readonly admission: Admission;
  readonly counters: MessageCounters;
}
