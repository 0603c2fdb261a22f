import { describe, expect, test } from 'vitest';
import { sleep } from '../../src/base/time.js';
import { buildFleet, cases, countsSeen, grid, startFleet } from '../support/fleets.js';
import { activeRouter, expectFaithful, follow, followAll, openFeed } from '../support/streams.js';

const MiB = 2 ** 20;

function throttle(fleet, host, bytesPerSecond) {
  for (const other of fleet.hosts) fleet.network.shape(other, host, { bytesPerSecond });
}

describe('behind a link with half the rate of a stream', () => {
  test.each(
    cases([
      { thin: '/z0/h1', bytes: 2000 },
      { thin: '/z1/h3', bytes: 600 },
      { thin: '/z1/h3', bytes: 30_000 },
      { thin: 'router', bytes: 2000 },
      { thin: 'router', bytes: 30_000 },
      { thin: 'zone', bytes: 2000 },
    ]),
  )('the base layer is whole and on time, others lose nothing, and the rest returns: %j', async ({ thin, bytes }) => {
    const fleet = await startFleet(grid(2, 4));
    const followers = await followAll(fleet, fleet.hosts);
    const feed = await openFeed(fleet, '/z0/h0', { layers: 3 });
    await feed.run(100, 10, bytes);
    const slow = { router: [await activeRouter(fleet, '/z1')], zone: fleet.within('/z1') }[thin] ?? [fleet.host(thin)];
    const limit = (bytesPerSecond) => {
      for (const host of slow)
        for (const other of fleet.hosts)
          if (!slow.includes(other)) fleet.network.shape(other, host, { bytesPerSecond });
    };
    limit(((bytes + 400) * 100) / 2);
    await feed.run(1000, 10, bytes);
    expect(await countsSeen(fleet, fleet.hosts, 50)).toEqual([8]);
    limit(Number.POSITIVE_INFINITY);
    await feed.run(500, 10, bytes);
    await feed.close();
    for (const follower of followers) {
      const { path, notices, texts, times } = follower;
      expectFaithful(follower, feed.written, 3);
      const expected = slow.includes(fleet.host(path)) ? [1, 2, 3] : [];
      expect(notices.map(({ intact }) => intact.length).slice(-3), path).toEqual(expected);
      expect(Math.max(...texts.map((text, at) => times[at] - feed.written[Number(text)].atMs)), path).toBeLessThan(
        1000,
      );
    }
  });

  test('a live source that flushes is not held back, and a paced one is, and sheds nothing', async () => {
    const timeOf = async (pace) => {
      const fleet = await startFleet(grid(2, 3));
      const slow = await follow(fleet, fleet.host('/z0/h1'));
      throttle(fleet, fleet.host('/z0/h1'), 200_000);
      const feed = await openFeed(fleet, '/z0/h0', { layers: 2, pace });
      const startMs = fleet.now;
      for (let at = 0; at < 400; at++) {
        feed.write(at % 2, 10_000);
        await fleet.run(feed.stream.flush());
        await fleet.advance(5);
      }
      if (pace === 'slowest') expect(slow.events).toEqual(feed.texts());
      return fleet.now - startMs;
    };
    expect(await timeOf('live')).toBeLessThan(400 * 5 + 1500);
    expect(await timeOf('slowest')).toBeGreaterThan(20_000);
  });
});

describe('into a zone that is 150 ms away, there and back', () => {
  async function distantZone() {
    const fleet = await buildFleet(grid(2, 4));
    const far = fleet.within('/z1');
    for (const a of fleet.within('/z0')) for (const b of far) fleet.network.shape(a, b, { delayMs: 75 });
    await fleet.startAll();
    const followers = await followAll(fleet, far);
    const feed = await openFeed(fleet, '/z0/h0', { layers: 3, repairTimeout: 1000 });
    return { fleet, far, followers, feed };
  }

  test.each([0, 10])('a stream keeps its router and layers while the window opens, after %i words', async (words) => {
    const { far, followers, feed } = await distantZone();
    // So little is acknowledged late, which is no sign of a queue.
    await feed.run(words, 200, 10);
    await feed.run(200, 20, 8000);
    await feed.close();
    const statuses = await Promise.all(far.map(({ agent }) => agent.status()));
    expect(statuses.filter(({ counters }) => counters.forwarded > 0)).toHaveLength(1);
    for (const { path, events } of followers) expect(events, path).toEqual(feed.texts());
  });

  test.each([
    { window: 'open', bytesBefore: 4000 },
    { window: 'still shut', bytesBefore: 10 },
  ])('a router that turns thin costs its zone no layer, with the window $window', async ({ bytesBefore }) => {
    const { fleet, followers, feed } = await distantZone();
    await feed.run(200, 10, bytesBefore);
    const router = await activeRouter(fleet, '/z1');
    fleet.network.shape(fleet.host('/z0/h0'), router, { bytesPerSecond: 220_000 });
    await feed.run(300, 10, 4000);
    await feed.close();
    for (const { path, events } of followers) if (path !== router.path) expect(events, path).toEqual(feed.texts());
  });
});

test('streams that want 30% and 100% of a link get 30% and 70%', async () => {
  const fleet = await startFleet(grid(2));
  const [modest, greedy] = [await follow(fleet, fleet.host('/h1'), 'a'), await follow(fleet, fleet.host('/h1'), 'b')];
  throttle(fleet, fleet.host('/h1'), 1_000_000);
  const feeds = [await openFeed(fleet, '/h0', {}, 'a'), await openFeed(fleet, '/h0', {}, 'b')];
  for (let tick = 0; tick < 500; tick++) {
    feeds[0].write(0, 6000);
    feeds[1].write(0, 20_000);
    await fleet.advance(20);
  }
  expect(modest.texts.length).toBeGreaterThan(490);
  expect((greedy.texts.length * 20_000) / 1e7).toBeCloseTo(0.69, 1);
});

test.each(['layer', 'none'])('with the order %s, the base layer does not wait for the others', async (order) => {
  const fleet = await startFleet(grid(2));
  const { texts, times } = await follow(fleet, fleet.host('/h1'), 't', { order });
  throttle(fleet, fleet.host('/h1'), 100_000);
  const feed = await openFeed(fleet, '/h0', { layers: 3, repairTimeout: 20_000 });
  await feed.run(300, 10, 2000);
  await feed.close({ timeout: 20_000 });
  expect(texts.toSorted((a, b) => a - b)).toEqual(feed.texts());
  const lateness = (layer) =>
    Math.max(...texts.map((text, at) => (text % 3 === layer ? times[at] - feed.written[+text].atMs : 0)));
  expect([lateness(0) < 700, lateness(2) > 2000]).toEqual([true, true]);
});

describe('a subscriber that reads slowly', () => {
  async function withReader(options, msPerMessage) {
    const fleet = await startFleet(grid(2, 2).map((path) => ({ path, buffers: { subscriber: 2 * MiB } })));
    const host = fleet.host('/z1/h1');
    const [reader, fast] = [{ path: host.path, events: [], msPerMessage }, await follow(fleet, host)];
    const subscription = await fleet.run(
      host.agent.subscribe('t', { onNotice: (notice) => reader.events.push(notice) }),
    );
    void (async () => {
      for await (const message of subscription) {
        reader.events.push(message.text().trimEnd());
        if (reader.msPerMessage) await sleep(host.world.clock, reader.msPerMessage);
      }
    })();
    const notices = () => reader.events.filter((event) => event.type).map(({ type, intact }) => intact?.length ?? type);
    return { fleet, reader, fast, notices, feed: await openFeed(fleet, '/z0/h0', options) };
  }

  test('sheds layers until it keeps up, and gets them back when it is quick again', async () => {
    const { reader, fast, notices, feed } = await withReader({ layers: 3 }, 25);
    await feed.run(800);
    reader.msPerMessage = 0;
    await feed.run(1000);
    await feed.close();
    expectFaithful(reader, feed.written, 3);
    expect(notices().slice(0, 2)).toEqual([2, 1]);
    expect(notices().at(-1)).toBe(3);
    expect(notices()).not.toContain('gap');
    expect(fast.events).toEqual(feed.texts());
  });

  test('gets gaps only once it is down to the base layer', async () => {
    const { fleet, reader, notices, feed } = await withReader({ layers: 3 }, 5000);
    await feed.run(300, 10, 40_000);
    reader.msPerMessage = 0;
    await fleet.advance(6000);
    expectFaithful(reader, feed.written, 3);
    expect(notices().slice(0, 2)).toEqual([1, 'gap']);
  });

  test('holds a paced source back, and misses nothing, also when a router dies', async () => {
    const { fleet, reader, feed } = await withReader({ layers: 3, pace: 'slowest' }, 20);
    let lead = 0;
    for (let at = 0; at < 600; at++) {
      if (!feed.write(at % 3, 50_000)) await fleet.run(feed.stream.drained());
      if (at === 300) fleet.host('/z1/h0').kill();
      lead = Math.max(lead, at - reader.events.length);
    }
    expect(await feed.close()).toMatchObject({ complete: true });
    await fleet.advance(5000);
    expect(reader.events.join() === feed.texts().join()).toBe(true);
    expect(lead * 50_000).toBeLessThan(10 * MiB);
  });
});

test('a frozen subscriber costs the others nothing and no agent more than its buffers, and is told what it missed', async () => {
  const buffers = { repair: 2 * MiB, link: 2 * MiB };
  const fleet = await startFleet(grid(2, 4).map((path) => ({ path, buffers })));
  const [frozen, other] = [await follow(fleet, fleet.host('/z1/h3')), await follow(fleet, fleet.host('/z1/h2'))];
  const feed = await openFeed(fleet, '/z0/h0');
  await feed.run(5, 100, 100_000);
  fleet.host('/z1/h3').pause(20_000);
  for (let at = 0; at < 30; at++) {
    await feed.run(10, 100, 100_000);
    for (const { agent } of fleet.hosts)
      expect(Math.max(...Object.values((await agent.status()).buffered))).toBeLessThanOrEqual(2 * MiB);
  }
  await feed.close();
  expect(other.texts.length).toBe(305);
  expect(Math.max(...other.times.map((ms, at) => ms - feed.written[at].atMs))).toBeLessThan(100);
  expectFaithful(frozen, feed.written, 1);
  expect(frozen.notices.map(({ type }) => type)).toContain('gap');
});
