import { describe, expect, test } from 'vitest';
import { grid, listen, pathsOf, pick, seeds, startFleet, total } from '../support/fleets.js';

async function publish(fleet, from, topic, ...messages) {
  for (const message of messages) fleet.agent(from).publish(topic, message);
  await fleet.run(fleet.agent(from).flush());
  await fleet.advance(300);
}

const numbers = (count) => Array.from({ length: count }, (_, at) => `${at}`);

test.each(seeds(20))('a message published the instant after subscribe returns arrives, seed %i', async (seed) => {
  const fleet = await startFleet(grid(2, 2, 3), { seed, network: { delayMs: 5, jitterMs: 30 } });
  const round = async (_, at) => {
    const topic = `t.${at % 5}`;
    const subscription = await pick(fleet, fleet.hosts).agent.subscribe(topic);
    pick(fleet, fleet.hosts).agent.publish(topic, `${at}`);
    for await (const message of subscription) if (message.text() === `${at}`) return at;
  };
  expect(await fleet.run(Promise.all(Array.from({ length: 12 }, round)), 5000)).toHaveLength(12);
});

test('each subscriber gets what a regular expression for its pattern picks, once', async () => {
  const fleet = await startFleet(grid(3, 3));
  const word = () => pick(fleet, ['a', 'b', 'ab']);
  const words = (make) => Array.from({ length: 1 + Math.floor(fleet.random() * 3) }, make);
  const subscribers = [];
  for (const host of fleet.hosts) {
    const patterns = [0, 1].map(
      () => words(() => (fleet.random() < 0.3 ? '*' : word())).join('.') + (fleet.random() < 0.3 ? '.>' : ''),
    );
    if (host === fleet.hosts[8]) patterns.push('>');
    const expression = new RegExp(
      `^(${patterns.map((p) => p.replaceAll('.', '\\.').replaceAll('*', '[^.]+').replace('>', '.+')).join('|')})$`,
    );
    subscribers.push({ expression, heard: await listen(fleet, [host], patterns) });
  }
  const topics = Array.from({ length: 100 }, () => words(word).join('.'));
  for (const topic of topics) await publish(fleet, pick(fleet, fleet.hosts).path, topic, topic);
  for (const { expression, heard } of subscribers) {
    expect(heard.map(({ topic }) => topic)).toEqual(topics.filter((topic) => expression.test(topic)));
  }
});

test('messages go only toward subscribers, also among 10,000 topics, and stop when they unsubscribe', async () => {
  const fleet = await startFleet(grid(3, 2));
  const received = (zone) => total(fleet.within(zone), ({ counters }) => counters.received);
  const topicsOf = (prefix) => numbers(10_000).map((at) => `${prefix}.${at}`);
  let heard = 0;
  const subscription = await fleet.run(fleet.agent('/z1/h1').subscribe(topicsOf('one'), { onMessage: () => heard++ }));
  await listen(fleet, [fleet.host('/z2/h1')], topicsOf('two'));

  for (const topic of topicsOf('one').slice(0, 2000)) fleet.agent('/z0/h0').publish(topic, '');
  await fleet.until(() => heard === 2000);
  expect(await received('/z0')).toBe(0);
  expect(await received('/z2')).toBeLessThan(20);

  await subscription.close();
  await fleet.advance(3000);
  const before = await received('/z1');
  await publish(fleet, '/z0/h0', 'one.1', '');
  expect(await received('/z1')).toBe(before);
});

test('a send with a topic counts only subscribers, and one without reaches only those with none', async () => {
  const fleet = await startFleet(grid(2, 2));
  const ofTopic = await listen(fleet, [fleet.host('/z1/h0'), fleet.host('/z1/h1')], 'deploy.*');
  const ofNone = await listen(fleet, [fleet.host('/z0/h1')]);
  expect((await fleet.send('/z0/h0', { topic: 'deploy.web', where: "name = 'h1'" }, 'go')).hosts).toEqual(['/z1/h1']);
  expect((await fleet.send('/z0/h0', { topic: 'deploy.web.eu' })).delivered).toBe(0);
  expect((await fleet.send('/z0/h0')).delivered).toBe(4);
  expect(ofTopic).toEqual([{ path: '/z1/h1', text: 'go', topic: 'deploy.web', from: '/z0/h0' }]);
  expect(pathsOf(ofNone)).toEqual(['/z0/h1']);
});

test.each(seeds(20))(
  "a burst arrives whole and in order, also at the publisher's own subscriber and when it closes at once, seed %i",
  async (seed) => {
    const fleet = await startFleet(grid(2, 3), { seed, network: { delayMs: 5, jitterMs: 5, loss: 0.02 } });
    const heard = [await listen(fleet, [fleet.host('/z0/h1')], 't'), await listen(fleet, [fleet.host('/z1/h2')], 't')];
    const messages = numbers(20_000).map((text, at) => (at === 777 ? 'x'.repeat(2 ** 20) : text.padEnd(100)));
    for (const message of messages) fleet.agent('/z0/h1').publish('t', message);
    await fleet.run(fleet.agent('/z0/h1').close());
    await fleet.until(() => heard[1].length >= messages.length);
    for (const list of heard) expect(list.map(({ text }) => text).join() === messages.join()).toBe(true);
  },
);

test('closing waits for a slow link while it takes messages, but not for long, and not for one that is stuck', async () => {
  const closingMs = async (bytesPerSecond, isStuck) => {
    const fleet = await startFleet(grid(2), { network: { bytesPerSecond } });
    const heard = await listen(fleet, [fleet.host('/h1')], 't');
    if (isStuck) fleet.host('/h1').pause(60_000);
    for (let at = 0; at < 60; at++) fleet.agent('/h0').publish('t', 'x'.repeat(100_000));
    const startMs = fleet.now;
    await fleet.run(fleet.agent('/h0').close());
    return { ms: fleet.now - startMs, heard: heard.length };
  };
  expect(await closingMs(1e6)).toMatchObject({ heard: 60 });
  expect((await closingMs(2e5)).ms).toBeLessThanOrEqual(15_100);
  expect((await closingMs(1e6, true)).ms).toBeLessThanOrEqual(7100);
});

test.each(['kill', 'powerOff'])('publishing goes through the next router after %s of the first', async (how) => {
  const fleet = await startFleet(grid(2, 4));
  const heard = await listen(fleet, [fleet.host('/z1/h3')], 't');
  await publish(fleet, '/z0/h1', 't', 'before');
  fleet.host((await fleet.run(fleet.agent('/z0/h1').zone('/z1'))).attributes.routers[0])[how]();
  for (const text of numbers(30)) await publish(fleet, '/z0/h1', 't', text);
  expect(heard.map(({ text }) => text)).toEqual(['before', ...numbers(30)]);
});

describe('bounds', () => {
  const MiB = Buffer.alloc(2 ** 20);

  test('a subscriber that does not read loses the newest messages, and is told how many', async () => {
    const fleet = await startFleet(grid(1));
    const notices = [];
    const subscription = await fleet.run(
      fleet.agent('/h0').subscribe('t', { onNotice: (notice) => notices.push(notice) }),
    );
    for (let at = 0; at < 70; at++) await publish(fleet, '/h0', 't', MiB);
    await subscription.close();
    let read = 0;
    for await (const _ of subscription) read++;
    expect(read).toBe(64);
    expect(notices).toEqual([{ type: 'gap', from: '/h0', topic: 't', count: 6 }]);
  });

  test('a publisher that never flushes is refused, and can go on once it has', async () => {
    const fleet = await startFleet(grid(1));
    const agent = fleet.agent('/h0');
    expect(() => numbers(70).map(() => agent.publish('t', MiB))).toThrow(/flush/);
    await fleet.run(agent.flush());
    expect(() => agent.publish('t', MiB)).not.toThrow();
  });

  test('bad topics and too many subscriptions are refused', async () => {
    const agent = (await startFleet(grid(1))).agent('/h0');
    for (const topic of ['', 'a..b', 'a b', 'a.*', 'a.>', 'x'.repeat(256)])
      expect(() => agent.publish(topic, '')).toThrow(/topic|wildcard/);
    for (const pattern of ['a*', 'a.>.b', '.a'])
      await expect(agent.subscribe(pattern)).rejects.toMatchObject({ code: 'usage' });
    await expect(agent.subscribe(numbers(100_001))).rejects.toMatchObject({ code: 'limit' });
    expect(() => agent.publish('t', '', { delivery: 'pigeon' })).toThrow(/best-effort/);
  });

  test('a callback that throws stops nothing', async () => {
    const fleet = await startFleet(grid(2));
    await fleet.run(fleet.agent('/h1').subscribe('t', { onMessage: () => Promise.reject(new Error('oops')) }));
    await fleet.run(fleet.agent('/h1').subscribe('t', { onMessage: () => JSON.parse('{') }));
    const heard = await listen(fleet, [fleet.host('/h1')], 't');
    await publish(fleet, '/h0', 't', 'a', 'b');
    expect(heard).toHaveLength(2);
  });
});
