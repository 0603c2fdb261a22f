import { afterEach, describe, expect, test, vi } from 'vitest';
import { Epochs } from '../../src/log/acks/epochs.js';
import { Panel } from '../../src/log/acks/panel.js';
import { grid, listen, seeds, startFleet, total } from '../support/fleets.js';
import { logOf, openLog } from '../support/logs.js';
import { dropping, follow, followAll } from '../support/streams.js';

// `SEEDS=10` makes it 50 sites of 20 receivers.
const [SITES, RECEIVERS] = Number(process.env.SEEDS ?? 1) >= 10 ? [50, 20] : [8, 6];
const SOURCE = '/z0/h1';
const MIN_BEAT_MS = 250;

afterEach(() => vi.restoreAllMocks());

/** The source's links lose what `net.loses` says. The spies see what the source hears from secondaries. */
async function startSites(paths, options = {}) {
  const net = { loses: () => false };
  const stages = [dropping((packet, peer) => net.loses(packet, peer))];
  const fleet = await startFleet(
    paths.map((path) => (path === SOURCE ? { path, stages } : path)),
    options,
  );
  const answers = vi.spyOn(Epochs.prototype, 'volunteer');
  const acks = vi.spyOn(Panel.prototype, 'acknowledge');
  const multicasts = async () => (await logOf(fleet.host(SOURCE))).multicasts;
  return { fleet, net, answers, acks, multicasts };
}

/** Every host subscribes, and the first epoch has begun. */
async function startStream(paths, options = {}) {
  const sites = await startSites(paths);
  const heard = await listen(sites.fleet, sites.fleet.hosts, 't');
  const feed = await openLog(sites.fleet, SOURCE, options);
  await feed.run(4, 500);
  return { ...sites, heard, feed };
}

const isFirstCopy = ({ messages, isRepair }) => messages > 0 && !isRepair;

describe('the heartbeat', () => {
  test.each([
    [9, {}],
    [480, { backoff: 1 }],
  ])('beats %i times between updates 120 s apart with %j, and ackers are silent', async (expected, heartbeat) => {
    const { fleet, net, feed, acks, answers } = await startStream(grid(5, 2), { heartbeat });
    await fleet.advance(40_000);
    let beats = 0;
    net.loses = ({ messages }, peer) => {
      if (messages === 0 && peer.startsWith('/z1/')) beats++;
    };
    for (const spy of [acks, answers]) spy.mockClear();
    // The 480th beat falls on the next update, so look half a beat further.
    await feed.run(1, 120_000 + MIN_BEAT_MS / 2);
    expect([beats, acks.mock.calls.length, answers.mock.calls.length]).toEqual([expected, 4, 4]);
  });

  test.each(seeds(2))(
    'shows a loss within its minimum, and a burst within twice its length more, seed %i',
    async (seed) => {
      const { fleet, net } = await startSites(grid(2, 2), { seed });
      const { subscription, texts } = await follow(fleet, fleet.host('/z1/h1'));
      const feed = await openLog(fleet, SOURCE);
      await feed.run(1, 1000);
      // For the way to the subscriber, and the step by which this test looks.
      const slackMs = 10;
      for (const burstMs of [1, ...Array.from({ length: 5 }, () => 100 * 80 ** fleet.random())]) {
        const lostAtMs = fleet.now;
        net.loses = () => fleet.now < lostAtMs + burstMs;
        await feed.run(1, burstMs);
        const limitMs = (burstMs > 1 ? 2 * burstMs : 0) + MIN_BEAT_MS + slackMs;
        const isNoticed = async () => (await subscription.freshness())[0].behind > 0;
        expect(texts).toHaveLength(feed.written.length - 1);
        while (!(await isNoticed()) && fleet.now - lostAtMs <= limitMs) await fleet.advance(5);
        expect(fleet.now - lostAtMs).toBeLessThanOrEqual(limitMs);
        await fleet.advance(1000);
      }
      expect(texts).toEqual(feed.texts());
    },
  );
});

test("a loss on one site's link brings the primary one request, and one next to the source takes one multicast", async () => {
  const { fleet, net, feed, heard, multicasts } = await startStream(grid(SITES, RECEIVERS));
  const primary = fleet.host(feed.stream.keepers[0]);
  const count = async () => ({
    atPrimary: (await logOf(primary)).requests,
    inSite: await total(fleet.within('/z3'), ({ log }) => log.requests),
    bySource: await multicasts(),
    byServers: (await total(fleet.hosts, ({ log }) => log.multicasts)) - (await multicasts()),
  });
  const lose = async (isOnLink) => {
    const before = await count();
    net.loses = (packet, peer) => isFirstCopy(packet) && isOnLink(peer);
    await feed.run(1, 1500);
    expect(heard.length).toBe(feed.written.length * fleet.hosts.length);
    return Object.fromEntries(Object.entries(await count()).map(([name, after]) => [name, after - before[name]]));
  };
  const atSite = await lose((peer) => peer.startsWith('/z3/'));
  const atSource = await lose(() => true);
  expect(atSite).toEqual({ atPrimary: 1, inSite: RECEIVERS - 1, bySource: 0, byServers: 1 });
  expect(atSource).toMatchObject({ atPrimary: 0, bySource: 1, byServers: 0 });
}, 600_000);

describe('no loss is seen', () => {
  test('in zones that `where` leaves out, which are not ackers', async () => {
    const paths = grid(10, 2);
    const inside = paths.slice(0, 10).map((path) => `'${path}'`);
    const { feed, answers, multicasts } = await startStream(paths, { where: `path IN (${inside})` });
    await feed.run(10, 200);
    const zones = answers.mock.calls.map(([path]) => path.split('/')[1]).sort();
    expect([zones, await multicasts()]).toEqual([['z1', 'z2', 'z3', 'z4'], 0]);
  });

  test.each([
    ['the source', grid(6, 2)],
    ['a router', [...grid(1, 2), ...grid(9, 2).map((path) => `/far${path}`)]],
  ])('in zones that %s leaves out for their content filters', async (_, paths) => {
    const { fleet, acks, multicasts } = await startSites(paths);
    const followers = await followAll(fleet, fleet.hosts.slice(4), 't', { match: 'price > 10' });
    await followAll(fleet, fleet.hosts.slice(2, 4));
    const { stream } = await openLog(fleet, SOURCE);
    for (const price of [20, 20, 20, 20, 20, 1, 20, 1, 1, 20]) {
      stream.write(JSON.stringify({ price }));
      await fleet.advance(500);
    }
    expect(acks).toHaveBeenCalled();
    expect([followers.at(-1).events.length, await multicasts()]).toEqual([7, 0]);
  });

  test('once the wait has adapted to slower links, and a real one then is', async () => {
    const { fleet, net, feed, multicasts } = await startStream(grid(6, 2));
    for (const host of fleet.hosts.slice(2)) fleet.network.shape(fleet.host(SOURCE), host, { delayMs: 100 });
    await feed.run(40, 400);
    expect(await multicasts()).toBe(1);
    net.loses = isFirstCopy;
    await feed.run(1, 2000);
    expect([await multicasts(), (await logOf(fleet.host(feed.stream.keepers[0]))).requests]).toEqual([2, 0]);
  });
});

describe('with zones that a content filter leaves out', () => {
  /** Four of the five other sites take only high prices, and the first epoch has begun. */
  async function startPrices(delayMs) {
    const sites = await startSites(grid(6, 1).concat(SOURCE));
    const { fleet } = sites;
    const others = fleet.hosts.slice(1, 6);
    for (const host of others) fleet.network.shape(fleet.host(SOURCE), host, { delayMs });
    await follow(fleet, others[0]);
    const [follower] = await followAll(fleet, others.slice(1), 't', { match: 'price > 10' });
    const { stream } = await openLog(fleet, SOURCE);
    const publish = async (prices, everyMs) => {
      for (const price of prices) {
        stream.write(JSON.stringify({ price }));
        await fleet.advance(everyMs);
      }
    };
    await publish([20, 20, 20, 20], 500);
    return { ...sites, follower, publish };
  }
  const inTurn = (count) => Array(count).fill([1, 20]).flat();

  test('a loss is still repaired soon', async () => {
    const { net, follower, publish, multicasts } = await startPrices(1);
    await publish(inTurn(30), 500);
    net.loses = isFirstCopy;
    await publish([20], 150);
    expect([follower.events.length, await multicasts()]).toEqual([4 + 30 + 1, 1]);
  });

  test('a fast stream on slow links is not multicast again', async () => {
    const { fleet, follower, publish, multicasts } = await startPrices(50);
    await publish(inTurn(50), 2);
    await fleet.advance(2000);
    expect([follower.events.length, await multicasts()]).toEqual([4 + 50, 0]);
  });
});

describe('multicasts', () => {
  test('are one for ackers that die', async () => {
    const { fleet, feed, multicasts } = await startStream(grid(8, 2));
    for (const host of fleet.hosts.slice(6)) host.powerOff();
    await feed.run(100, 100);
    expect(await multicasts()).toBe(1);
  });

  test('are one a second under steady loss, and requests repair the rest', async () => {
    const { fleet, net, feed, heard, multicasts } = await startStream(grid(6, 2));
    net.loses = (packet) => isFirstCopy(packet) && feed.written.length % 2 === 0;
    await feed.run(60, 50);
    await fleet.advance(3000);
    expect(await multicasts()).toBeGreaterThanOrEqual(4);
    expect(await multicasts()).toBeLessThanOrEqual(4 + 3);
    expect(heard.length).toBe(feed.written.length * fleet.hosts.length);
  });
});

describe('acknowledgements', () => {
  test('are none with two sites', async () => {
    const { answers, acks } = await startStream(grid(3, 2));
    expect([answers.mock.calls.length, acks.mock.calls.length]).toEqual([0, 0]);
  });

  test('are 20 a second from each acker, at 100,000 messages a second', async () => {
    const { fleet, feed, acks, multicasts } = await startStream(grid(5, 2));
    acks.mockClear();
    for (let batch = 0; batch < 250; batch++) {
      for (let at = 0; at < 100; at++) feed.stream.write('x');
      await fleet.advance(1);
    }
    await fleet.advance(500);
    expect([acks.mock.calls.length, await multicasts()]).toEqual([4 * (1 + 250 / 50), 0]);
  });
});
