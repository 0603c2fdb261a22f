// `subscribe` as users call it.
import { UsageError } from '../base/errors.js';
import type { Deadline } from '../base/time.js';
import { checkPattern } from '../cast/topic.js';
import type { Beginning } from '../log/durable/replay.js';
import { compileContentFilter } from '../sql/index.js';
import { parseOrder } from '../transport/receiver/reorderer.js';
import type { DurableInfo, SubscribeOptions, Subscription } from './api.js';
import type { Parts } from './assembly.js';
import type { Calls } from './calls.js';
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
  const { match, xpath, durable: name, from, manualAck = false, onMessage, onNotice } = options;
  const filter = match === undefined && xpath === undefined ? undefined : compileContentFilter({ match, xpath });
  const order = parseOrder(options.order);
  if (typeof manualAck !== 'boolean' || (manualAck && name === undefined))
    throw new UsageError('"manualAck" is true or false, and is for a durable subscription');
  if (name !== undefined || from !== undefined) {
    const request = {
      patterns,
      filter,
      order,
      name,
      beginning: parseBeginning(from),
      isManual: manualAck,
      onMessage,
      onNotice,
    };
    return durables.subscribe(request, deadline, onOpened);
  }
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

function parseBeginning(from: SubscribeOptions['from'] = 'now'): Beginning {
  if (from === 'now' || from === 'oldest') return from;
  if (from instanceof Date && Number.isFinite(from.getTime())) return from.getTime();
  throw new UsageError(`"from" is 'now', 'oldest' or a Date`);
}
