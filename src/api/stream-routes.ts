import { UsageError } from '../base/errors.js';
import { isObject } from '../base/objects.js';
import type { Write } from './client-streams.js';
import * as field from './fields.js';
import { CHANGES, maybeCount, maybeText, type Route, route } from './route.js';

const maybeDuration = field.optional(field.duration);

const open = route(
  CHANGES,
  {
    topic: field.text,
    delivery: field.optional(field.delivery),
    layers: maybeCount,
    paths: maybeCount,
    pace: field.optional(field.oneOf(['live', 'slowest'])),
    compress: field.optional(field.boolean),
    feed: maybeText,
    repair_timeout: maybeDuration,
    heartbeat: field.optional(
      field.objectOf({ min: maybeDuration, max: maybeDuration, backoff: field.optional(field.number) }),
    ),
    where: maybeText,
    zone: maybeText,
    routers: maybeText,
  },
  ({ topic, repair_timeout, ...settings }, call, exchange) =>
    exchange.streams.serve(topic, { ...settings, ...call, repairTimeout: repair_timeout }, exchange),
);

const WRITE = { message: field.payload, layer: maybeCount, serial: maybeCount };

/** A message that needs neither a layer nor a serial can stand by itself. */
const writes: field.Field<Write[]> = (value, name) => {
  if (!Array.isArray(value)) throw new UsageError(`"${name}" must be a list`);
  return value.map((entry) =>
    isObject(entry) && !('base64' in entry)
      ? field.readFields(WRITE, entry)
      : { message: field.payload(entry, 'message') },
  );
};

const write = route(
  CHANGES,
  { token: field.text, ...WRITE, message: field.optional(field.payload), messages: field.optional(writes) },
  async ({ token, messages, message, layer, serial }, call, { streams }) => {
    if (messages && (message ?? layer ?? serial) !== undefined) {
      throw new UsageError('give either "message" with its "layer" and "serial", or "messages"');
    }
    const given = messages ?? [{ message: field.payload(message, 'message'), layer, serial }];
    const held = streams.get(token);
    await held.write(given, call);
    return { written: given.length, ...held.placement };
  },
);

const flush = route(CHANGES, { token: field.text }, async ({ token }, call, { streams }) => {
  const held = streams.get(token);
  await held.flush(call);
  return held.placement;
});

const close = route(CHANGES, { token: field.text }, async ({ token }, call, { streams }) => {
  const held = streams.get(token);
  return { ...(await held.close(call)), ...held.placement };
});

export const STREAM_ROUTES: Record<string, Route> = {
  '/v1/stream': open,
  '/v1/stream/write': { ...write, urgent: true },
  '/v1/stream/flush': { ...flush, urgent: true },
  '/v1/stream/close': { ...close, urgent: true },
};
