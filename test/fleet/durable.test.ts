import { describe, expect, test } from 'vitest';
import { sleep } from '../../src/base/time.js';
import { grid, pick, seeds, startFleet } from '../support/fleets.js';
import { durable, expectToGet, numbers, openLog, publishLog } from '../support/logs.js';
import { follow } from '../support/streams.js';

const [SOURCE, READER] = ['/z0/h3', '/z1/h3'];

test('it resumes where it stopped: across its own restart, that of every agent, and with its publishers gone', async () => {
  const fleet = await startFleet(grid(2, 4));
  await publishLog(fleet, SOURCE, ['before']);
  const first = await durable(fleet, READER);
  await publishLog(fleet, SOURCE, numbers(0, 10));
  await expectToGet(fleet, first, numbers(0, 10));
  fleet.host(READER).kill();
  for (const from of [10, 20, 30]) await publishLog(fleet, SOURCE, numbers(from, from + 10));
  for (const host of fleet.running) host.powerOff();
  await fleet.run(Promise.all(fleet.hosts.filter(({ path }) => path !== SOURCE).map((host) => host.start())));
  await expectToGet(fleet, await durable(fleet, READER), numbers(10, 40));
  expect(await fleet.agent(READER).durables()).toEqual([{ name: 'd', topics: ['t'], streams: 5, open: true }]);
});

test('it can begin at the oldest message, or at a time', async () => {
  const fleet = await startFleet(grid(2, 4), { clockSkewMs: 0, clockDrift: 0 });
  const feed = await openLog(fleet, SOURCE);
  await feed.run(20, 1000);
  const from = new Date(fleet.host(READER).world.clock.wallMs() - 5500);
  await expectToGet(fleet, await durable(fleet, READER, { from: 'oldest' }), numbers(0, 20));
  const timed = await durable(fleet, READER, { durable: 'timed', from });
  await feed.run(2);
  await expectToGet(fleet, timed, numbers(15, 22));
});

describe('its place moves only once a message has been handled', () => {
  async function withBacklog() {
    const fleet = await startFleet(grid(2, 4));
    const { stream, write } = await openLog(fleet, SOURCE);
    for (let at = 0; at < 6; at++) write();
    await fleet.run(stream.close());
    const open = (options) =>
      fleet.run(fleet.agent(READER).subscribe('t', { durable: 'd', from: 'oldest', ...options }));
    return {
      fleet,
      open,
      rest: (expected) => durable(fleet, READER).then((follower) => expectToGet(fleet, follower, expected)),
    };
  }
  const readUntil = async (subscription, text, last) => {
    for await (const message of subscription) if (message.text() === text && (await last(message))) break;
  };

  test.each([
    ['a loop that throws', () => Promise.reject(new Error('oops')), 2],
    ['a loop that is left', () => true, 2],
    ['a loop that acknowledges and is left', (subscription, { id }) => subscription.ack(id) ?? true, 3],
    ['a loop that closes it', (subscription) => subscription.close(), 3],
  ])('%s', async (_, last, next) => {
    const { fleet, open, rest } = await withBacklog();
    const subscription = await open();
    await fleet.run(readUntil(subscription, '2', (message) => last(subscription, message)).catch(() => {}));
    await rest(numbers(next, 6));
  });

  test('with manualAck', async () => {
    const { fleet, open, rest } = await withBacklog();
    const ids = [];
    const subscription = await open({ manualAck: true, onMessage: ({ id }) => ids.push(id) });
    await fleet.until(() => ids.length === 6);
    for (const id of [ids[3], ids[1], 'nonsense']) subscription.ack(id);
    await subscription.close();
    await rest(['4', '5']);
  });

  test('a callback is awaited, is tried again when it fails, and a crash repeats the message in hand', async () => {
    const { fleet, open, rest } = await withBacklog();
    const [host, calls] = [fleet.host(READER), []];
    const onMessage = async (message) => {
      calls.push(message.text());
      await sleep(host.world.clock, 100);
      if (calls.length === 2) throw new Error('not yet');
    };
    await open({ onMessage });
    await fleet.until(() => calls.length === 5);
    host.kill();
    expect(calls).toEqual(['0', '1', '1', '2', '3']);
    await fleet.run(host.start());
    await rest(['3', '4', '5']);
  });
});

test('a reader that is slow has no gaps, and holds neither much memory nor the source', async () => {
  const fleet = await startFleet(grid(2, 4).map((path) => ({ path, buffers: { subscriber: 2 ** 21 } })));
  const subscription = await fleet.run(fleet.agent(READER).subscribe('t', { durable: 'd' }));
  await publishLog(fleet, SOURCE, numbers(0, 200), { bytes: 50_000 });
  const [{ behind }] = await subscription.freshness();
  expect(behind).toBeGreaterThan(150);
  const texts = [];
  void (async () => {
    for await (const message of subscription) texts.push(message.text().trim());
  })();
  await fleet.until(() => texts.length >= 200);
  expect(texts).toEqual(numbers(0, 200));
});

test('wildcards, filters and predicates apply to what is read from the log, and other deliveries come live', async () => {
  const fleet = await startFleet(grid(2, 4));
  const json = (from, to) => numbers(from, to).map((n) => `{"n":${n}}`);
  await publishLog(fleet, SOURCE, json(0, 10), { topic: 'q.a.x' });
  await publishLog(fleet, SOURCE, json(10, 20), { topic: 'q.a.y' });
  await publishLog(fleet, SOURCE, json(20, 30), { topic: 'q.b.x', where: "name = 'h0'" });
  const follower = await durable(fleet, READER, { from: 'oldest', match: 'n % 5 = 2' }, 'q.*.x');
  await expectToGet(fleet, follower, ['{"n":2}', '{"n":7}']);
  await publishLog(fleet, SOURCE, json(30, 35), { topic: 'q.c.x' });
  fleet.agent(SOURCE).publish('q.d.x', '{"n":42}');
  await expectToGet(fleet, follower, ['{"n":2}', '{"n":7}', '{"n":32}', '{"n":42}']);
});

test("what others' filters have left out while it was closed is still read", async () => {
  const fleet = await startFleet(grid(2, 4));
  await follow(fleet, fleet.host('/z1/h2'), 't', { match: 'n = 1' });
  await follow(fleet, fleet.host(READER), 't', { match: 'n = 1' });
  await (await durable(fleet, READER)).subscription.close();
  await fleet.advance(3000);
  const feed = await openLog(fleet, SOURCE);
  await feed.run(50, 20);
  const texts = [];
  void fleet.agent(READER).subscribe('t', { durable: 'd', onMessage: (message) => texts.push(message.text()) });
  await feed.run(100, 1);
  await fleet.advance(3000);
  expect(texts).toEqual(feed.texts());
});

test("a publisher's next stream waits for the tail of the last, which has gone unheard", async () => {
  const fleet = await startFleet(grid(2, 4));
  const follower = await durable(fleet, READER);
  const feed = await openLog(fleet, SOURCE);
  await feed.run(1, 200);
  fleet.network.partition([fleet.host(SOURCE)], fleet.within('/z1'));
  feed.write();
  await fleet.run(feed.stream.flush());
  fleet.host(SOURCE).powerOff();
  fleet.network.heal();
  await fleet.run(fleet.host(SOURCE).start());
  await publishLog(fleet, SOURCE, ['2']);
  await fleet.advance(20_000);
  expect(follower.texts).toEqual(['0', '1', '2']);
});

test('keepers that have both left for a minute cause no gap', async () => {
  const fleet = await startFleet(grid(2, 4));
  await (await durable(fleet, READER)).subscription.close();
  const feed = await openLog(fleet, SOURCE);
  await feed.run(5);
  await fleet.run(feed.stream.flush());
  const keepers = feed.stream.keepers.map(fleet.host);
  await fleet.run(Promise.all(keepers.map(({ agent }) => agent.close())));
  await feed.run(5);
  await feed.close();
  const follower = await durable(fleet, READER);
  await fleet.advance(60_000);
  await fleet.run(Promise.all(keepers.map((host) => host.start())));
  await expectToGet(fleet, follower, feed.texts());
});

test('a stream that comes and goes during a partition is found afterwards', async () => {
  const fleet = await startFleet(grid(2, 4));
  const follower = await durable(fleet, READER);
  fleet.network.partition(fleet.within('/z0'), fleet.within('/z1'));
  await fleet.advance(30_000);
  await publishLog(fleet, SOURCE, numbers(0, 5));
  fleet.host(SOURCE).kill();
  fleet.network.heal();
  await expectToGet(fleet, follower, numbers(0, 5), 60_000);
});

test('a name is for one reader and one set of topics, until it is removed', async () => {
  const fleet = await startFleet(grid(1));
  const agent = fleet.agent('/h0');
  const { subscription } = await durable(fleet, '/h0');
  await expect(durable(fleet, '/h0')).rejects.toThrow('in use');
  await expect(agent.removeDurable('d')).rejects.toThrow('in use');
  await subscription.close();
  await expect(durable(fleet, '/h0', {}, 'other')).rejects.toThrow('is for t');
  await agent.removeDurable('D');
  await durable(fleet, '/h0', {}, 'other');
  await expect(follow(fleet, fleet.host('/h0'), [], { durable: 'e' })).rejects.toThrow('only topics');
  await expect(follow(fleet, fleet.host('/h0'), 't', { from: 'yesterday' })).rejects.toThrow('"from"');
});

test.each(seeds(25))(
  'through crashes of publisher, primary and subscriber, all that was confirmed comes in order, seed %i',
  async (seed) => {
    const fleet = await startFleet(grid(2, 4), { seed, network: { delayMs: 3, jitterMs: 5 } });
    const [handled, confirmed, mayRepeat, handledAt] = [[], [], [], new Map()];
    let [next, stream] = [0, undefined];
    const subscribe = () =>
      fleet.run(
        fleet.agent(READER).subscribe('t', {
          durable: 'd',
          onMessage: (m) => handledAt.set(handled[handled.push(Number(m.text())) - 1], fleet.now),
        }),
      );
    const open = async () => {
      stream = await fleet.run(fleet.agent(SOURCE).stream('t', { delivery: 'logged' }));
    };
    await subscribe();
    await open();
    for (let round = 0; round < 8; round++) {
      for (let at = 0; at < 15; at++) {
        const n = next++;
        stream.write(`${n}`);
        stream.flush().then(
          () => confirmed.push(n),
          () => {},
        );
        await fleet.advance(fleet.random() ** 3 * 30);
      }
      const victims = pick(fleet, [
        [SOURCE],
        [READER],
        stream.keepers.slice(0, 1),
        [SOURCE, ...stream.keepers.slice(0, 1)],
        grid(2, 4),
      ]);
      // A place is written down at the end of the turn in which it has moved.
      if (victims.includes(READER)) mayRepeat.push(...handled.filter((n) => fleet.now - handledAt.get(n) < 0.1));
      for (const path of victims) fleet.host(path).kill();
      await fleet.advance(fleet.random() ** 2 * 8000);
      await fleet.run(Promise.all([...new Set(victims)].map((path) => fleet.host(path).start())));
      if (victims.includes(READER)) await subscribe();
      if (victims.includes(SOURCE)) await open();
    }
    await fleet.until(() => confirmed.every((n) => handled.includes(n)), 90_000);
    const isConfirmed = new Set(confirmed);
    const firsts = [...new Set(handled)].filter((n) => isConfirmed.has(n));
    expect(firsts).toEqual(confirmed.toSorted((a, b) => a - b));
    expect(mayRepeat).toEqual(expect.arrayContaining(handled.filter((n, at) => handled.indexOf(n) < at)));
  },
);
