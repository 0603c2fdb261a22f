import { describe, expect, test } from 'vitest';
import { grid, listen, startFleet } from '../support/fleets.js';
import { activeRouter, dropping, expectFaithful, follow, followAll, openFeed } from '../support/streams.js';

function cutOff(fleet, path) {
  fleet.network.partition(
    [fleet.host(path)],
    fleet.hosts.filter((other) => other.path !== path),
  );
}

/** A source `/a` that loses the first copy of the packets for which `isLost` holds, and a subscriber `/b`. */
async function lossy(isLost, options, sink = {}, interest = {}) {
  const stages = [dropping((packet) => packet.messages > 0 && !packet.isRepair && isLost(packet))];
  const fleet = await startFleet([
    { path: '/a', stages },
    { path: '/b', ...sink },
  ]);
  return {
    fleet,
    follower: await follow(fleet, fleet.host('/b'), '>', interest),
    feed: await openFeed(fleet, '/a', options),
  };
}

describe('beside a content filter', () => {
  test('what a subscriber misses while it is cut off does not pass for filtered', async () => {
    const fleet = await startFleet(grid(2, 3));
    const { texts } = await follow(fleet, fleet.host('/z1/h2'));
    await follow(fleet, fleet.host('/z1/h1'), 't', { match: 'n = 1' });
    const feed = await openFeed(fleet, '/z0/h0');
    await feed.run(5, 400);
    cutOff(fleet, '/z1/h2');
    await feed.run(50, 400);
    fleet.network.heal();
    await feed.run(50, 400);
    expect(texts).toEqual(feed.texts());
  });

  test("a router's crash brings no gap for all that was filtered before it", async () => {
    const fleet = await startFleet(grid(2, 5));
    const { events } = await follow(fleet, fleet.host('/z1/h3'), 't', { match: 'n = 1' });
    await follow(fleet, fleet.host('/z1/h4'));
    const feed = await openFeed(fleet, '/z0/h0');
    await feed.run(120, 1000);
    (await activeRouter(fleet, '/z1')).kill();
    await feed.run(20, 1000);
    expect(events).toEqual([]);
  });
});

describe('a feed', () => {
  test('gives each serial once, however many other feeds have come and gone since it began', async () => {
    const fleet = await startFleet(grid(3));
    const open = (path, feed) => fleet.run(fleet.agent(path).stream('t', { feed }));
    const heard = await listen(fleet, [fleet.host('/h2')], 't');
    const first = await open('/h0', 'main');
    first.write('0');
    for (let other = 0; other < 1100; other++) {
      const stream = await open('/h0', `other${other}`);
      stream.write('other');
      await fleet.run(stream.close());
    }
    const second = await open('/h1', 'main');
    for (const serial of [1, 2]) for (const stream of [first, second]) stream.write(`${serial}`, { serial });
    await fleet.advance(1000);
    expect(heard.map(({ text }) => text).filter((text) => text !== 'other')).toEqual(['0', '1', '2']);
  });

  test('gives a late subscriber the serials by which one publisher leads the other', async () => {
    const fleet = await startFleet(grid(3));
    const [slow, fast] = await fleet.run(
      Promise.all(['/h0', '/h1'].map((path) => fleet.agent(path).stream('t', { feed: 'f' }))),
    );
    const write = async (from, to) => {
      for (let serial = from; serial < to; serial++) {
        slow.write(`${serial}`, { serial });
        await fleet.advance(10);
        fast.write(`${serial + 5}`, { serial: serial + 5 });
        await fleet.advance(10);
      }
    };
    await write(0, 10);
    const { events } = await follow(fleet, fleet.host('/h2'));
    await write(10, 20);
    expect(events).toEqual(Array.from({ length: 15 }, (_, at) => `${10 + at}`));
  });

  test('reports a lost tail', async () => {
    let sent = 0;
    const { fleet, follower, feed } = await lossy(() => ++sent > 3, { feed: 'f', delivery: 'ordered' });
    await feed.run(6);
    await fleet.advance(3000);
    expectFaithful(follower, feed.written, 1);
  });

  test('repairs a loss for a subscriber that asks for no order', async () => {
    let sent = 0;
    const { follower, feed } = await lossy(() => ++sent === 3, { feed: 'f' }, {}, { order: 'none' });
    await feed.run(6);
    await feed.close();
    expect(follower.events).toEqual(feed.texts());
  });

  test('reports the loss of all that a later publisher has written', async () => {
    const options = { feed: 'f', delivery: 'ordered' };
    let sent = 0;
    const { fleet, follower, feed } = await lossy(() => ++sent > 2, options);
    await feed.run(2);
    await feed.close();
    const next = await openFeed(fleet, '/a', options);
    for (const serial of [2, 3]) next.stream.write(`${serial}`, { serial });
    expect(await next.close()).toMatchObject({ incomplete: ['/b'] });
    expect(follower.events).toEqual(['0', '1', { type: 'gap', from: '/a', topic: 't', count: 2 }]);
  });

  test('reports a lost beginning while its publisher is idle', async () => {
    let sent = 0;
    const { fleet, follower, feed } = await lossy(() => ++sent <= 2, { feed: 'f', delivery: 'ordered' });
    await feed.run(2);
    await fleet.advance(3000);
    const gap = { type: 'gap', from: '/a', topic: 't', count: 2 };
    expect(follower.events).toEqual([gap]);
    await feed.run(1);
    expect(follower.events).toEqual([gap, '2']);
  });

  test('reports a lost beginning after which the serials jump', async () => {
    let sent = 0;
    const { follower, feed } = await lossy(() => ++sent === 1, { feed: 'f', delivery: 'ordered' });
    for (const serial of [2, 5]) feed.stream.write(`${serial}`, { serial });
    expect(await feed.close()).toMatchObject({ incomplete: ['/b'] });
    expect(follower.events).toEqual([expect.objectContaining({ type: 'gap' }), '5']);
  });
});

test('a gap in the topic of a handler is logged', async () => {
  let sent = 0;
  const { fleet, feed } = await lossy(() => ++sent === 2, { delivery: 'ordered' });
  await fleet.run(fleet.agent('/b').handle('job', () => {}, { topic: 't' }));
  await feed.run(3);
  await feed.close();
  const lines = fleet.host('/b').logs.map(({ message }) => message);
  expect(lines).toContain('the handler "job" missed 1 of the messages from /a on t');
});

describe('a paced stream', () => {
  test('that is closed in spite of a stuck subscriber gives the others all, and leaves no call waiting', async () => {
    const fleet = await startFleet(grid(2, 2));
    const { events } = await follow(fleet, fleet.host('/z1/h0'));
    await fleet.run(fleet.agent('/z1/h1').subscribe('t'));
    const feed = await openFeed(fleet, '/z0/h0', { pace: 'slowest' });
    for (let at = 0; at < 100; at++) feed.write(0, 200_000);
    const earlier = Promise.allSettled([feed.stream.flush(), feed.stream.drained(), feed.stream.close()]);
    await fleet.advance(3000);
    const end = await feed.close({ timeout: 5000 });
    expect([end.unreachable, events]).toEqual([['/z1/h1'], feed.texts()]);
    expect(await fleet.run(earlier)).toMatchObject([
      { reason: { code: 'closed' } },
      { status: 'fulfilled' },
      { value: end },
    ]);
  });

  test('sheds no layer of a subscriber that has been away', async () => {
    const fleet = await startFleet(grid(2, 2));
    const { texts, notices } = await follow(fleet, fleet.host('/z1/h1'));
    const feed = await openFeed(fleet, '/z0/h0', { pace: 'slowest', layers: 2 });
    await feed.run(4, 2000);
    cutOff(fleet, '/z1/h1');
    await feed.run(45, 2000);
    fleet.network.heal();
    await feed.run(30, 2000);
    expect(texts.slice(-20)).toEqual(feed.texts().slice(-20));
    expect(notices.reduce((sum, { count = 0 }) => sum + count, texts.length)).toBe(feed.written.length);
    expect(await feed.close()).toMatchObject({ complete: false, incomplete: ['/z1/h1'] });
  });

  test('lets go of what is unconfirmed once it has stopped announcing its end', async () => {
    const stages = [dropping(({ messages }) => messages > 0)];
    const fleet = await startFleet([{ path: '/a', stages, buffers: { repairAge: 1000 } }, '/b']);
    const { events } = await follow(fleet, fleet.host('/b'));
    const feed = await openFeed(fleet, '/a', { pace: 'slowest' });
    await feed.run(2);
    expect(await feed.close({ timeout: 2000 })).toMatchObject({ unreachable: ['/b'] });
    await fleet.advance(45_000);
    expect(events).toEqual([]);
    await fleet.advance(5000);
    expect(events).toEqual([{ type: 'gap', from: '/a', topic: 't', count: 2 }]);
  });

  test('repairs a loss however small the subscriber has set its buffer', async () => {
    let sent = 0;
    const { follower, feed } = await lossy(
      () => ++sent === 2,
      { pace: 'slowest' },
      { buffers: { subscriber: 2 ** 21 } },
    );
    for (let at = 0; at < 30; at++) feed.write(0, 200_000);
    await feed.close();
    expect(follower.events).toEqual(feed.texts());
  });
});

describe('a late subscriber', () => {
  test('of a busy stream with no repair is told of no gap for what came before it', async () => {
    const fleet = await startFleet(grid(2), { network: { delayMs: 3, jitterMs: 2 } });
    await followAll(fleet, fleet.hosts);
    const feed = await openFeed(fleet, '/h0', { delivery: 'ordered' });
    const late = [];
    for (const host of [...fleet.hosts, ...fleet.hosts]) {
      await feed.run(20, 1);
      late.push(await follow(fleet, host));
    }
    await feed.run(20, 1);
    expect(await feed.close()).toMatchObject({ complete: true });
    for (const { events } of late) expect(events).toEqual(feed.texts().slice(Number(events[0])));
  });

  test('that loses its first messages is told of those alone', async () => {
    let toLose = 0;
    const { fleet, feed } = await lossy(() => toLose-- > 0, { delivery: 'ordered' });
    await feed.run(20);
    const { events } = await follow(fleet, fleet.host('/b'));
    await fleet.advance(10);
    toLose = 2;
    await feed.run(3);
    await feed.close();
    expect(events).toEqual([{ type: 'gap', from: '/a', topic: 't', count: 2 }, '22']);
  });

  test('that is cut off at once is not told that it has missed the whole past', async () => {
    const fleet = await startFleet(grid(2));
    const feed = await openFeed(fleet, '/h0');
    await feed.run(600, 1000);
    const { texts, notices } = await follow(fleet, fleet.host('/h1'));
    cutOff(fleet, '/h1');
    await feed.run(80, 1000);
    fleet.network.heal();
    await feed.run(40, 1000);
    const accounted = notices.reduce((sum, { count = 0 }) => sum + count, texts.length);
    expect(accounted).toBeGreaterThanOrEqual(120);
    expect(accounted).toBeLessThanOrEqual(2 * 120);
  });
});

describe('a stage that publishes', () => {
  async function withStage(onPacket) {
    const outbound = (packet, next) => {
      if (packet.messages > 0) onPacket(packet, fleet.agent('/a'));
      return next();
    };
    const fleet = await startFleet([{ path: '/a', stages: [() => ({ outbound })] }, '/b']);
    const heard = await listen(fleet, [fleet.host('/b')], '>');
    const publish = async (...messages) => {
      for (const [topic, text] of messages) fleet.agent('/a').publish(topic, text);
      await fleet.advance(100);
    };
    return { publish, textsOn: (wanted) => heard.filter(({ topic }) => topic === wanted).map(({ text }) => text) };
  }

  test('on a topic whose batch has just left does not stall that topic', async () => {
    const { publish, textsOn } = await withStage(({ topic }, agent) => topic === 't' && agent.publish('meter', 'b'));
    await publish(['meter', 'a'], ['t', 'x']);
    await publish(['meter', 'c']);
    expect(textsOn('meter')).toEqual(['a', 'b', 'c']);
  });

  test('on the topic of the packet that it sees puts its message on no other', async () => {
    let seen = 0;
    const { publish, textsOn } = await withStage((_, agent) => ++seen === 1 && agent.publish('t', 'b'));
    await publish(['t', 'a']);
    await publish(['other', 'x']);
    expect([textsOn('t'), textsOn('other')]).toEqual([['a', 'b'], ['x']]);
  });
});

test('hundreds of holes at one router are all repaired', async () => {
  let sent = 0;
  const stages = [dropping(({ messages, isRepair }) => messages > 0 && !isRepair && sent++ % 2 === 1)];
  const fleet = await startFleet([{ path: '/a', stages }, ...grid(1, 4)], { network: { delayMs: 40 } });
  const { events } = await follow(fleet, fleet.host('/z0/h3'));
  const feed = await openFeed(fleet, '/a');
  await feed.run(1, 1000);
  await feed.run(800, 0.05);
  await fleet.advance(5000);
  expect(events).toEqual(feed.texts());
});

test('a subscriber that is cut off for 40 s gets the last message of a stream that has gone idle', async () => {
  const fleet = await startFleet(grid(2));
  const { events } = await follow(fleet, fleet.host('/h1'));
  cutOff(fleet, '/h1');
  await fleet.advance(500);
  fleet.agent('/h0').publish('t', 'last');
  await fleet.advance(40_000);
  fleet.network.heal();
  await fleet.advance(30_000);
  expect(events).toEqual(['last']);
});

test('a subscriber that is away at the close is named, and gets the rest if it returns in time', async () => {
  const fleet = await startFleet(grid(2, 3));
  const { events } = await follow(fleet, fleet.host('/z1/h2'));
  cutOff(fleet, '/z1/h2');
  const feed = await openFeed(fleet, '/z0/h0');
  await feed.run(20, 500);
  expect(await feed.close()).toMatchObject({ complete: true, absent: ['/z1/h2'] });
  fleet.network.heal();
  await fleet.advance(50_000);
  expect(events).toEqual(feed.texts());
});

test.each([
  ['/h0', '/h1'],
  ['/h1', '/h0'],
])('clocks that drift do not make a lost message from %s pass for older than the subscription', async (from, to) => {
  let isLosing = true;
  const stages = [dropping(() => isLosing)];
  const fleet = await startFleet(
    grid(2).map((path) => ({ path, stages })),
    { clockDrift: 2.5e-4 },
  );
  const { events } = await follow(fleet, fleet.host(to));
  fleet.agent(from).publish('t', 'first');
  await fleet.advance(30_000);
  isLosing = false;
  await fleet.advance(30_000);
  expect(events).toEqual(['first']);
});

test("a router that a feed's predicate leaves out is told of no gap in it", async () => {
  const stages = [dropping((packet) => packet.messages > 0 && !packet.isRepair)];
  const fleet = await startFleet([{ path: '/a', stages }, ...grid(1, 4)]);
  const followers = await followAll(fleet, fleet.within('/z0'));
  const feed = await openFeed(fleet, '/a', { feed: 'f', delivery: 'ordered', where: "name = 'h3'" });
  await feed.run(5);
  await fleet.advance(5000);
  expect(await feed.close()).toMatchObject({ incomplete: ['/z0/h3'] });
  expect(followers.slice(0, 3).flatMap(({ events }) => events)).toEqual([]);
});
