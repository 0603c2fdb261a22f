// The public `Agent`, and the one place to import the types of its calls from.
import type { Value } from '../base/value.js';
import type { Handler, HandlerOptions } from '../cast/ask/types.js';
import type { Payload } from '../cast/payload.js';
import type { Subscription } from '../cast/subscription.js';
import type { CallOptions, Settled } from './types/calls.js';
import type {
  Aggregation,
  AggregationOptions,
  Filter,
  HostList,
  HostsOptions,
  Installed,
  ZoneTable,
} from './types/directory.js';
import type { Answers, AskOptions, Handling, QueryOptions, QueryResult } from './types/questions.js';
import type { Receipt, RetainedProgress, RetainedSend, SendOptions } from './types/sending.js';
import type { Route, Status } from './types/status.js';
import type { DurableInfo, PublishOptions, Stream, StreamOptions, SubscribeOptions } from './types/streams.js';
import type { Binding, BindOptions, Connection } from './types/unicast.js';

export type { Value } from '../base/value.js';
export type { Handler, HandlerOptions, HandlerRequest, HandlerResult, Reply } from '../cast/ask/types.js';
export type { Message } from '../cast/message.js';
export type { Payload } from '../cast/payload.js';
export type { WriteOptions } from '../cast/source/types.js';
export type { Freshness, Notice, Subscription } from '../cast/subscription.js';
export type { DatagramStatus } from '../transport/lateral/status.js';
export type { Order } from '../transport/receiver/reorderer.js';
export type { RelayStatus } from '../transport/relay/overlay.js';
export type { DeliveryName as Delivery } from '../transport/stream/deliveries.js';
export type { CertificateInfo } from './certificate.js';
export type * from './types/calls.js';
export type * from './types/directory.js';
export type * from './types/questions.js';
export type * from './types/sending.js';
export type * from './types/status.js';
export type * from './types/streams.js';
export type * from './types/unicast.js';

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
