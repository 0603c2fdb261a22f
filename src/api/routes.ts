import type { AgentCore } from '../agent/agent.js';
import { UsageError } from '../base/errors.js';
import { payloadBytes } from '../cast/payload.js';
import { checkTopic } from '../cast/topic.js';
import { ASK_ROUTES } from './ask-routes.js';
import * as field from './fields.js';
import { CHANGES, maybeCount, maybeText, READS, type Route, route, TARGET, targetOf } from './route.js';
import { STREAM_ROUTES } from './stream-routes.js';
import { SUBSCRIBE_ROUTES } from './subscribe-routes.js';
import { tryToQueue } from './try-to-queue.js';
import { UNICAST_ROUTES } from './unicast-routes.js';

const maybeDelivery = field.optional(field.delivery);

const hosts = route(
  READS,
  { where: maybeText, all: field.optional(field.boolean) },
  async (fields, call, { agent }) => {
    const warnings: string[] = [];
    const list = await agent.hosts({
      ...call,
      where: fields.where,
      all: fields.all,
      onWarning: (warning) => warnings.push(warning),
    });
    return { hosts: list, complete: list.unreachable.length === 0, unreachable: list.unreachable, warnings };
  },
);

const send = route(
  CHANGES,
  {
    message: field.optional(field.payload),
    ...TARGET,
    topic: maybeText,
    paths: maybeCount,
    dry_run: field.optional(field.boolean),
    retain: field.optional(field.duration),
  },
  ({ message = '', topic, paths, dry_run, retain, ...target }, call, { agent }) =>
    agent.send(message, { ...call, ...targetOf(target), topic, paths, dryRun: dry_run, retain }),
);

const publish = route(
  CHANGES,
  {
    topic: maybeText,
    message: field.optional(field.payload),
    messages: field.optional(field.listOf({ topic: field.text, message: field.payload, delivery: maybeDelivery })),
    delivery: maybeDelivery,
  },
  async ({ topic, message, messages, delivery }, call, { agent }) => {
    if (messages && (topic !== undefined || message !== undefined)) {
      throw new UsageError('give either "topic" and "message", or "messages"');
    }
    const given = messages ?? [
      { topic: field.text(topic, 'topic'), message: field.payload(message, 'message'), delivery },
    ];
    // All are checked first, so that a refused request has published nothing.
    for (const entry of given) {
      checkTopic(entry.topic);
      payloadBytes(entry.message);
    }
    for (const entry of given) {
      const options = { delivery: entry.delivery ?? delivery };
      // Holding the reply is how a fast client is slowed down. Other clients may take the room that a flush has made.
      while (!tryToQueue(() => agent.publish(entry.topic, entry.message, options))) await agent.flush(call);
    }
    return { published: given.length };
  },
);

const watch = route(READS, {}, async (_, _call, { agent, stream, stopped }) => {
  stream.write({ type: 'running', path: agent.path, address: agent.address, joined: agent.joined });
  const cause = await stopped();
  if (cause) throw cause;
});

export const ROUTES: ReadonlyMap<string, Route> = new Map(
  Object.entries({
    '/v1/status': route(READS, {}, (_, call, { agent }) => agent.status(call)),
    '/v1/zones': route(READS, { path: maybeText }, ({ path }, call, { agent }) => agent.zone(path, call)),
    '/v1/hosts': hosts,
    '/v1/route': route(READS, { path: field.text }, ({ path }, call, { agent }) => agent.route(path, call)),
    // Only an agent in this process is ever served.
    '/v1/doctor': route(READS, {}, (_, call, { agent }) => (agent as AgentCore).examine(call)),
    '/v1/set': route(CHANGES, { attributes: field.attributes }, ({ attributes }, call, { agent }) =>
      agent.set(attributes, call),
    ),
    '/v1/unset': route(CHANGES, { names: field.texts }, ({ names }, call, { agent }) => agent.unset(names, call)),
    '/v1/aggregation/install': route(
      CHANGES,
      { name: field.text, sql: field.text, zone: maybeText },
      ({ name, sql, zone }, call, { agent }) => agent.install(name, sql, { ...call, zone }),
    ),
    '/v1/aggregation/list': route(READS, {}, (_, call, { agent }) => agent.aggregations(call)),
    '/v1/aggregation/remove': route(CHANGES, { name: field.text, zone: maybeText }, ({ name, zone }, call, { agent }) =>
      agent.uninstall(name, { ...call, zone }),
    ),
    '/v1/filter/install': route(CHANGES, { name: field.text, sql: field.text }, ({ name, sql }, call, { agent }) =>
      agent.installFilter(name, sql, call),
    ),
    '/v1/filter/list': route(READS, {}, (_, call, { agent }) => agent.filters(call)),
    '/v1/filter/remove': route(CHANGES, { name: field.text }, ({ name }, call, { agent }) =>
      agent.removeFilter(name, call),
    ),
    '/v1/query': route(READS, { sql: field.text, zone: maybeText }, ({ sql, zone }, call, { agent }) =>
      agent.query(sql, { ...call, zone }),
    ),
    '/v1/send': send,
    '/v1/retained/list': route(READS, {}, (_, call, { agent }) => agent.retained(call)),
    '/v1/retained/show': route(READS, { id: field.text }, ({ id }, call, { agent }) => agent.showRetained(id, call)),
    '/v1/retained/cancel': route(CHANGES, { id: field.text }, ({ id }, call, { agent }) =>
      agent.cancelRetained(id, call),
    ),
    ...ASK_ROUTES,
    ...SUBSCRIBE_ROUTES,
    ...STREAM_ROUTES,
    ...UNICAST_ROUTES,
    '/v1/publish': publish,
    '/v1/flush': route(CHANGES, {}, (_, call, { agent }) => agent.flush(call).then(() => ({}))),
    '/v1/forget': route(CHANGES, { path: field.text }, ({ path }, call, { agent }) => agent.forget(path, call)),
    '/v1/revoke': route(CHANGES, { revocation: field.text }, ({ revocation }, call, { agent }) =>
      agent.revoke(revocation, call),
    ),
    // Without the signal: an agent must not be left half gone because its client went first.
    '/v1/leave': route(CHANGES, {}, (_, { timeout }, { agent }) => agent.leave({ timeout })),
    '/v1/watch': watch,
  }),
);
