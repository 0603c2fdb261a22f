import type { Agent, CallOptions, TargetOptions } from '../agent/api.js';
import type { ClientHandlers } from './client-handlers.js';
import type { ClientPorts } from './client-ports.js';
import type { ClientStreams } from './client-streams.js';
import type { ClientSubscriptions } from './client-subscriptions.js';
import type { Fields, Shape } from './fields.js';
import * as field from './fields.js';
import type { LineStream } from './line-stream.js';

export interface Exchange {
  readonly agent: Agent;
  readonly handlers: ClientHandlers;
  readonly ports: ClientPorts;
  readonly streams: ClientStreams;
  readonly subscriptions: ClientSubscriptions;
  /** Aborted when the client disconnects. */
  readonly signal: AbortSignal;
  /** A route that writes here has a streamed reply, which ends when the route returns. */
  readonly stream: LineStream;
  /** On a duplex route, the lines of the body after the first. */
  readonly later?: AsyncIterable<Record<string, unknown>>;
  /** Resolves like `agent.closed`, and rejects if the client disconnects first. */
  stopped(): Promise<Error | undefined>;
}

export interface Route {
  readonly methods: readonly string[];
  /** Served even at the limit on open requests, which may all be waiting for it. */
  readonly urgent?: boolean;
  /** Answered once the first line of the body has come, while the client goes on writing. */
  readonly duplex?: boolean;
  answer(given: Record<string, unknown>, exchange: Exchange): Promise<unknown>;
}

export const READS = ['GET', 'POST'];
export const CHANGES = ['POST'];

/** Every route takes `timeout` besides the fields of its shape. */
export function route<S extends Shape>(
  methods: readonly string[],
  shape: S,
  answer: (fields: Fields<S>, call: CallOptions, exchange: Exchange) => Promise<unknown>,
): Route {
  const withTimeout = { ...shape, timeout: field.optional(field.duration) };
  return {
    methods,
    async answer(given, exchange) {
      const fields = field.readFields(withTimeout, given);
      return answer(fields, { timeout: fields.timeout as number | undefined, signal: exchange.signal }, exchange);
    },
  };
}

export const maybeText = field.optional(field.text);
export const maybeCount = field.optional(field.count);

/** The fields that choose the hosts of a `send` or an `ask`. */
export const TARGET = {
  where: maybeText,
  zone: maybeText,
  to: field.optional(field.texts),
  zone_where: maybeText,
  filter: maybeText,
  routers: maybeText,
};

export function targetOf({ where, zone, to, zone_where, filter, routers }: Fields<typeof TARGET>): TargetOptions {
  return { where, zone, to, zoneWhere: zone_where, filter, routers };
}
