import { expect } from 'vitest';
import { follow, openFeed } from './streams.js';

export const openLog = (fleet, path, options = {}, topic = 't') =>
  openFeed(fleet, path, { delivery: 'logged', ...options }, topic);

export const durable = (fleet, path, options = {}, topic = 't') =>
  follow(fleet, fleet.host(path), topic, { durable: 'd', ...options });

/** Publishes the texts as one logged stream, a batch each, and closes it. Returns the paths of its keepers. */
export async function publishLog(fleet, path, texts, { topic = 't', bytes = 0, ...options } = {}) {
  const stream = await fleet.run(fleet.agent(path).stream(topic, { delivery: 'logged', ...options }));
  for (const text of texts) {
    stream.write(text.padEnd(bytes));
    await fleet.advance(2);
  }
  await fleet.run(stream.close());
  return stream.keepers;
}

export const numbers = (from, to) => Array.from({ length: to - from }, (_, at) => `${from + at}`);

export async function expectToGet(fleet, follower, events, limitMs = 20_000) {
  await fleet.until(() => follower.events.length >= events.length, limitMs).catch(() => {});
  await fleet.advance(500);
  expect(follower.events).toEqual(events);
}

export const logOf = async ({ agent }) => (await agent.status()).log;
