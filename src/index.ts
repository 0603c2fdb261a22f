export type {
  Agent,
  Aggregation,
  AggregationOptions,
  CallOptions,
  Counters,
  Host,
  HostList,
  HostsOptions,
  Installed,
  Message,
  Notice,
  Payload,
  PublishOptions,
  Receipt,
  Refusals,
  SendOptions,
  Settled,
  Status,
  SubscribeOptions,
  Subscription,
  Value,
  ZoneChild,
  ZoneTable,
} from './agent/api.js';
export { type ConnectOptions, connect } from './api/connect.js';
export {
  BusyError,
  CertificateError,
  ClosedError,
  ConflictError,
  LimitError,
  NotFoundError,
  PermissionError,
  SelectCastError,
  SqlError,
  StorageError,
  UnreachableError,
  UsageError,
} from './base/errors.js';
export type { Log } from './base/world.js';
export type { Identity } from './identity/credentials.js';
export type { Right } from './identity/member.js';
export { type Authority, type AuthorityOptions, createAuthority, type IssueOptions } from './node/authority.js';
export { type AgentOptions, startAgent } from './node/start-agent.js';
