import type { Subscription } from '../agent/api.js';
import { UsageError } from '../base/errors.js';
import { Inbox } from '../cast/inbox.js';
import { parseOrder } from '../transport/receiver/reorderer.js';
import { UnreadGaps } from './client-subscriptions.js';
import * as field from './fields.js';
import { messageLine, runHead } from './json.js';
import { CHANGES, type Exchange, maybeText, READS, type Route, route } from './route.js';

const subscribe = route(
  READS,
  {
    topics: field.optional(field.texts),
    match: maybeText,
    xpath: maybeText,
    order: parseOrder,
    durable: maybeText,
    from: field.optional(field.beginning),
    packed: field.optional(field.boolean),
  },
  async ({ topics, match, xpath, order, durable, from, packed = false }, call, exchange) => {
    const { agent, signal, stream, subscriptions } = exchange;
    const gaps = durable === undefined ? undefined : new UnreadGaps();
    // A notice waits its turn among the messages, so none comes before `subscribed`.
    const subscription = await agent.subscribe(topics, {
      ...call,
      match,
      xpath,
      order,
      durable,
      from,
      // Writing a message to the socket is not handling it.
      manualAck: durable !== undefined,
      onNotice: (notice) => (gaps && notice.type === 'gap' ? gaps.report(notice, stream) : stream.write(notice)),
    });
    await subscriptions.hold({ subscription, gaps }, async (token) => {
      signal.throwIfAborted();
      signal.addEventListener('abort', () => void subscription.close());
      const { complete, unreachable } = subscription;
      stream.write({ type: 'subscribed', token, complete, unreachable });
      await pour(subscription, exchange, packed);
    });
  },
);

const UNLIMITED = 2 ** 52;
const TOKEN = { token: field.text };

const ack = route(CHANGES, { ...TOKEN, id: field.texts }, async ({ token, id }, _, { subscriptions }) => {
  subscriptions.ack(token, id);
  return {};
});

const close = route(CHANGES, TOKEN, async ({ token }, _, { subscriptions }) => {
  await subscriptions.get(token).close();
  return {};
});

/** What the client is not ready for stays in the subscription, where the agent can see how far behind it is. */
async function pour(subscription: Subscription, { stream, signal, later }: Exchange, packed: boolean): Promise<void> {
  const grants = later?.[Symbol.asyncIterator]();
  let credit = 0;
  const awaitCredit = async (): Promise<void> => {
    while (credit <= 0) {
      const grant = await grants?.next();
      credit = !grant || grant.done ? Infinity : field.readFields({ credit: field.count }, grant.value).credit;
      if (credit < 0) throw new UsageError('"credit" cannot be negative');
    }
  };
  await awaitCredit();
  for await (const message of subscription) {
    signal.throwIfAborted();
    stream.write(messageLine(message));
    // The agent hands over the next retained send when this loop asks for it, so the client's reader must have asked.
    credit = message.delivery === 'retained' && credit < UNLIMITED ? 0 : credit - 1;
    const run = packed && credit > 0 && subscription instanceof Inbox ? subscription.takeRun(credit) : undefined;
    if (run) stream.writeWithBytes(runHead(run), run.bytes);
    credit -= run?.count ?? 0;
    if (stream.congested) await stream.drained(signal);
    if (credit === 0) await awaitCredit();
  }
}

export const SUBSCRIBE_ROUTES: Record<string, Route> = {
  '/v1/subscribe': subscribe,
  '/v1/subscribe/duplex': { ...subscribe, methods: CHANGES, duplex: true },
  '/v1/subscribe/ack': { ...ack, urgent: true },
  '/v1/subscribe/close': { ...close, urgent: true },
  '/v1/subscribe/freshness': route(READS, TOKEN, ({ token }, _, { subscriptions }) =>
    subscriptions.get(token).freshness(),
  ),
  '/v1/durable/list': route(READS, {}, (_, call, { agent }) => agent.durables(call)),
  '/v1/durable/remove': route(CHANGES, { name: field.text }, ({ name }, call, { agent }) =>
    agent.removeDurable(name, call).then(() => ({})),
  ),
};
