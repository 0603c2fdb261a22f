import type { CastContext } from '../cast/context.js';
import type { Station } from '../transport/stream/station.js';
import type { Servers } from './servers.js';
import type { LogStore } from './store/log-store.js';

/** Since the agent started. */
export interface LogCounters {
  /** Requests for packets that have come from other agents. */
  requests: number;
  /** Packets that this agent has multicast again, because many lacked them. */
  multicasts: number;
}

/** What every part of the log works with. */
export interface LogContext extends CastContext {
  readonly station: Station;
  readonly store: LogStore;
  readonly servers: Servers;
  readonly tallies: LogCounters;
  warnOfOneCopy(): void;
}

export const ONE_COPY = 'logged messages have one copy only, since no other agent in the fleet has a folder';
