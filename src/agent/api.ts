import type { Value } from '../base/value.js';
import type { Handler, HandlerOptions, HandlerRequest, HandlerResult, Reply } from '../cast/ask/types.js';
import type { Message } from '../cast/message.js';
import type { Payload } from '../cast/payload.js';
import type { StreamSettingsGiven, WriteOptions } from '../cast/source/types.js';
import type { Freshness, Notice, Subscription } from '../cast/subscription.js';
import type { DatagramStatus } from '../transport/lateral/status.js';
import type { Order } from '../transport/receiver/reorderer.js';
import type { RelayStatus } from '../transport/relay/overlay.js';
import type { DeliveryName } from '../transport/stream/deliveries.js';
import type { CertificateInfo } from './certificate.js';
import type { Binding, BindOptions, Connection, Datagram } from './unicast-api.js';

export type {
  Binding,
  BindOptions,
  CertificateInfo,
  Connection,
  Datagram,
  DatagramStatus,
  DeliveryName as Delivery,
  Freshness,
  Handler,
  HandlerOptions,
  HandlerRequest,
  HandlerResult,
  Message,
  Notice,
  Order,
  Payload,
  RelayStatus,
  Reply,
  Subscription,
  Value,
  WriteOptions,
};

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
  /** Forged, cut, replayed or random. */
  readonly datagrams: number;
}

export interface Status {
  readonly path: string;
  readonly address: string;
  /** The fleet's size, as this agent knows it. */
  readonly hosts: number;
  /** True while no join address has ever answered and the agent knows of nobody else. */
  readonly stranded: boolean;
  /** The reason that a member gave for turning this agent away, such as a revocation, while it has no link. */
  readonly rejected: string | null;
  readonly counters: Counters;
  readonly refused: Refusals;
  /** Open links to other agents. */
  readonly links: number;
  /** What all links have carried, before TLS. */
  readonly bytes: { readonly sent: number; readonly received: number };
  /** The exchanges that this agent has begun, those that found the tables to differ, and those that the peer did not finish. */
  readonly gossip: { readonly exchanges: number; readonly repairs: number; readonly unanswered: number };
  /** The zones that this host is in, from the root down, with how many of their children are alive and have failed. */
  readonly zones: { readonly path: string; readonly alive: number; readonly failed: number }[];
  /** How many NAKs have come from other agents. */
  readonly naks: number;
  /** What is on this agent's disk as a log server, the requests that it has had, and the packets that it has multicast again. */
  readonly log: {
    readonly streams: number;
    readonly bytes: number;
    readonly requests: number;
    readonly multicasts: number;
  };
  /** Bytes in the NAK store, and in the longest queue of a link. */
  readonly buffered: { readonly repair: number; readonly link: number };
  /** Null unless the agent was started with datagrams. */
  readonly datagrams: DatagramStatus | null;
  readonly relay: RelayStatus;
  readonly certificate: CertificateInfo;
}

/** Delays are in milliseconds, and are half a round trip. */
export interface Route {
  readonly path: string;
  /** Each with its delay from the one before. The last is the host itself, so a direct link has one. */
  readonly hops: { readonly path: string; readonly delay: number }[];
  readonly delay: number;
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
  /** Null for an outbound-only host, and for a zone that has failed as a whole and is listed in place of its hosts. */
  readonly address: string | null;
  readonly state: 'alive' | 'failed';
  /** Null for a zone. */
  readonly certificate: CertificateInfo | null;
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

/** A named predicate, whose bit each host keeps set while it holds. */
export interface Filter {
  readonly name: string;
  readonly sql: string;
  /** The path of the admin that installed it. */
  readonly installed_by: string;
}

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

export interface SubscribeOptions extends CallOptions {
  /** Only JSON or MessagePack messages whose fields pass this SQL predicate. */
  readonly match?: string | undefined;
  /** Only XML messages for which this XPath expression is true. */
  readonly xpath?: string | undefined;
  /** Within each stream: `global` unless given. */
  readonly order?: Order | undefined;
  /** A name under which this agent keeps the subscription's place in logged streams, so that it can resume. */
  readonly durable?: string | undefined;
  /** Where in the log to begin, unless a durable subscription resumes: `now` unless given. */
  readonly from?: 'now' | 'oldest' | Date | undefined;
  /** A durable subscription's place then moves only with `ack`. */
  readonly manualAck?: boolean | undefined;
  /** Takes each message as it arrives, in place of iteration. With `durable` or `from`, its promise is awaited. */
  readonly onMessage?: ((message: Message) => void) | undefined;
  readonly onNotice?: ((notice: Notice) => void) | undefined;
}

export interface DurableInfo {
  readonly name: string;
  readonly topics: string[];
  /** How many logged streams it has a place in. */
  readonly streams: number;
  /** Whether a program is reading it. */
  readonly open: boolean;
}

export interface PublishOptions {
  /** `reliable` unless given. */
  readonly delivery?: DeliveryName | undefined;
}

export interface StreamOptions
  extends StreamSettingsGiven,
    Pick<TargetOptions, 'where' | 'zone' | 'routers'>,
    CallOptions {}

/** Which subscribers, by host or zone, may not have all of a stream. Layers that were shed do not count. */
export interface StreamEnd {
  /** Whether `unreachable` and `incomplete` are empty. */
  readonly complete: boolean;
  /** Have not caught up in time. */
  readonly unreachable: string[];
  /** Have failed. */
  readonly absent: string[];
  /** Have been told of a gap. */
  readonly incomplete: string[];
  readonly warnings: string[];
}

/** One publisher's messages on one topic, numbered so that subscribers get them whole and in order. */
export interface Stream {
  readonly topic: string;
  readonly layers: number;
  /** Likely mistakes in `where`, and a log with one copy. */
  readonly warnings: string[];
  /** Of a logged stream: the paths of its primary and its replica. */
  readonly keepers: string[];
  /** Returns false when the pace `slowest` has held the message back, or the log is behind: await `drained` before writing much more. */
  write(message: Payload, options?: WriteOptions): boolean;
  /** Resolves when nothing is held back. No default timeout. */
  drained(options?: CallOptions): Promise<void>;
  /** As the agent's `flush`; with the pace `slowest`, resolves when every subscriber has what was written. */
  flush(options?: CallOptions): Promise<void>;
  /** Ends the stream, and says which subscribers had not got all of it in time. The pace `slowest` has no default timeout. */
  close(options?: CallOptions): Promise<StreamEnd>;
}

/** One host's agent: running in this process (`startAgent`), or reached through its socket (`connect`). */
export interface Agent {
  readonly path: string;
  /** The first that it advertises. It is empty for an outbound-only agent. */
  readonly address: string;
  /** How far the agent's arrival had spread when it started. */
  readonly joined: Settled;
  /** Resolves when the agent has stopped: with the cause, unless it was asked to. Never rejects. */
  readonly closed: Promise<Error | undefined>;

  status(options?: CallOptions): Promise<Status>;
  zone(path?: string, options?: CallOptions): Promise<ZoneTable>;
  hosts(options?: HostsOptions): Promise<HostList>;
  /** Measures the way to a host. Throws a NotFoundError or an UnreachableError. */
  route(path: string, options?: CallOptions): Promise<Route>;

  set(attributes: Readonly<Record<string, Value>>, options?: CallOptions): Promise<Settled>;
  unset(names: string | readonly string[], options?: CallOptions): Promise<Settled>;

  /** Resolves once the query's results can be read. */
  install(name: string, sql: string, options?: AggregationOptions): Promise<Installed>;
  /** Removing a query that replaced a built-in one brings that one back. */
  uninstall(name: string, options?: AggregationOptions): Promise<Settled>;
  aggregations(options?: CallOptions): Promise<Aggregation[]>;

  /** Resolves once every host has set or cleared its bit. */
  installFilter(name: string, sql: string, options?: CallOptions): Promise<Installed>;
  removeFilter(name: string, options?: CallOptions): Promise<Settled>;
  filters(options?: CallOptions): Promise<Filter[]>;

  /** One live query over the fleet. Throws a LimitError for a result that is too large. */
  query(sql: string, options?: QueryOptions): Promise<QueryResult>;
  /** Runs a handler on the matching hosts. A handler that fails is a reply, not an error. */
  ask(handler: string, payload?: Payload, options?: AskOptions): Promise<Answers>;
  /** Answers `ask` under `name` from this call on; only a handler with a `topic` has to be awaited. */
  handle(name: string, handler: Handler, options?: HandlerOptions): Promise<Handling>;

  send(message: Payload, options?: SendOptions): Promise<Receipt>;
  /** The whole fleet's, the first to expire first. */
  retained(options?: CallOptions): Promise<RetainedSend[]>;
  /** Asks the hosts. Throws a NotFoundError once the send has expired or been cancelled. */
  showRetained(id: string, options?: CallOptions): Promise<RetainedProgress>;
  /** For the sender's path or an admin. Hosts that have had the message keep it. */
  cancelRetained(id: string, options?: CallOptions): Promise<Settled>;
  /** With no topic, takes the messages that were sent without one. */
  subscribe(topics?: string | readonly string[], options?: SubscribeOptions): Promise<Subscription>;
  durables(options?: CallOptions): Promise<DurableInfo[]>;
  removeDurable(name: string, options?: CallOptions): Promise<void>;
  /** The fast path: no receipt. Throws a BusyError when 64 MiB are waiting for `flush`. */
  publish(topic: string, message: Payload, options?: PublishOptions): void;
  /** Resolves when what was published has left this host, on every link that keeps up, and what is logged is on disk. */
  flush(options?: CallOptions): Promise<void>;
  stream(topic: string, options?: StreamOptions): Promise<Stream>;

  /** Takes connections and datagrams on a named port of this host. Throws a ConflictError if it is in use. */
  bind(port: string, options: BindOptions): Promise<Binding>;
  /** Throws a NotFoundError for an unknown host, and a RefusedError for an unbound port. The options cover the opening only. */
  connect(path: string, port: string, options?: CallOptions): Promise<Connection>;
  /** Sends up to 64 KiB, once. Resolves when the port has taken it, and throws as `connect` does. */
  sendDatagram(path: string, port: string, message: Payload, options?: CallOptions): Promise<void>;

  /** Drops a failed host or zone from the directory. */
  forget(path: string, options?: CallOptions): Promise<Settled>;
  /** Spreads what `authority.revoke` or `authority.retire` has signed. Any member may. `warnings` name the queries that go with it. */
  revoke(revocation: string, options?: CallOptions): Promise<Installed>;
  /** Flushes, leaves the fleet and stops the agent. */
  leave(options?: CallOptions): Promise<Settled>;
  /** Leaves, for an agent in this process; only disconnects from a daemon. May be called twice. */
  close(): Promise<void>;
}
