import type { Subscription } from '../agent/api.js';
import { parseOrder } from '../transport/receiver/reorderer.js';
import * as field from './fields.js';
import { messageLine } from './json.js';
import { CHANGES, type Exchange, maybeText, READS, type Route, route } from './route.js';

const subscribe = route(
  READS,
  { topics: field.optional(field.texts), match: maybeText, xpath: maybeText, order: parseOrder },
  async ({ topics, match, xpath, order }, call, exchange) => {
    const { agent, signal, stream } = exchange;
    // A notice waits its turn among the messages, so none comes before `subscribed`.
    const subscription = await agent.subscribe(topics, {
      ...call,
      match,
      xpath,
      order,
      onNotice: (notice) => stream.write(notice),
    });
    try {
      signal.throwIfAborted();
      signal.addEventListener('abort', () => void subscription.close());
      stream.write({ type: 'subscribed', complete: subscription.complete, unreachable: subscription.unreachable });
      await pour(subscription, exchange);
    } finally {
      await subscription.close();
    }
  },
);

/** What the client is not ready for stays in the subscription, where the agent can see how far behind it is. */
async function pour(subscription: Subscription, { stream, signal, later }: Exchange): Promise<void> {
  const grants = later?.[Symbol.asyncIterator]();
  let credit = 0;
  const awaitCredit = async (): Promise<void> => {
    while (credit <= 0) {
      const grant = await grants?.next();
      credit = !grant || grant.done ? Infinity : field.readFields({ credit: field.count }, grant.value).credit;
    }
  };
  await awaitCredit();
  for await (const message of subscription) {
    signal.throwIfAborted();
    stream.write(messageLine(message));
    if (stream.congested) await stream.drained(signal);
    if (--credit === 0) await awaitCredit();
  }
}

export const SUBSCRIBE_ROUTES: Record<string, Route> = {
  '/v1/subscribe': subscribe,
  '/v1/subscribe/duplex': { ...subscribe, methods: CHANGES, duplex: true },
};
