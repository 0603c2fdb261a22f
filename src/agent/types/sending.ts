// `send`, with its targets and receipts.
import type { CallOptions } from './calls.js';

/** Which hosts are meant. A host has to pass all that is given. */
export interface TargetOptions extends CallOptions {
  readonly where?: string | undefined;
  /** Only hosts in this zone. */
  readonly zone?: string | undefined;
  /** Only these hosts. */
  readonly to?: string | readonly string[] | undefined;
  /** A predicate that the host, and each zone above it but the root, has to pass with its own attributes. */
  readonly zoneWhere?: string | undefined;
  /** The name of an installed filter. */
  readonly filter?: string | undefined;
  /** The aggregation, or the output of one, that names the routers to try first. */
  readonly routers?: string | undefined;
}

export interface SendOptions extends TargetOptions {
  /** Only subscribers of this topic. */
  readonly topic?: string | undefined;
  /** Through how many of its routers each zone is sent the message at once: 1 unless given, and 8 at most. */
  readonly paths?: number | undefined;
  /** Finds who would accept the message, and delivers nothing. An empty message passes every `match` and `xpath`. */
  readonly dryRun?: boolean | undefined;
  /** For this many milliseconds, 24 hours at most, it also reaches hosts that come to match. Not with `dryRun` or `zoneWhere`. */
  readonly retain?: number | undefined;
}

export interface Receipt {
  readonly id: string;
  /** How many agents accepted the message, or would have in a dry run. */
  readonly delivered: number;
  readonly hosts: string[];
  /** Hosts or zones that may match and did not answer. */
  readonly unreachable: string[];
  /** Failed hosts that match, and failed zones that may hold some. */
  readonly absent: string[];
  /** Zones that the message never entered, because nobody in them could match. */
  readonly skipped: string[];
  /** Whether `unreachable` is empty. */
  readonly complete: boolean;
  readonly warnings: string[];
  /** Present when `to` names hosts that certainly do not exist. */
  readonly unknown?: string[];
  /** Present when a list stopped at 10,000 entries. */
  readonly truncated?: true;
}

/** A send that is waiting for hosts that return or join. */
export interface RetainedSend {
  /** The one on its receipt. */
  readonly id: string;
  readonly from: string;
  readonly topic: string | null;
  readonly where: string | null;
  readonly zone: string;
  readonly to: string[] | null;
  /** The SQL that the named filter had at the time. */
  readonly filter: string | null;
  readonly bytes: number;
  /** In milliseconds. */
  readonly expires_in: number;
}

/** `hosts` are those that have had the message by now, of those that are up. */
export interface RetainedProgress
  extends RetainedSend,
    Pick<Receipt, 'delivered' | 'hosts' | 'unreachable' | 'absent' | 'complete' | 'truncated'> {}
