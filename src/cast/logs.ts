// What the two ends of a stream need of the log.
import type { IsWanted } from '../base/waiters.js';
import type { Branch } from '../transport/stream/branch.js';
import type { Verdict } from '../transport/stream/look-up.js';
import type { LogPlace, Selection } from '../transport/stream/place.js';
import type { Span } from '../transport/stream/spans.js';
import type { StreamPacket } from '../transport/stream/stream-packet.js';
import type { Arrival } from '../transport/stream/topology.js';
import type { Route } from './routing.js';
import type { Audience } from './selector.js';
import type { Freshness } from './subscription.js';

/** The output that elects each zone's log servers. */
export const LOG_SERVERS = 'log_servers';

export type Recovered = Verdict & { readonly packets: readonly StreamPacket[] };

export interface Logs {
  /** For a new logged stream. `sign` gives a heartbeat of it. */
  open(sign: () => StreamPacket): SourceLog;
  watch(audience: Audience): SourceWatch;
  /** Told of each logged packet that reaches this agent. */
  observe(arrival: Arrival): void;
  recover(stream: string, topic: string, place: LogPlace, spans: readonly Span[]): Promise<Recovered>;
}

/** Gets one stream's packets onto the disks of its keepers. */
export interface SourceLog {
  /** For the next packet's header. */
  readonly place: LogPlace;
  readonly isIdle: boolean;
  /** Whether the writer should wait for `drained`. */
  readonly isFull: boolean;
  /** Throws while no more can be taken. */
  checkRoom(): void;
  add(packet: StreamPacket): void;
  drained(isWanted?: IsWanted): Promise<void>;
  /** Resolves when all that has been added so far is on disk. Rejects with a StorageError if the disks refuse it. */
  confirmed(isWanted?: IsWanted): Promise<void>;
  stop(): void;
}

/** Finds out whether many sites have lost one of a stream's packets, and then multicasts it again. */
export interface SourceWatch {
  /** For the next packet's header. */
  readonly place: Pick<LogPlace, 'ackEpoch' | 'graceMs'>;
  add(packet: StreamPacket, branch: Branch): void;
  /** For a heartbeat that is about to leave, if a new epoch is due. */
  select(): Selection | undefined;
  stop(): void;
}

/** Takes the logged streams of a subscriber that keeps its own place in them. */
export interface Replayer {
  take(arrival: Arrival, route: Route): void;
  freshness(): Freshness[];
}
