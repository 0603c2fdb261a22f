export type {
  Agent,
  Aggregation,
  AggregationOptions,
  Answers,
  AskOptions,
  BatchStart,
  Binding,
  BindOptions,
  CallOptions,
  CertificateInfo,
  Connection,
  Counters,
  Datagram,
  DatagramStatus,
  Delivery,
  DurableInfo,
  Filter,
  Freshness,
  Handler,
  HandlerOptions,
  HandlerRequest,
  HandlerResult,
  Handling,
  Host,
  HostList,
  HostsOptions,
  Installed,
  Message,
  Notice,
  Order,
  Payload,
  PublishOptions,
  QueryOptions,
  QueryResult,
  Receipt,
  Refusals,
  Reply,
  RetainedProgress,
  RetainedSend,
  Route,
  SendOptions,
  Settled,
  Status,
  Stream,
  StreamEnd,
  StreamOptions,
  SubscribeOptions,
  Subscription,
  TargetOptions,
  Value,
  WriteOptions,
  ZoneChild,
  ZoneTable,
} from './agent/api.js';
export type { Buffers, RetentionOptions } from './agent/buffers.js';
export type { LateralOptions } from './agent/lateral-options.js';
export { type ConnectOptions, connect } from './api/connect.js';
export {
  BusyError,
  CertificateError,
  ClosedError,
  ConflictError,
  LimitError,
  NotFoundError,
  PermissionError,
  RefusedError,
  ResetError,
  SelectCastError,
  SqlError,
  StorageError,
  UnreachableError,
  UsageError,
} from './base/errors.js';
export type { Log } from './base/world.js';
export type { Identity } from './identity/credentials.js';
export type { Right } from './identity/member.js';
export {
  type Authority,
  type AuthorityOptions,
  createAuthority,
  type DelegateOptions,
  type IssueOptions,
} from './node/authority.js';
export type { CommandHandler, HandlerDefinition } from './node/handlers.js';
export { type AgentOptions, startAgent } from './node/start-agent.js';
export { type QuoteCounters, QuoteEncoder } from './quotes/encoder.js';
export type { QuoteEncoderOptions } from './quotes/options.js';
export type { Interceptor, LinkInfo, LinkStages, Packet, Stage } from './transport/stage.js';
