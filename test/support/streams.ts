import { expect } from 'vitest';
import { total } from './fleets.js';

/** Subscribes. `events` then holds each message's text, and each notice, in the order in which they came. */
export async function follow(fleet, host, topic = 't', options = {}) {
  const follower = { path: host.path, events: [], texts: [], notices: [], times: [] };
  const onMessage = (message) => {
    follower.events.push(message.text().trimEnd());
    follower.texts.push(message.text().trimEnd());
    follower.times.push(fleet.now);
  };
  const onNotice = (notice) => {
    follower.events.push(notice);
    follower.notices.push(notice);
  };
  follower.subscription = await fleet.run(host.agent.subscribe(topic, { ...options, onMessage, onNotice }));
  return follower;
}

export async function followAll(fleet, hosts, topic, options) {
  const followers = [];
  for (const host of hosts) followers.push(await follow(fleet, host, topic, options));
  return followers;
}

/** A stream that remembers what it was given. A message is its index, padded on the wire to `bytes`. */
export async function openFeed(fleet, path, options = {}, topic = 't') {
  const stream = await fleet.run(fleet.agent(path).stream(topic, options));
  const written = [];
  const write = (layer = 0, bytes = 0) => {
    const text = `${written.length}`;
    written.push({ text, layer, atMs: fleet.now });
    return stream.write(text.padEnd(bytes), { layer });
  };
  /** Writes one message every `everyMs`, to the layers in turn. */
  const run = async (count, everyMs = 10, bytes = 0) => {
    for (let at = 0; at < count; at++) {
      write(written.length % stream.layers, bytes);
      await fleet.advance(everyMs);
    }
  };
  return {
    stream,
    written,
    write,
    run,
    texts: () => written.map(({ text }) => text),
    close: (call) => fleet.run(stream.close(call)),
  };
}

/** A stage that drops the outbound packets for which `shouldDrop(packet, peer)` holds. */
export const dropping = (shouldDrop) => (link) => ({
  outbound: (packet, next) => (shouldDrop(packet, link.peer) ? undefined : next()),
});

export const naksOf = (hosts) => total(hosts, ({ naks }) => naks);

/** The host of `zone` through which most messages have passed. */
export async function activeRouter(fleet, zone) {
  const hosts = fleet.within(zone).filter(({ running }) => running);
  const counts = await Promise.all(hosts.map(async ({ agent }) => (await agent.status()).counters.forwarded));
  return hosts[counts.indexOf(Math.max(...counts))];
}

/**
 * The promise of an ordered stream: the follower has what was written to the layers that were intact at the time, in
 * order and once, and gaps that account for exactly the rest of the base layer.
 */
export function expectFaithful({ path, events }, written, layers) {
  // While the intact layers change, a message of a layer that is intact on only one side may be missing.
  let [next, leastIntact, intact, owedGap] = [0, layers, layers, 0];
  const passTo = (index) => {
    const missing = written.slice(next, index).filter(({ layer }) => layer < leastIntact);
    expect(
      missing.filter(({ layer }) => layer > 0),
      `${path} lacks these before ${index}`,
    ).toEqual([]);
    owedGap += missing.length;
    expect(owedGap, `${path} was told of no gap before ${index}`).toBeLessThanOrEqual(0);
    [next, leastIntact] = [index + 1, intact];
  };
  for (const event of events) {
    if (typeof event === 'string') {
      const index = Number(event);
      if (index < next || written[index].layer >= intact) expect.fail(`${path} got ${index} out of turn`);
      if (index > next) passTo(index);
      [next, leastIntact] = [index + 1, intact];
    } else if (event.type === 'layers') {
      intact = event.intact.length;
      leastIntact = Math.min(leastIntact, intact);
    } else if (event.type === 'gap') {
      owedGap -= event.count;
    }
  }
  passTo(written.length);
  expect(owedGap, `${path} was told of gaps that it did not have`).toBe(0);
}
