import { describe, expect, test } from 'vitest';
import { grid, startFleet, total } from '../support/fleets.js';
import { durable, expectToGet, logOf, numbers, openLog, publishLog } from '../support/logs.js';
import { dropping, follow, followAll } from '../support/streams.js';

const MiB = 2 ** 20;
const replayOn = (fleet, path) => follow(fleet, fleet.host(path), 't', { from: 'oldest' });

describe('keepers', () => {
  test('are the nearest two others with a folder, unless some are dedicated', async () => {
    const fleet = await startFleet(grid(2, 4).map((path) => ({ path, folder: path !== '/z1/h1' })));
    expect((await publishLog(fleet, '/z1/h0', ['a'])).sort()).toEqual(['/z1/h2', '/z1/h3']);
    await fleet.run((await fleet.add('/z0/big', { logServer: true })).start());
    expect((await publishLog(fleet, '/z1/h0', ['b']))[0]).toBe('/z0/big');
  });

  test('of a fleet of one are one, which it says; with no folder at all there is no log', async () => {
    const fleet = await startFleet(grid(1));
    const { stream, write, close } = await openLog(fleet, '/h0');
    write();
    await close();
    expect([stream.keepers, stream.warnings]).toEqual([['/h0'], [expect.stringContaining('one copy')]]);
    await expectToGet(fleet, await replayOn(fleet, '/h0'), ['0']);
    const bare = await startFleet([{ path: '/h0', folder: false }]);
    await expect(openLog(bare, '/h0')).rejects.toThrow('folder');
  });

  test('are never one just because the other is down: flush waits for it', async () => {
    const fleet = await startFleet(grid(2));
    fleet.host('/h1').kill();
    await fleet.heal();
    fleet.agent('/h0').publish('t', 'x', { delivery: 'logged' });
    let isFlushed = false;
    const flushed = fleet
      .agent('/h0')
      .flush()
      .then(() => {
        isFlushed = true;
      });
    await fleet.advance(60_000);
    expect(isFlushed).toBe(false);
    await fleet.run(fleet.host('/h1').start());
    await fleet.run(flushed);
    expect((await logOf(fleet.host('/h1'))).streams).toBe(1);
  });

  test.each(['kill', 'powerOff'])(
    'after %s of the primary the replica takes over, and fills a new one',
    async (fault) => {
      const fleet = await startFleet(grid(2, 4));
      const feed = await openLog(fleet, '/z0/h3');
      await feed.run(50);
      await fleet.run(feed.stream.flush());
      const [primary, replica] = feed.stream.keepers;
      fleet.host(primary)[fault]();
      await feed.run(50);
      await feed.close();
      const [second, third] = feed.stream.keepers;
      expect(second).toBe(replica);
      await fleet.advance(2000);
      for (const path of [replica, '/z0/h3'].filter((path) => path !== third)) fleet.host(path).powerOff();
      await expectToGet(fleet, await replayOn(fleet, '/z1/h3'), feed.texts());
    },
  );

  test('are replaced one by one long after the source has gone', async () => {
    const fleet = await startFleet(grid(2, 4));
    await publishLog(fleet, '/z0/h3', numbers(0, 20));
    fleet.host('/z0/h3').kill();
    for (let loss = 0; loss < 3; loss++) {
      const logs = await Promise.all(fleet.running.map(logOf));
      expect(logs.filter(({ bytes }) => bytes > 0)).toHaveLength(2);
      fleet.running[logs.findIndex(({ bytes }) => bytes > 0)].kill();
      await fleet.advance(50_000);
    }
    await expectToGet(fleet, await replayOn(fleet, fleet.running.at(-1).path), numbers(0, 20));
  });

  test('that have the end of a stream are found among many earlier ones', async () => {
    const fleet = await startFleet([...grid(11), { path: '/p', folder: false }]);
    const feed = await openLog(fleet, '/p');
    const earlier = new Set();
    for (let turn = 0; turn < 10; turn++) {
      if (turn > 0) earlier.add(feed.stream.keepers[0]);
      for (const path of earlier) fleet.host(path).storage.full = true;
      await feed.run(1);
      await fleet.run(feed.stream.flush());
    }
    await feed.close();
    fleet.host('/p').kill();
    for (const host of fleet.running) await expectToGet(fleet, await replayOn(fleet, host.path), feed.texts());
  });

  test('that leave one after the other hand the log on', async () => {
    const fleet = await startFleet(grid(2, 4));
    for (const path of await publishLog(fleet, '/z0/h3', numbers(0, 20))) {
      await fleet.run(fleet.agent(path).close());
      await fleet.advance(5000);
    }
    await expectToGet(fleet, await replayOn(fleet, '/z1/h3'), numbers(0, 20));
  });

  test('a primary that is cut off confirms nothing more, and the stream is whole after the partition', async () => {
    const fleet = await startFleet(grid(2, 4));
    const feed = await openLog(fleet, '/z0/h3');
    await feed.run(20);
    const primary = fleet.host(feed.stream.keepers[0]);
    fleet.network.partition(
      [primary],
      fleet.hosts.filter((host) => host !== primary),
    );
    await feed.run(40, 500);
    expect(feed.stream.keepers).not.toContain(primary.path);
    fleet.network.heal();
    await feed.run(40, 500);
    await feed.close();
    await expectToGet(fleet, await replayOn(fleet, primary.path), feed.texts());
  });
});

describe('a disk', () => {
  test('that is full is passed over; when all are, messages are refused and none that was confirmed is lost', async () => {
    const fleet = await startFleet(grid(4));
    const feed = await openLog(fleet, '/h3');
    await feed.run(5);
    fleet.host(feed.stream.keepers[0]).storage.full = true;
    await feed.run(5);
    await fleet.run(feed.stream.flush());
    for (const host of fleet.hosts) host.storage.full = true;
    feed.write();
    await expect(fleet.run(feed.stream.flush())).rejects.toMatchObject({
      code: 'storage',
      message: expect.stringContaining('no space left'),
    });
    expect(() => feed.stream.write('refused')).toThrow('no space left');
    expect((await fleet.send('/h3')).delivered).toBe(4);
    await expectToGet(fleet, await replayOn(fleet, '/h2'), numbers(0, 10));
    for (const host of fleet.hosts) host.storage.full = false;
    await fleet.advance(2000);
    await feed.run(5);
    await feed.close();
    await expectToGet(fleet, await replayOn(fleet, '/h2'), numbers(0, 16));
  });

  test.each(['at a restart', 'while it runs'])(
    'that is found damaged %s is filled again from the other',
    async (when) => {
      const fleet = await startFleet(grid(4));
      const [primary, replica] = (await publishLog(fleet, '/h3', numbers(0, 30))).map(fleet.host);
      await fleet.advance(10_000);
      primary.logDisk.damage();
      if (when === 'at a restart') {
        primary.kill();
        await fleet.run(primary.start());
      } else {
        await expectToGet(fleet, await replayOn(fleet, primary.path), numbers(0, 30));
      }
      await fleet.advance(10_000);
      const report = primary.logs.findIndex(({ level }) => level === 'error');
      expect(primary.logs.splice(report, 1)[0].message).toContain('damaged');
      replica.kill();
      await expectToGet(fleet, await replayOn(fleet, '/h3'), numbers(0, 30));
    },
  );
});

test('a new keeper that loses its disk right after it was filled is filled again', async () => {
  const fleet = await startFleet(grid(3));
  const [primary, replica] = (await publishLog(fleet, '/h2', numbers(0, 5))).map(fleet.host);
  for (let loss = 0; loss < 2; loss++) {
    const copied = replica.logDisk.keyCount;
    replica.kill();
    await fleet.run(replica.start({ freshDisk: true }));
    await fleet.until(() => replica.logDisk.keyCount === copied, 20_000);
    await fleet.advance(100);
  }
  primary.kill();
  await expectToGet(fleet, await replayOn(fleet, '/h2'), numbers(0, 5));
});

describe('retention', () => {
  test('keeps a log within its size, and what has gone is a gap of the right length', async () => {
    const fleet = await startFleet(grid(3).map((path) => ({ path, retention: { bytes: 4 * MiB } })));
    await (await durable(fleet, '/h2')).subscription.close();
    await publishLog(fleet, '/h2', numbers(0, 100), { bytes: 100_000 });
    for (const host of fleet.hosts) expect((await logOf(host)).bytes).toBeLessThanOrEqual(4 * MiB);
    const follower = await durable(fleet, '/h2');
    await fleet.advance(2000);
    const [{ type, count }, ...rest] = follower.events;
    expect([type, count > 55, count < 65, rest]).toEqual(['gap', true, true, numbers(count, 100)]);
    await expectToGet(fleet, await replayOn(fleet, '/h1'), rest);
  });

  test('at one keeper is no gap while the other, which keeps more, is restarting', async () => {
    const fleet = await startFleet(grid(3).map((path) => ({ path, retention: path === '/h0' ? { age: 20_000 } : {} })));
    await (await durable(fleet, '/h2')).subscription.close();
    await publishLog(fleet, '/h2', numbers(0, 5));
    await fleet.advance(40_000);
    fleet.host('/h1').kill();
    const follower = await durable(fleet, '/h2');
    await fleet.advance(5000);
    await fleet.run(fleet.host('/h1').start());
    await expectToGet(fleet, follower, numbers(0, 5));
  });

  test('by age drops whole streams, and a subscriber that comes back is told once', async () => {
    const fleet = await startFleet(grid(3).map((path) => ({ path, retention: { age: 60_000 } })));
    await (await durable(fleet, '/h2')).subscription.close();
    await publishLog(fleet, '/h2', numbers(0, 7));
    await fleet.advance(90_000);
    await publishLog(fleet, '/h2', ['fresh']);
    const follower = await durable(fleet, '/h2');
    await expectToGet(fleet, follower, [{ type: 'gap', from: '/h2', topic: 't', count: 7 }, 'fresh']);
    await follower.subscription.close();
    await expectToGet(fleet, await durable(fleet, '/h2'), []);
  });
});

describe('a live subscriber', () => {
  async function withLoss(isLost) {
    const state = { isLosing: false };
    const stage = dropping((packet, peer) => state.isLosing && packet.messages > 0 && !packet.isRepair && isLost(peer));
    const fleet = await startFleet(grid(3, 6).map((path) => ({ path, stages: [stage] })));
    const followers = await followAll(fleet, fleet.hosts);
    const feed = await openLog(fleet, '/z0/h5');
    for (const isLosing of [false, true, false]) {
      state.isLosing = isLosing;
      await feed.run(1, 100);
    }
    await fleet.advance(1000);
    for (const { events } of followers) expect(events).toEqual(feed.texts());
    return { fleet, primary: await logOf(fleet.host(feed.stream.keepers[0])) };
  }

  test("gets what it alone has lost from its zone's log server", async () => {
    const { fleet, primary } = await withLoss((peer) => peer === '/z1/h5');
    expect([primary.requests, await total(fleet.within('/z1'), ({ log }) => log.requests)]).toEqual([0, 1]);
  });

  test('in a zone that has lost a packet as a whole gets it by one request out of the zone, and one multicast in it', async () => {
    const { fleet, primary } = await withLoss((peer) => peer.startsWith('/z1'));
    expect([primary.requests, await total(fleet.within('/z1'), ({ log }) => log.multicasts)]).toEqual([1, 1]);
  });

  test('is repaired by an earlier keeper when both have been replaced at once', async () => {
    let isLosing = false;
    const stages = [dropping(({ messages }) => isLosing && messages > 0)];
    const fleet = await startFleet([...grid(4), { path: '/p', stages }, { path: '/s', folder: false }]);
    const follower = await follow(fleet, fleet.host('/s'));
    const feed = await openLog(fleet, '/p');
    await feed.run(2);
    const earlier = feed.stream.keepers;
    const others = fleet.hosts.filter(({ path }) => path !== '/s');
    fleet.network.partition([fleet.host('/s')], others);
    isLosing = true;
    await feed.run(1, 50);
    isLosing = false;
    for (const path of earlier) fleet.host(path).storage.full = true;
    await feed.run(2, 50);
    expect(feed.stream.keepers.filter((path) => earlier.includes(path))).toEqual([]);
    fleet.network.heal();
    await expectToGet(fleet, follower, feed.texts());
  });

  test('is repaired by keepers that came and went while the subscriber was cut off', async () => {
    let isLosing = false;
    const stages = [dropping(() => isLosing)];
    const fleet = await startFleet([...grid(6), { path: '/p', stages }, { path: '/s', folder: false }]);
    const follower = await follow(fleet, fleet.host('/s'));
    const feed = await openLog(fleet, '/p');
    await feed.run(2);
    isLosing = true;
    for (let turn = 0; turn < 2; turn++) {
      for (const path of feed.stream.keepers) fleet.host(path).storage.full = true;
      await feed.run(1, 50);
      await fleet.run(feed.stream.flush());
    }
    isLosing = false;
    await feed.run(1);
    await expectToGet(fleet, follower, feed.texts());
  });

  test("is repaired by the keepers when its zone's log server has had a packet and could not cache it", async () => {
    let isLosing = false;
    const stages = [dropping(({ messages }, peer) => isLosing && messages > 0 && peer === '/z1/s')];
    const fleet = await startFleet([...grid(5, 2).map((path) => ({ path, stages })), { path: '/z1/s', folder: false }]);
    const followers = await followAll(fleet, fleet.hosts);
    // With this many sites, requests wait for the source's own multicast.
    const feed = await openLog(fleet, '/z0/h1');
    await feed.run(4, 500);
    for (const path of ['/z1/h0', '/z1/h1']) fleet.host(path).storage.full = true;
    for (isLosing of [true, false]) await feed.run(1, 100);
    await expectToGet(fleet, followers.at(-1), feed.texts());
  });

  test('is repaired from the log after the source has died', async () => {
    const fleet = await startFleet(grid(2, 4));
    const { texts, subscription } = await follow(fleet, fleet.host('/z1/h3'));
    const feed = await openLog(fleet, '/z0/h3');
    await feed.run(3);
    fleet.network.partition(fleet.within('/z1'), [fleet.host('/z0/h3')]);
    await feed.run(3);
    await fleet.run(feed.stream.flush());
    expect(await subscription.freshness()).toEqual([
      { from: '/z0/h3', topic: 't', age: expect.any(Number), silent: false, behind: 0 },
    ]);
    fleet.network.heal();
    await fleet.advance(2000);
    fleet.host('/z0/h3').kill();
    await fleet.advance(10_000);
    expect(texts).toEqual(feed.texts());
    expect(await subscription.freshness()).toMatchObject([{ silent: true }]);
  });
});
