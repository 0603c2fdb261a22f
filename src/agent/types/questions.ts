// `ask` and `query`.
import type { Value } from '../../base/value.js';
import type { Reply } from '../../cast/ask/types.js';
import type { CallOptions, Settled } from './calls.js';
import type { Receipt, TargetOptions } from './sending.js';

/** `timeout` is a minute unless given, 24 hours at most, and starts anew for each batch. */
export interface AskOptions extends TargetOptions {
  /** Asks this many hosts at a time, or a share such as `'10%'`, and stops after a batch in which any fails. */
  readonly batch?: number | string | undefined;
  /** Told of each reply as it arrives, also of those that the result has no room for. */
  readonly onReply?: ((reply: Reply) => void) | undefined;
  /** Told before each batch is asked. */
  readonly onBatch?: ((batch: BatchStart) => void) | undefined;
}

export interface BatchStart {
  /** From 1. */
  readonly number: number;
  readonly of: number;
  readonly hosts: string[];
}

/** `hosts` are those whose signed reply has arrived. */
export interface Answers extends Receipt {
  /** Sorted by path. */
  readonly replies: Reply[];
  /** How many replies are not `ok`. */
  readonly failed: number;
  /** Matching hosts that were not asked, because an earlier batch had failed or another was unreachable from the start. */
  readonly not_asked: string[];
}

export interface QueryOptions extends CallOptions {
  /** Only hosts in this zone; for `FROM children`, the zone whose children are read. */
  readonly zone?: string | undefined;
}

export interface QueryResult {
  readonly columns: string[];
  readonly rows: Record<string, Value | null>[];
  /** Whether `unreachable` is empty. */
  readonly complete: boolean;
  /** Hosts or zones that may match, and that the rows lack in whole or in part. */
  readonly unreachable: string[];
  /** Failed hosts that match, and failed zones that may hold some. The rows leave them out. */
  readonly absent: string[];
  readonly warnings: string[];
}

/** `Settled` tells how far the handler's topics had spread. */
export interface Handling extends Settled {
  /** Frees the name. Requests that are running go on; those that are waiting are refused. */
  close(): Promise<void>;
}
