import { strictEqual } from 'node:assert';
import type { SimFleet, SimHost } from '../../dist/sim/fleet.js';
import type { Station } from '../../dist/transport/stream/station.js';
import { range } from '../waiting.js';

export const TOPICS = 10_000;
const MESSAGES_AT_ONCE = 200;
/** Long enough for a message to cross the tree many times over. */
const DRAIN_MS = 200;

export interface Copies {
  /** Messages that crossed a link, once for each link. */
  all: number;
  /** Those bound for a zone or host in which nobody takes the topic. */
  false: number;
}

/** Subscribes one random host to each topic, and gives who has which. */
export async function spreadTopics(fleet: SimFleet): Promise<Map<string, SimHost>> {
  const owners = new Map(range(TOPICS).map((number) => [topicOf(number), anyHost(fleet)]));
  const subscribe = (host: SimHost) => {
    const topics = [...owners].filter(([, owner]) => owner === host).map(([topic]) => topic);
    return host.agent.subscribe(topics, { onMessage() {} });
  };
  await fleet.run(Promise.all([...new Set(owners.values())].map(subscribe)));
  return owners;
}

/** Those from `TOPICS` on are spelt like the others, and nobody has them. */
export function topicOf(number: number): string {
  return `service${number % 100}.event${number}`;
}

/**
 * Publishes once to each topic, from a random host, and judges every copy by `owners`, not by any filter. Throws unless
 * the subscribers got all that was theirs. A copy's destination shows in no counter, so this watches `station`, the
 * prototype through which every agent takes copies off its links.
 */
export async function countCopies(
  fleet: SimFleet,
  station: Station,
  owners: ReadonlyMap<string, SimHost>,
  topics: readonly string[],
): Promise<Copies> {
  const copies: Copies = { all: 0, false: 0 };
  const before = await totals(fleet);
  const { open } = station;
  station.open = function (copy, from) {
    const packet = open.call(this, copy, from);
    if (!packet || !('path' in copy)) return packet;
    const { batch } = packet;
    const owner = owners.get(batch.header.topic ?? '');
    copies.all += batch.count;
    if (!owner || !`${owner.path}/`.startsWith(`${copy.path}/`)) copies.false += batch.count;
    return packet;
  };
  try {
    for (let at = 0; at < topics.length; at += MESSAGES_AT_ONCE) {
      for (const topic of topics.slice(at, at + MESSAGES_AT_ONCE)) anyHost(fleet).agent.publish(topic, '');
      await fleet.advance(DRAIN_MS);
    }
    await fleet.run(Promise.all(fleet.hosts.map(({ agent }) => agent.flush())));
  } finally {
    station.open = open;
  }
  const after = await totals(fleet);
  const subscribed = topics.filter((topic) => owners.has(topic)).length;
  strictEqual(after.delivered - before.delivered, subscribed, 'messages were lost, or delivered twice');
  strictEqual(after.received - before.received, copies.all, "the copies seen are not those in the agents' counters");
  return copies;
}

async function totals(fleet: SimFleet): Promise<{ received: number; delivered: number }> {
  const statuses = await Promise.all(fleet.hosts.map(({ agent }) => agent.status()));
  const sum = (name: 'received' | 'delivered') => statuses.reduce((total, { counters }) => total + counters[name], 0);
  return { received: sum('received'), delivered: sum('delivered') };
}

function anyHost({ hosts, random }: SimFleet): SimHost {
  return hosts[Math.floor(random() * hosts.length)] as SimHost;
}
