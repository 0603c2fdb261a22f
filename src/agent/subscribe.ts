// `subscribe` as users call it.
import type { Deadline } from '../base/time.js';
import { checkPattern } from '../cast/topic.js';
import { compileContentFilter } from '../sql/index.js';
import { parseOrder } from '../transport/receiver/reorderer.js';
import type { DurableInfo, SubscribeOptions, Subscription } from './api.js';
import type { Parts } from './assembly.js';
import type { Calls } from './calls.js';
import { logOptionsOf } from './log-options.js';
import { settled } from './settled.js';

const SUBSCRIBE_OPTIONS: readonly string[] = [
  'match',
  'xpath',
  'order',
  'durable',
  'from',
  'manualAck',
  'onMessage',
  'onNotice',
];

export async function subscribe(
  parts: Parts,
  calls: Calls,
  topics: string | readonly string[],
  options: SubscribeOptions,
): Promise<Subscription> {
  let opened: Subscription | undefined;
  const onOpened = (subscription: Subscription): void => {
    opened = subscription;
  };
  try {
    return await calls.run(options, SUBSCRIBE_OPTIONS, (deadline) => open(parts, topics, options, deadline, onOpened));
  } catch (error) {
    await opened?.close();
    throw error;
  }
}

/** `onOpened` gets the subscription before it has settled, since the call may be cut short. */
async function open(
  { subscriptions, directory, durables }: Parts,
  topics: string | readonly string[],
  options: SubscribeOptions,
  deadline: Deadline,
  onOpened: (subscription: Subscription) => void,
): Promise<Subscription> {
  const patterns = [...new Set([topics].flat())];
  for (const pattern of patterns) checkPattern(pattern);
  const { match, xpath, durable: name, onMessage, onNotice } = options;
  const filter = match === undefined && xpath === undefined ? undefined : compileContentFilter({ match, xpath });
  const order = parseOrder(options.order);
  const fromLog = logOptionsOf(options);
  if (fromLog)
    return durables.subscribe({ patterns, filter, order, name, ...fromLog, onMessage, onNotice }, deadline, onOpened);
  const { inbox, announced } = subscriptions.add(patterns, filter, { order, onMessage, onNotice });
  onOpened(inbox);
  return Object.assign(inbox, settled(await directory.settle(announced, deadline)));
}

export function durableList({ durables }: Parts): DurableInfo[] {
  return [...durables.positions.all.values()]
    .map(({ name, patterns, positions }) => ({
      name,
      topics: [...patterns],
      streams: positions.size,
      open: durables.isOpen(name),
    }))
    .sort((a, b) => a.name.localeCompare(b.name, 'en'));
}
