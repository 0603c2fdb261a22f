import type { AskOptions, Reply } from '../agent/api.js';
import { REPLY } from './client-handlers.js';
import * as field from './fields.js';
import { LineQueue } from './line-queue.js';
import { CHANGES, type Route, route, TARGET, targetOf } from './route.js';

const MAX_UNREAD_CHARS = 64 * 1024 * 1024;

const maybePayload = field.optional(field.payload);
const maybeTexts = field.optional(field.texts);

const ask = route(
  CHANGES,
  {
    handler: field.text,
    payload: maybePayload,
    ...TARGET,
    batch: field.optional(field.countOrShare),
    stream: field.optional(field.boolean),
  },
  async (fields, call, { agent, stream, signal }) => {
    const askWith = (progress: AskOptions) =>
      agent.ask(fields.handler, fields.payload, { ...call, ...targetOf(fields), batch: fields.batch, ...progress });
    if (!fields.stream) return askWith({});

    const queue = new LineQueue();
    const onReply = (reply: Reply): void => {
      const { stdout_base64 = '', ...rest } = reply;
      const chars = reply.stdout.length + reply.stderr.length + stdout_base64.length;
      if (queue.weight + chars <= MAX_UNREAD_CHARS) queue.add({ type: 'reply', ...reply }, chars);
      // A client that has fallen far behind still learns how each host fared.
      else queue.add({ type: 'reply', ...rest, stdout: '', stderr: '', truncated: true });
    };
    const asking = askWith({ onReply, onBatch: (batch) => queue.add({ type: 'batch', ...batch }) });
    await Promise.allSettled([asking.finally(() => queue.end()), queue.pourInto(stream, signal)]);
    const { replies, ...receipt } = await asking;
    return stream.write({ type: 'receipt', ...receipt });
  },
);

/** Here `timeout` is that of one run. */
const handle = route(
  CHANGES,
  {
    name: field.text,
    allow: maybeTexts,
    concurrency: field.optional(field.count),
    topic: maybeTexts,
    answers_all: field.optional(field.boolean),
  },
  ({ name, allow, concurrency, topic, answers_all = false }, { timeout }, exchange) =>
    exchange.handlers.serve(name, { allow, concurrency, topic, timeout }, answers_all, exchange),
);

const reply = route(CHANGES, REPLY, async ({ token, code, stdout, stderr }, _, { handlers }) => {
  handlers.reply(token, { code, stdout, stderr });
  return {};
});

const close = route(CHANGES, { name: field.text }, async ({ name }, _, { handlers }) => {
  await handlers.close(name);
  return {};
});

export const ASK_ROUTES: Record<string, Route> = {
  '/v1/ask': ask,
  '/v1/handle': handle,
  '/v1/handle/duplex': { ...handle, duplex: true },
  '/v1/handle/reply': { ...reply, urgent: true },
  '/v1/handle/close': { ...close, urgent: true },
};
