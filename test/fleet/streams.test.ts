import { describe, expect, test } from 'vitest';
import { cases, grid, pick, seeds, startFleet, total } from '../support/fleets.js';
import { activeRouter, dropping, expectFaithful, follow, followAll, naksOf, openFeed } from '../support/streams.js';

const SOURCE = '/z0/z0/h0';
const withStages = (paths, stagesOf, more = {}) => paths.map((path) => ({ path, stages: stagesOf(path), ...more }));

test.each(seeds(30))(
  'through loss, congestion and crashes each subscriber gets its intact layers, seed %i',
  async (seed) => {
    let loss = 0;
    const hosts = withStages(grid(2, 2, 3), () => [dropping(() => fleet.random() < loss)], {
      buffers: { repair: seed % 3 ? 2 ** 26 : 20_000 },
    });
    const fleet = await startFleet(hosts, { seed, network: { delayMs: 3, jitterMs: 10 } });
    const options = {
      layers: pick(fleet, [1, 3, 5]),
      paths: pick(fleet, [1, 1, 2]),
      delivery: pick(fleet, ['reliable', 'reliable', 'ordered']),
      compress: seed % 4 === 0,
    };
    const followers = await followAll(fleet, fleet.hosts);
    const feed = await openFeed(fleet, SOURCE, options);
    for (let phase = 0; phase < 5; phase++) {
      loss = pick(fleet, [0, 0, 0.02, 0.2]);
      const victim = pick(fleet, fleet.running.slice(1));
      const fault = pick(fleet, ['kill', 'powerOff', 'pause', 'throttle', 'none']);
      if (fault === 'throttle')
        for (const other of fleet.hosts) fleet.network.shape(other, victim, { bytesPerSecond: 20_000 });
      else if (fault !== 'none') victim[fault](2500);
      await feed.run(60, 20, 300);
    }
    loss = 0;
    await fleet.advance(30_000);
    const { unreachable, incomplete } = await feed.close();
    expect(unreachable).toEqual([]);
    for (const follower of followers.filter(({ path }) => fleet.host(path).running)) {
      expectFaithful(follower, feed.written, options.layers);
      expect(incomplete.includes(follower.path)).toBe(follower.notices.some(({ type }) => type === 'gap'));
      if (options.delivery === 'reliable' && seed % 3)
        expect(follower.notices.filter(({ type }) => type === 'gap')).toEqual([]);
    }
  },
);

describe('when a router dies in mid-stream', () => {
  test.each(cases(['kill', 'powerOff'].flatMap((fault) => [1, 2].map((paths) => ({ fault, paths })))))(
    'nothing is lost: %j',
    async ({ fault, paths }) => {
      const fleet = await startFleet(grid(2, 2, 4), { network: { delayMs: 4 } });
      const followers = await followAll(fleet, fleet.hosts);
      const feed = await openFeed(fleet, SOURCE, { paths });
      await feed.run(200, 2);
      (await activeRouter(fleet, '/z1'))[fault]();
      await feed.run(1500, 2);
      await fleet.advance(3000);
      for (const { path, events, times } of followers.filter(({ path }) => fleet.host(path).running)) {
        expect(events, path).toEqual(feed.texts());
        if (paths === 2) expect(Math.max(...times.slice(101).map((ms, at) => ms - times[at + 100]))).toBeLessThan(50);
      }
      if (paths === 2) expect(await naksOf(fleet.running)).toBe(0);
    },
  );

  test('a lost parent is replaced, so that a second crash costs no pause either', async () => {
    const fleet = await startFleet(grid(2, 6));
    const { events, times } = await follow(fleet, fleet.host('/z1/h5'));
    const feed = await openFeed(fleet, '/z0/h0', { paths: 2 });
    for (let crash = 0; crash < 2; crash++) {
      await feed.run(400, 20);
      (await activeRouter(fleet, '/z1')).powerOff();
    }
    await feed.run(200, 20);
    expect(events).toEqual(feed.texts());
    expect(Math.max(...times.slice(1).map((ms, at) => ms - times[at]))).toBeLessThan(50);
  });

  test('a send with two paths does not wait for the silent one', async () => {
    const fleet = await startFleet(grid(2, 4));
    const { times } = await follow(fleet, fleet.host('/z1/h3'), []);
    await fleet.send('/z0/h0', { paths: 2 });
    fleet.host('/z1/h0').powerOff();
    const startMs = fleet.now;
    expect(await fleet.send('/z0/h0', { paths: 2 })).toMatchObject({ delivered: 7, unreachable: ['/z1/h0'] });
    expect(times.map((ms) => ms - startMs < 50)).toEqual([true, true]);
  });
});

test.each([1, 2, 3])(
  'with a loss of 0.3 and no repair, a hop with %i parents loses 0.3 to that power',
  async (paths) => {
    const lossy = dropping(({ messages }, peer) => messages > 0 && peer === '/z1/h4' && fleet.random() < 0.3);
    const fleet = await startFleet(withStages(grid(2, 5), () => [lossy]));
    const follower = await follow(fleet, fleet.host('/z1/h4'));
    const feed = await openFeed(fleet, '/z0/h0', { delivery: 'ordered', paths });
    await feed.run(1000, 2);
    await feed.close();
    expectFaithful(follower, feed.written, 1);
    const expected = 1000 * 0.3 ** paths;
    expect(Math.abs(1000 - follower.texts.length - expected)).toBeLessThan(3 * Math.sqrt(expected));
    expect(await naksOf(fleet.hosts)).toBe(0);
  },
);

test('a parent that lags is told what the other has brought, and skips ahead', async () => {
  const fleet = await startFleet(grid(2, 4));
  const leaf = fleet.host('/z1/h3');
  const { events } = await follow(fleet, leaf);
  const feed = await openFeed(fleet, '/z0/h0', { paths: 3 });
  fleet.network.shape(fleet.host('/z1/h0'), leaf, { bytesPerSecond: 50_000 });
  await feed.run(500, 10, 5000);
  await fleet.advance(2000);
  expect(events).toEqual(feed.texts());
  expect((await fleet.agent('/z1/h0').status()).buffered.link).toBe(0);
});

describe('repair', () => {
  async function losing(at, more) {
    const lose = { next: 0 };
    const stage = dropping(({ messages, isRepair }, peer) => messages > 0 && !isRepair && at(peer) && lose.next-- > 0);
    const fleet = await startFleet(withStages(grid(2, 2, 3), () => [stage], more));
    return { fleet, lose, source: fleet.host(SOURCE) };
  }

  test('the nearest router answers, and a heartbeat reveals a lost last packet', async () => {
    const { fleet, lose, source } = await losing((peer) => peer === '/z1/z1/h2');
    const { events, times } = await follow(fleet, fleet.host('/z1/z1/h2'));
    const feed = await openFeed(fleet, SOURCE);
    await feed.run(5);
    lose.next = 1;
    await feed.run(1, 1000);
    expect(events).toEqual(feed.texts());
    expect(times.at(-1) - feed.written.at(-1).atMs).toBeLessThan(300);
    expect([await naksOf([source]), await naksOf(fleet.hosts)]).toEqual([0, 1]);
    expect((await fleet.agent('/z1/z1/h2').status()).counters.repaired_nak).toBe(1);
  });

  test('a packet that has been purged is a gap at once, and the source is not asked', async () => {
    const { fleet, lose, source } = await losing((peer) => peer === '/z1/z1/h2', { buffers: { repair: 10_000 } });
    const follower = await follow(fleet, fleet.host('/z1/z1/h2'));
    const feed = await openFeed(fleet, SOURCE);
    await feed.run(1);
    lose.next = 30;
    await feed.run(32);
    await fleet.advance(200);
    expectFaithful(follower, feed.written, 1);
    expect(follower.notices).toEqual([{ type: 'gap', from: SOURCE, topic: 't', count: expect.any(Number) }]);
    expect(await naksOf([source])).toBe(0);
    for (const { agent } of fleet.hosts) expect((await agent.status()).buffered.repair).toBeLessThanOrEqual(10_000);
    await fleet.advance(62_000);
    expect(await total(fleet.hosts, ({ buffered }) => buffered.repair)).toBe(0);
  });

  test.each([0, 5000, 120_000])(
    'a late subscriber is owed all since it subscribed, %i ms into a stream, and no more',
    async (ageMs) => {
      const { fleet, lose } = await losing((peer) => peer.startsWith('/z1'));
      const feed = await openFeed(fleet, SOURCE, { layers: 2 });
      await feed.run(ageMs / 500, 500);
      const before = feed.written.length;
      const { events } = await follow(fleet, fleet.host('/z1/z1/h2'));
      lose.next = 3;
      await feed.run(10);
      await fleet.advance(1000);
      expect(events).toEqual(feed.texts().slice(before));
    },
  );

  test('a subscriber that was cut off gets what the stores still have, and a gap for the rest', async () => {
    const fleet = await startFleet(withStages(grid(2, 2, 2), () => [], { buffers: { repairAge: 20_000 } }));
    const host = fleet.host('/z1/z1/h1');
    const follower = await follow(fleet, host);
    const feed = await openFeed(fleet, SOURCE);
    await feed.run(4, 500);
    fleet.network.partition(
      [host],
      fleet.hosts.filter((other) => other !== host),
    );
    await feed.run(80, 500);
    fleet.network.heal();
    await feed.run(40, 500);
    expectFaithful(follower, feed.written, 1);
    expect([...new Set(follower.notices.map(({ type }) => type))]).toEqual(['silent', 'gap']);
    expect(follower.texts.length).toBeGreaterThan(60);
  });
});

describe('a source', () => {
  test('that is idle or has closed is not silent, and one that has died is', async () => {
    const fleet = await startFleet(grid(2, 2));
    const { notices } = await follow(fleet, fleet.host('/z1/h1'), '>');
    const feeds = [await openFeed(fleet, '/z0/h1', {}, 'idle'), await openFeed(fleet, '/z0/h1', {}, 'closed')];
    for (const feed of feeds) await feed.run(1);
    fleet.agent('/z0/h1').publish('once', 'x');
    await feeds[1].close();
    await fleet.advance(300_000);
    expect(notices).toEqual([]);
    fleet.host('/z0/h1').kill();
    await fleet.advance(45_000);
    expect(notices).toEqual([{ type: 'silent', from: '/z0/h1', topic: 'idle' }]);
  });

  test('beats 9 times in two idle minutes', async () => {
    const packets = [];
    const counting = () => ({ inbound: (packet, next) => packets.push(packet) && next() });
    const fleet = await startFleet(['/a', { path: '/b', stages: [counting] }]);
    await follow(fleet, fleet.host('/b'));
    await (await openFeed(fleet, '/a')).run(1, 120_000);
    expect(packets.filter(({ messages }) => messages === 0)).toHaveLength(9);
  });

  test('that restarts begins a new stream', async () => {
    const fleet = await startFleet(grid(2, 2));
    const { events } = await follow(fleet, fleet.host('/z1/h1'));
    await (await openFeed(fleet, '/z0/h1')).run(3);
    fleet.host('/z0/h1').kill();
    await fleet.run(fleet.host('/z0/h1').start());
    await (await openFeed(fleet, '/z0/h1')).run(2);
    await fleet.advance(100);
    expect(events).toEqual(['0', '1', '2', '0', '1']);
  });

  test('refuses bad settings, a layer out of range and a write after close', async () => {
    const fleet = await startFleet(grid(1));
    const bad = [
      { layers: 0 },
      { layers: 257 },
      { paths: 9 },
      { pace: 'fast' },
      { delivery: 'ordered', pace: 'slowest' },
      { feed: 'f', layers: 2 },
      { where: 'a >' },
      { heartbeat: { mni: 1 } },
      { layer: 1 },
    ];
    for (const options of bad)
      await expect(fleet.agent('/h0').stream('t', options), JSON.stringify(options)).rejects.toHaveProperty('code');
    const { stream, close } = await openFeed(fleet, '/h0', { layers: 256 });
    stream.write('', { layer: 255 });
    for (const layer of [256, -1, 0.5, '1', 1n]) expect(() => stream.write('', { layer })).toThrow('there is no layer');
    expect(() => stream.write('', { serial: 1 })).toThrow('feed');
    await close();
    expect(() => stream.write('')).toThrow('closed');
  });

  test('names, on closing, the subscribers that have not got it all', async () => {
    const fleet = await startFleet(grid(2, 3));
    await followAll(fleet, fleet.hosts);
    const feed = await openFeed(fleet, '/z0/h0');
    await feed.run(2);
    fleet.host('/z1/h2').powerOff();
    feed.write();
    expect(await feed.close({ timeout: 2000 })).toMatchObject({ complete: false, unreachable: ['/z1/h2'] });
  });
});

describe('what is filtered out on purpose causes no NAK and no notice', () => {
  test.each(seeds(8))('by content, for early and late subscribers, seed %i', async (seed) => {
    const fleet = await startFleet(grid(2, 2, 3), { seed });
    const layers = pick(fleet, [1, 3]);
    const stream = await fleet.run(fleet.agent(SOURCE).stream('q.x', { layers, paths: pick(fleet, [1, 2]) }));
    const [followers, written] = [[], []];
    for (const host of fleet.hosts) {
      const least = Math.floor(fleet.random() * 110);
      followers.push({
        least,
        from: written.length,
        ...(await follow(fleet, host, pick(fleet, ['q.*', 'q.x', '>']), { match: `n >= ${least}` })),
      });
      for (let at = 0; at < 20; at++) {
        written.push({ n: Math.floor(fleet.random() * 100), at: written.length });
        stream.write(JSON.stringify(written.at(-1)), { layer: at % layers });
        await fleet.advance(pick(fleet, [5, 50, 100]));
      }
    }
    await fleet.advance(20_000);
    for (const { path, least, from, events } of followers) {
      expect(events, path).toEqual(
        written
          .slice(from)
          .filter(({ n }) => n >= least)
          .map((m) => JSON.stringify(m)),
      );
    }
    expect(await naksOf(fleet.hosts)).toBe(0);
  });

  test('by a predicate that comes and goes, however busy the source is meanwhile', async () => {
    const fleet = await startFleet(grid(2, 2, 3));
    const followers = await followAll(fleet, fleet.hosts);
    const feed = await openFeed(fleet, SOURCE, { where: 'wanted' });
    const expected = [];
    for (const wanted of [false, true, false, true]) {
      await fleet.run(fleet.agent('/z1/z1/h2').set({ wanted }));
      await feed.run(100, 100);
      if (wanted) expected.push(...feed.texts().slice(-100));
    }
    for (const { path, events } of followers) expect(events, path).toEqual(path === '/z1/z1/h2' ? expected : []);
    expect(await naksOf(fleet.hosts)).toBe(0);
  });
});

describe('a feed with several publishers', () => {
  async function withFeed(options) {
    const fleet = await startFleet(grid(2, 3));
    const follower = await follow(fleet, fleet.host('/z1/h2'), 't', options);
    const streams = await fleet.run(
      Promise.all(['/z0/h1', '/z0/h2'].map((path) => fleet.agent(path).stream('t', { feed: 'nyse' }))),
    );
    const publish = async (serials, lacks = [[], []]) => {
      for (const serial of serials) {
        for (const [at, stream] of streams.entries())
          if (!lacks[at].includes(serial)) stream.write(`{"n":${serial}}`, { serial });
        await fleet.advance(serial % 3 ? 0 : 20);
      }
      await fleet.advance(1000);
    };
    return { fleet, follower, publish };
  }
  const range = (from, to) => Array.from({ length: to - from }, (_, at) => from + at);
  const texts = (serials) => serials.map((n) => `{"n":${n}}`);

  test('warns a publisher that counts again from 0, and tells one of a gap that skips serials', async () => {
    const fleet = await startFleet(grid(2));
    const follower = await follow(fleet, fleet.host('/h1'));
    const publish = async (serials) => {
      const stream = await fleet.run(fleet.agent('/h0').stream('t', { feed: 'nyse' }));
      for (const serial of serials) stream.write(`{"n":${serial}}`, { serial });
      return fleet.run(stream.close());
    };
    expect(await publish([0, 1])).toMatchObject({ complete: true, warnings: [] });
    expect(await publish([0, 1, 2])).toMatchObject({ complete: true, warnings: [expect.stringContaining('new name')] });
    expect(await publish([3, 5])).toMatchObject({ incomplete: ['/h1'], warnings: [] });
    expect(follower.texts).toEqual(texts([0, 1, 2, 3, 5]));
  });

  test('is one stream: each fills in for the other, and only what both lack is a gap', async () => {
    const { fleet, follower, publish } = await withFeed();
    await publish(range(100, 130), [
      [103, 110, 111],
      [104, 111, 120],
    ]);
    fleet.host('/z0/h1').kill();
    await publish(range(130, 140), [range(130, 140), []]);
    await fleet.advance(20_000);
    expect(follower.events).toEqual([
      ...texts(range(100, 111)),
      expect.objectContaining({ type: 'gap', count: 1 }),
      ...texts(range(112, 140)),
    ]);
  });

  test('has no gap where a content filter has left messages out', async () => {
    const { follower, publish } = await withFeed({ match: 'n IN (3, 17, 18, 29)' });
    await publish(range(0, 30));
    expect(follower.events).toEqual(texts([3, 17, 18, 29]));
  });
});

test('a compressed stream arrives whole, in far fewer bytes', async () => {
  const bytesOf = async (compress) => {
    const fleet = await startFleet(grid(2, 2));
    const { events } = await follow(fleet, fleet.host('/z1/h1'));
    const feed = await openFeed(fleet, '/z0/h0', { compress });
    await feed.run(20, 10, 50_000);
    await feed.close();
    expect(events).toEqual(feed.texts());
    return fleet.host('/z0/h0').traffic.bytes;
  };
  expect(await bytesOf(true)).toBeLessThan((await bytesOf(false)) / 10);
});

test.each([
  ['predicate', { where: "role = 'web'" }, {}],
  ['content', {}, { match: 'level > 1' }],
])(
  'a zone that is cut off is not told that it missed nothing, for the %s of a newcomer that speaks for it',
  async (_, options, interest) => {
    const fleet = await startFleet(grid(2, 2).map((path) => ({ path, attributes: { role: 'web' } })));
    const [near, far] = [fleet.within('/z0'), fleet.within('/z1')];
    const followers = await followAll(fleet, far);
    const feed = await openFeed(fleet, '/z0/h0', options);
    await feed.run(2);
    const late = await fleet.add('/z1/late', { attributes: { role: 'db' } });
    fleet.network.partition([...near, late], far);
    await fleet.run(late.start());
    await follow(fleet, late, 't', interest);
    await fleet.until(async () => (await near[0].agent.status()).hosts === 3);
    await feed.run(3);

    fleet.network.heal();
    await fleet.until(() => fleet.converged());
    await feed.close();
    for (const { texts } of followers) expect(texts).toEqual(feed.texts());
  },
);
