import type { Value } from '../base/value.js';
import type { Message } from '../cast/message.js';
import type { Payload } from '../cast/payload.js';
import type { Notice, Subscription } from '../cast/subscription.js';

export type { Message, Notice, Payload, Subscription, Value };

export interface CallOptions {
  /** How long to wait for the fleet, in milliseconds: 5,000 unless given, and 10 minutes at most. */
  readonly timeout?: number | undefined;
  /** Stops the wait, with the signal's reason. What has been sent is not called back. */
  readonly signal?: AbortSignal | undefined;
}

/** How far a change has spread. Whoever is listed will get it later, by gossip. */
export interface Settled {
  readonly complete: boolean;
  /** Hosts, zones or join addresses that did not answer in time; `/` if it is not known which. */
  readonly unreachable: string[];
}

export interface Counters {
  readonly received: number;
  readonly delivered: number;
  readonly forwarded: number;
  readonly duplicates: number;
  readonly dropped: number;
  readonly repaired_nak: number;
  readonly repaired_lateral: number;
}

/** What this agent has turned away since it started. */
export interface Refusals {
  /** Strangers: port scanners, other fleets, expired certificates. */
  readonly connections: number;
  /** Malformed, oversized or too deeply nested. */
  readonly frames: number;
  /** Rows, queries and messages that fail their signature, or whose signer is unknown or expired. */
  readonly signatures: number;
  /** Signed by a member that has no right to say it. */
  readonly rights: number;
  /** Messages that had been seen before. */
  readonly replays: number;
}

export interface Status {
  readonly path: string;
  readonly address: string;
  /** The fleet's size, as this agent knows it. */
  readonly hosts: number;
  /** True while no join address has ever answered and the agent knows of nobody else. */
  readonly stranded: boolean;
  readonly counters: Counters;
  readonly refused: Refusals;
  /** Open links to other agents. */
  readonly links: number;
}

export interface ZoneChild {
  readonly path: string;
  readonly kind: 'host' | 'zone';
  readonly attributes: Record<string, Value>;
}

/** A domain table: one entry for each live child. */
export interface ZoneTable {
  readonly path: string;
  readonly attributes: Record<string, Value>;
  readonly children: ZoneChild[];
}

export interface Host {
  readonly path: string;
  /** Null for a zone that has failed as a whole, which is listed in place of its hosts. */
  readonly address: string | null;
  readonly state: 'alive' | 'failed';
  readonly attributes: Record<string, Value>;
}

/** Sorted by path. `unreachable`, which is not enumerable, names zones whose hosts are missing from the list. */
export type HostList = Host[] & { readonly unreachable: string[] };

export interface HostsOptions extends CallOptions {
  readonly where?: string | undefined;
  /** Also lists failed hosts. */
  readonly all?: boolean | undefined;
  /** Told of likely mistakes in `where`. */
  readonly onWarning?: ((warning: string) => void) | undefined;
}

export interface Aggregation {
  readonly name: string;
  readonly zone: string;
  readonly sql: string;
  readonly outputs: string[];
  /** The path of the admin that installed it, or null for a query that agents start with. */
  readonly installed_by: string | null;
}

export interface AggregationOptions extends CallOptions {
  /** The zone that the query applies to, with all zones below it. */
  readonly zone?: string | undefined;
}

export interface Installed extends Settled {
  readonly warnings: string[];
}

export interface SendOptions extends CallOptions {
  readonly where?: string | undefined;
  /** Only hosts in this zone. */
  readonly zone?: string | undefined;
  /** Only these hosts. */
  readonly to?: string | readonly string[] | undefined;
  /** Only subscribers of this topic. */
  readonly topic?: string | undefined;
  /** Finds who would accept the message, and delivers nothing. */
  readonly dryRun?: boolean | undefined;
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
  /** Present when a list stopped at 10,000 entries. */
  readonly truncated?: true;
}

export interface SubscribeOptions extends CallOptions {
  /** Takes each message as it arrives, in place of iteration. */
  readonly onMessage?: ((message: Message) => void) | undefined;
  readonly onNotice?: ((notice: Notice) => void) | undefined;
}

export interface PublishOptions {
  readonly delivery?: 'best-effort' | undefined;
}

/** One host's agent: running in this process (`startAgent`), or reached through its socket (`connect`). */
export interface Agent {
  readonly path: string;
  readonly address: string;
  /** How far the agent's arrival had spread when it started. */
  readonly joined: Settled;
  /** Resolves when the agent has stopped: with the cause, unless it was asked to. Never rejects. */
  readonly closed: Promise<Error | undefined>;

  status(options?: CallOptions): Promise<Status>;
  zone(path?: string, options?: CallOptions): Promise<ZoneTable>;
  hosts(options?: HostsOptions): Promise<HostList>;

  set(attributes: Readonly<Record<string, Value>>, options?: CallOptions): Promise<Settled>;
  unset(names: string | readonly string[], options?: CallOptions): Promise<Settled>;

  /** Resolves once the query's results can be read. */
  install(name: string, sql: string, options?: AggregationOptions): Promise<Installed>;
  /** Removing a query that replaced a built-in one brings that one back. */
  uninstall(name: string, options?: AggregationOptions): Promise<Settled>;
  aggregations(options?: CallOptions): Promise<Aggregation[]>;

  send(message: Payload, options?: SendOptions): Promise<Receipt>;
  /** With no topic, takes the messages that were sent without one. */
  subscribe(topics?: string | readonly string[], options?: SubscribeOptions): Promise<Subscription>;
  /** The fast path: no receipt. Throws a BusyError when 64 MiB are waiting for `flush`. */
  publish(topic: string, message: Payload, options?: PublishOptions): void;
  /** Resolves when the next hop has taken all that was published, or has stopped answering. No default timeout. */
  flush(options?: CallOptions): Promise<void>;

  /** Drops a failed host or zone from the directory. */
  forget(path: string, options?: CallOptions): Promise<Settled>;
  /** Flushes, leaves the fleet and stops the agent. */
  leave(options?: CallOptions): Promise<Settled>;
  /** Leaves, for an agent in this process; only disconnects from a daemon. May be called twice. */
  close(): Promise<void>;
}
