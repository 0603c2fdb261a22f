import { describe, expect, test } from 'vitest';
import { grid, pick, seeds, startFleet, total } from '../support/fleets.js';
import {
  counted,
  datagramsOf,
  expectEachOnce,
  GROUP,
  lateralFleet,
  loseDatagrams,
  untilAllGo,
} from '../support/lateral.js';
import { follow, followAll, openFeed } from '../support/streams.js';

const LATERAL = { delivery: 'lateral' };
const MULTICAST = { multicast: [GROUP] };

async function subscribed(fleet, hosts, ...rest) {
  const followers = await followAll(fleet, hosts, ...rest);
  // Neighbours hear of each other's topics a moment later.
  await fleet.advance(200);
  return followers;
}

describe('the way to the hosts of a zone', () => {
  test('is one datagram where all hear the group, and the usual links between zones', async () => {
    const fleet = await lateralFleet(grid(2, 5), MULTICAST);
    expect((await fleet.run(fleet.agent('/z0/h0').zone('/'))).attributes.multicast).toEqual([GROUP]);
    const followers = await subscribed(fleet, fleet.hosts);
    const feed = await openFeed(fleet, '/z0/h1', LATERAL);
    await feed.run(1);
    const zoneOf = (machine) => fleet.hosts.find((host) => host.machine === machine).path.slice(0, 3);
    const crossings = [];
    fleet.network.dropDatagrams(
      ({ from, to, group }) => !group && zoneOf(from) !== zoneOf(to) && crossings.push(to) < 0,
    );
    const before = await total(fleet.hosts, ({ datagrams }) => datagrams.sent.multicast);
    await feed.run(50, 2, 1024);

    expect(await feed.close()).toMatchObject({ complete: true });
    expectEachOnce(followers, feed.texts());
    expect(await total(fleet.hosts, ({ datagrams }) => datagrams.sent.multicast)).toBe(before + 2 * 50);
    expect(await total(fleet.hosts, ({ datagrams }) => datagrams.sent.unicast)).toBe(0);
    expect(crossings).toEqual([]);
    expect(await total(fleet.hosts, ({ refused }) => refused.datagrams + refused.signatures + refused.replays)).toBe(0);
  });

  test('is unicast where one host does not hear the group, which it then does not list', async () => {
    const fleet = await startFleet(grid(5).map((path) => ({ path, ...MULTICAST, datagrams: true })));
    const deaf = fleet.host('/h4');
    fleet.network.dropDatagrams(({ to, group }) => group !== undefined && to === deaf.machine);
    await untilAllGo(fleet, 'unicast', fleet.hosts, 40_000);
    await fleet.advance(2000);
    const hosts = await fleet.run(deaf.agent.hosts({ where: `'${GROUP}' = ANY(multicast)` }));
    expect(hosts.map(({ path }) => path)).toEqual(['/h0', '/h1', '/h2', '/h3']);
    expect((await fleet.run(deaf.agent.zone('/'))).attributes.multicast).toBeUndefined();

    const followers = await subscribed(fleet, fleet.hosts);
    const feed = await openFeed(fleet, '/h0', LATERAL);
    await feed.run(20);
    expectEachOnce(followers, feed.texts());
    expect(await datagramsOf(fleet.host('/h0'))).toMatchObject({
      group: null,
      sent: { multicast: 0, unicast: 4 * 20 },
    });

    fleet.network.dropDatagrams(undefined);
    await untilAllGo(fleet, 'multicast', fleet.hosts, 40_000);
  });

  test('follows what gets through, and loses nothing as that changes', async () => {
    const fleet = await lateralFleet(grid(6), MULTICAST);
    const followers = await subscribed(fleet, fleet.hosts);
    const feed = await openFeed(fleet, '/h2', LATERAL);
    const rules = { unicast: ({ group }) => group !== undefined, link: () => true, multicast: () => false };
    for (const [way, rule] of Object.entries(rules)) {
      fleet.network.dropDatagrams(rule);
      await feed.run(150, 20);
      await untilAllGo(fleet, way, [fleet.host('/h2')], way === 'link' ? 0 : 40_000);
    }
    expect(await feed.close()).toMatchObject({ complete: true });
    expectEachOnce(followers, feed.texts());
  });

  test('stays open after a partition, from which an old key can arrive later than the new one', async () => {
    const fleet = await lateralFleet(grid(3));
    fleet.network.partition(fleet.hosts.slice(2), fleet.hosts.slice(0, 2));
    await fleet.advance(6000);
    fleet.network.heal();
    await fleet.heal();
    // Past the next routine probes.
    await fleet.advance(45_000);
    await untilAllGo(fleet, 'unicast', fleet.hosts, 0);
  });

  test('is the link for a host without datagrams, and never a group that was not named', async () => {
    const other = '239.9.9.9:1';
    const fleet = await startFleet([
      ...grid(3).map((path) => ({ path, datagrams: true, ...MULTICAST, rights: ['admin'] })),
      { path: '/other', datagrams: true, multicast: [other] },
      '/plain',
    ]);
    await fleet.run(fleet.agent('/h0').install('multicast', `SELECT FIRST(1, '${other}') AS multicast`));
    await untilAllGo(fleet, 'unicast', fleet.hosts.slice(0, 4));
    const groups = new Set();
    fleet.network.dropDatagrams(({ from, group }) => from === fleet.host('/h0').machine && !groups.add(group));
    const followers = await subscribed(fleet, fleet.hosts);
    const feed = await openFeed(fleet, '/h0', LATERAL);
    await feed.run(40, 1000);
    expectEachOnce(followers, feed.texts());
    expect(groups).toEqual(new Set([undefined, GROUP]));
    expect(await datagramsOf(fleet.host('/plain'))).toBeNull();
  });

  test('leaves out the hosts that a predicate or a filter does, and repairs the others', async () => {
    const fleet = await lateralFleet(grid(8), MULTICAST);
    const [wanted, unwanted] = [fleet.hosts.slice(0, 6), fleet.hosts.slice(6)];
    const [followers, bystanders] = [await subscribed(fleet, wanted.slice(1)), await subscribed(fleet, unwanted)];
    const [choosy] = await subscribed(fleet, wanted.slice(0, 1), 't', { match: 'n > 150' });
    const stream = await fleet.run(fleet.agent('/h1').stream('t', { ...LATERAL, where: "name < 'h6'" }));
    loseDatagrams(fleet, 0.05);
    const texts = Array.from({ length: 300 }, (_, n) => JSON.stringify({ n }));
    for (const text of texts) {
      stream.write(text);
      await fleet.advance(1);
    }
    expect(await fleet.run(stream.close())).toMatchObject({ complete: true });
    expectEachOnce(followers, texts);
    expectEachOnce([choosy], texts.slice(151));
    expectEachOnce(bystanders, []);
    expect(await counted(unwanted, 'received')).toBe(0);
    expect(await counted(wanted, 'repaired_lateral')).toBeGreaterThan(9 * (await counted(wanted, 'repaired_nak')));
  });

  test('raises no alarm at a host that rebuilds a message which was not for it', async () => {
    const fleet = await lateralFleet(grid(2, 4), MULTICAST);
    const [wanted, ...bystanders] = await subscribed(fleet, fleet.within('/z1'));
    const feed = await openFeed(fleet, '/z0/h0', { ...LATERAL, zone: wanted.path });
    await feed.run(5, 50);
    expectEachOnce([wanted], feed.texts());
    expectEachOnce(bystanders, []);
    expect(await total(fleet.hosts, ({ datagrams }) => datagrams.received.repairs)).toBeGreaterThan(0);
    expect(await total(fleet.hosts, ({ refused }) => refused.signatures + refused.datagrams)).toBe(0);
  });
});

describe('lost datagrams', () => {
  test.each(seeds(3))('of many slow topics are mostly back before a NAK (seed %i)', async (seed) => {
    const fleet = await lateralFleet(grid(10), { seed, ...MULTICAST });
    const topics = Array.from({ length: 60 }, (_, at) => `t.${at}`);
    const taken = fleet.hosts.map((_, at) => (at === 0 ? topics : topics.filter(() => fleet.random() < 0.7)));
    const followers = [];
    for (const [at, host] of fleet.hosts.entries())
      followers.push(await follow(fleet, host, at === 0 ? 't.>' : taken[at]));
    await fleet.advance(200);
    loseDatagrams(fleet, 0.05);
    const sent = [];
    for (let at = 0; at < 600; at++) {
      const message = { topic: pick(fleet, topics), text: `${at}`, atMs: fleet.now };
      sent.push(message);
      pick(fleet, fleet.hosts).agent.publish(message.topic, message.text.padEnd(fleet.random() * 1024), LATERAL);
      await fleet.advance(1);
    }
    await fleet.advance(250);

    for (const [at, follower] of followers.entries()) {
      expectEachOnce(
        [follower],
        sent.filter(({ topic }) => taken[at].includes(topic)).map(({ text }) => text),
      );
      expect(Math.max(...follower.texts.map((text, k) => follower.times[k] - sent[text].atMs))).toBeLessThan(250);
    }
    const lateral = await counted(fleet.hosts, 'repaired_lateral');
    expect(lateral).toBeGreaterThan(Math.max(100, 9 * (await counted(fleet.hosts, 'repaired_nak'))));
  });

  test('of a lone message are back after a lull, with no bin full', async () => {
    const fleet = await lateralFleet(grid(4), MULTICAST);
    const [follower] = await subscribed(fleet, fleet.hosts.toReversed());
    fleet.network.dropDatagrams(({ to, group }) => group !== undefined && to === fleet.host('/h3').machine);
    fleet.agent('/h0').publish('t', 'lone', LATERAL);
    await fleet.advance(15);
    expect(follower.texts).toEqual(['lone']);
    await fleet.until(async () => (await counted(fleet.hosts, 'repaired_lateral')) === 1, 50);
  });

  test('of a lone message are back soon although other hosts keep another topic busy', async () => {
    const fleet = await lateralFleet(grid(4), MULTICAST);
    const [follower] = await subscribed(fleet, [fleet.host('/h3'), fleet.host('/h0')]);
    await subscribed(fleet, fleet.hosts.slice(0, 3), 'busy');
    const busy = await openFeed(fleet, '/h0', LATERAL, 'busy');
    await busy.run(60, 2);
    fleet.network.dropDatagrams(({ to, group }) => group !== undefined && to === fleet.host('/h3').machine);
    fleet.agent('/h0').publish('t', 'lone', LATERAL);
    await busy.run(25, 2);
    expect(follower.texts).toEqual(['lone']);
  });

  test('are not mistaken for what a filter has kept back', async () => {
    const fleet = await lateralFleet(grid(3), MULTICAST);
    const followers = await subscribed(fleet, fleet.hosts.slice(1), 't', { match: 'n % 3 = 2' });
    const texts = Array.from({ length: 30 }, (_, n) => JSON.stringify({ n }));
    for (const text of texts) {
      fleet.agent('/h0').publish('t', text, LATERAL);
      await fleet.advance(20);
    }
    await fleet.advance(500);
    expectEachOnce(
      followers,
      texts.filter((_, n) => n % 3 === 2),
    );
    expect(await fleet.agent('/h0').status()).toMatchObject({ naks: 0, datagrams: { sent: { multicast: 10 } } });
  });

  test('are not counted where a repair has only overtaken the datagram', async () => {
    const fleet = await lateralFleet(grid(4), MULTICAST);
    const [follower] = await subscribed(fleet, fleet.hosts.toReversed());
    fleet.network.shape(fleet.host('/h0'), fleet.host('/h3'), { delayMs: 18 });
    fleet.agent('/h0').publish('t', 'slow', LATERAL);
    await fleet.advance(15);
    expect(follower.texts).toEqual(['slow']);
    await fleet.advance(100);
    expect(await counted(fleet.hosts, 'repaired_lateral')).toBe(0);
  });

  test('are asked for once a repair names them, and else once the sender does', async () => {
    const fleet = await lateralFleet(grid(2), { ...MULTICAST, lateral: { r: 2, nakDelay: 20, topics: { bare: 0 } } });
    const [follower] = await subscribed(fleet, fleet.hosts.toReversed(), ['t', 'u', 'bare']);
    fleet.network.dropDatagrams(({ to, group }) => group !== undefined && to === fleet.host('/h1').machine);
    // The repair has both, and so can mend neither.
    for (const topic of ['t', 'u']) fleet.agent('/h0').publish(topic, topic, LATERAL);
    await fleet.advance(30);
    expect(follower.texts).toEqual(['t', 'u']);

    const repairs = await total(fleet.hosts, ({ datagrams }) => datagrams.sent.repairs);
    fleet.agent('/h0').publish('bare', 'bare', LATERAL);
    await fleet.until(() => follower.texts.length === 3, 210);
    expect(await total(fleet.hosts, ({ datagrams }) => datagrams.sent.repairs)).toBe(repairs);
    expect([await counted(fleet.hosts, 'repaired_nak'), await counted(fleet.hosts, 'repaired_lateral')]).toEqual([
      3, 0,
    ]);
  });

  test('that no store has any more are reported as a gap', async () => {
    const fleet = await lateralFleet(grid(3), { buffers: { repair: 0 }, lateral: { c: 0 } });
    const [follower] = await subscribed(fleet, [fleet.host('/h2')]);
    const feed = await openFeed(fleet, '/h0', LATERAL);
    await feed.run(2);
    fleet.network.dropDatagrams(() => true);
    await feed.run(3);
    fleet.network.dropDatagrams(undefined);
    await feed.run(1);
    expect(await feed.close()).toMatchObject({ complete: false, incomplete: ['/h2'] });
    expect(follower.events).toEqual(['0', '1', '5', { type: 'gap', from: '/h0', topic: 't', count: 3 }]);
  });

  test('of a large message are repaired piece by piece', async () => {
    const fleet = await lateralFleet(grid(6), MULTICAST);
    const followers = await subscribed(fleet, fleet.hosts);
    let largest = 0;
    fleet.network.dropDatagrams(({ bytes }) => {
      largest = Math.max(largest, bytes.length);
      return fleet.random() < 0.02;
    });
    const text = Array.from({ length: 2 ** 17 }, (_, at) => `${at}`.padStart(8, '.')).join('');
    fleet.agent('/h0').publish('t', text, LATERAL);
    await fleet.run(fleet.agent('/h0').flush());
    await fleet.advance(300);
    expect(followers.map(({ texts }) => texts.map((got) => got === text))).toEqual(Array(6).fill([true]));
    expect(largest).toBeLessThanOrEqual(1472);
    expect(await counted(fleet.hosts, 'repaired_lateral')).toBeGreaterThanOrEqual(4);
  });

  test('of a large message that stay lost bring it by link once', async () => {
    const fleet = await lateralFleet(grid(2), { lateral: { c: 1 } });
    const followers = await subscribed(fleet, [fleet.host('/h1')]);
    loseDatagrams(fleet, 0.3);
    fleet.agent('/h0').publish('t', 'large'.padEnd(300_000), LATERAL);
    await fleet.advance(500);
    expectEachOnce(followers, ['large']);
    expect((await fleet.agent('/h1').status()).counters).toMatchObject({ repaired_nak: 1, duplicates: 0 });
  });

  test('are rebuilt although subscribers write to the messages that they get', async () => {
    const fleet = await lateralFleet(grid(4), MULTICAST);
    for (const { agent } of fleet.hosts.slice(1)) {
      await fleet.run(agent.subscribe('t', { onMessage: ({ data }) => data.fill(0) }));
    }
    await fleet.advance(200);
    const feed = await openFeed(fleet, '/h0', LATERAL);
    loseDatagrams(fleet, 0.05);
    await feed.run(60, 1, 100);
    expect(await feed.close()).toMatchObject({ complete: true });
    expect(await total(fleet.hosts, ({ refused }) => refused.signatures)).toBe(0);
    expect(await counted(fleet.hosts, 'repaired_lateral')).toBeGreaterThan(0);
  });

  test('of a flood, which spills onto the links and over a small buffer, all come', async () => {
    const fleet = await lateralFleet(grid(4), { ...MULTICAST, lateral: { buffer: 16 } });
    const followers = await subscribed(fleet, fleet.hosts);
    const feed = await openFeed(fleet, '/h0', LATERAL);
    for (let at = 0; at < 2000; at++) feed.write(0, 1000);
    expect(await feed.close()).toMatchObject({ complete: true });
    expectEachOnce(followers, feed.texts());
    expect(await total(fleet.hosts, ({ datagrams }) => datagrams.overflowed)).toBeGreaterThan(0);
    expect((await datagramsOf(fleet.host('/h0'))).sent.multicast).toBeLessThan(400);
  });

  test.each(seeds(4))('come although routers crash, hosts pause and hosts restart (seed %i)', async (seed) => {
    const fleet = await lateralFleet(grid(2, 6), { seed, ...MULTICAST });
    const followers = await subscribed(fleet, fleet.hosts);
    const feed = await openFeed(fleet, '/z0/h0', { ...LATERAL, paths: 1 + (seed % 2) });
    loseDatagrams(fleet, 0.15);
    const killed = [];
    for (let round = 0; round < 3; round++) {
      await feed.run(60, 5);
      const sent = await Promise.all(
        fleet.within('/z1').map(async (host) => (await datagramsOf(host).catch(() => null))?.sent),
      );
      const busy = sent.map((counts, at) =>
        killed.includes(fleet.within('/z1')[at]) ? -1 : counts.multicast + counts.unicast,
      );
      const router = fleet.within('/z1')[busy.indexOf(Math.max(...busy))];
      killed.push(router);
      if (round === 1) router.powerOff();
      else router.kill();
      pick(fleet, fleet.hosts.slice(1, 6)).pause(700);
      await feed.run(100, 30);
      await fleet.run(router.start());
    }
    await feed.run(20, 5);
    expect(await feed.close({ timeout: 20_000 })).toMatchObject({ complete: true });
    expectEachOnce(
      followers.filter(({ path }) => !killed.includes(fleet.host(path))),
      feed.texts(),
    );
    fleet.network.dropDatagrams(undefined);
    await untilAllGo(fleet, 'multicast', fleet.hosts, 40_000);
  });
});

test('a flush waits for the datagrams before it, and not for those of a flood that goes on', async () => {
  const fleet = await lateralFleet(grid(2), { lateral: { c: 0 } });
  await subscribed(fleet, [fleet.host('/h1')]);
  const { agent } = fleet.host('/h0');
  const publish = () => agent.publish('t', Buffer.alloc(100_000), LATERAL);
  publish();
  let sentByThen: number | undefined;
  void agent.flush().then(async () => {
    sentByThen = (await agent.status()).datagrams.sent.unicast;
  });
  for (let round = 0; round < 5; round++) {
    await fleet.advance(2);
    publish();
  }
  expect(sentByThen).toBeGreaterThan(100_000 / 1472);
});

test('a lateral stream has one layer', async () => {
  const fleet = await startFleet(grid(1));
  await expect(fleet.run(fleet.agent('/h0').stream('t', { ...LATERAL, layers: 2 }))).rejects.toThrow('one layer');
});

test("a datagram does not get past an inbound stage while its sender's link is down", async () => {
  const fleet = await lateralFleet(grid(2), { stages: [() => ({ inbound: () => {} })] });
  const [{ texts }] = await followAll(fleet, [fleet.host('/h1')]);
  const feed = await openFeed(fleet, '/h0', { delivery: 'lateral' });
  await feed.run(5);
  for (const host of fleet.hosts) fleet.network.shield([host]);
  for (const socket of [...fleet.host('/h0').machine.program.sockets]) socket.abandon();
  await feed.run(20);
  expect(texts).toEqual([]);
});
