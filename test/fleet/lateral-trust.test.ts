import { afterEach, expect, test, vi } from 'vitest';
import { Envelope, SendingKey } from '../../src/transport/lateral/seal.js';
import { grid, seeds, total } from '../support/fleets.js';
import { counted, expectEachOnce, GROUP, lateralFleet, loseDatagrams, untilAllGo } from '../support/lateral.js';
import { followAll, openFeed } from '../support/streams.js';

const LATERAL = { delivery: 'lateral' };

afterEach(() => vi.restoreAllMocks());

/** Returns the list that the datagrams between the two are added to. */
function tap(fleet, from, to) {
  const seen = [];
  fleet.network.dropDatagrams((copy) => {
    if (copy.from === fleet.host(from).machine && copy.to === fleet.host(to).machine)
      seen.push(Buffer.from(copy.bytes));
    return false;
  });
  return seen;
}

test('a forged, cut, replayed or random datagram is dropped and counted', async () => {
  const fleet = await lateralFleet(grid(3));
  const [target, bystander] = [fleet.host('/h1'), fleet.host('/h2')];
  const followers = await followAll(fleet, [target]);
  const feed = await openFeed(fleet, '/h0', LATERAL);
  const seen = tap(fleet, '/h0', '/h1');
  await feed.run(1, 1, 200);
  const [real] = seen;
  const later = Buffer.from(real);
  later[16] += 100;
  const noise = Array.from({ length: 50 }, (_, at) =>
    Buffer.from(Array.from({ length: 29 * at }, () => fleet.random() * 256)),
  );
  const bad = [real, later, real.subarray(0, 100), real.subarray(0, 10), Buffer.concat([later, later]), ...noise];
  for (const bytes of bad) fleet.network.injectDatagram(target, bytes);
  // It has the key too, and has not seen this counter.
  fleet.network.injectDatagram(bystander, real);
  await feed.run(5);

  expectEachOnce(followers, feed.texts());
  expect((await target.agent.status()).refused.datagrams).toBe(bad.length);
  expect(await bystander.agent.status()).toMatchObject({ refused: { datagrams: 1 }, counters: { received: 0 } });
});

test('a datagram from before a restart is refused after it', async () => {
  const fleet = await lateralFleet(grid(2));
  const host = fleet.host('/h1');
  await followAll(fleet, [host]);
  const seen = tap(fleet, '/h0', '/h1');
  await (await openFeed(fleet, '/h0', LATERAL)).run(1, 1);
  const [old] = seen;
  host.kill();
  await fleet.run(host.start({ freshDisk: true }));
  await untilAllGo(fleet, 'unicast');
  const followers = await followAll(fleet, [host]);
  const { refused } = await host.agent.status();
  fleet.network.injectDatagram(host, old);
  await fleet.advance(10);
  expect((await host.agent.status()).refused.datagrams).toBe(refused.datagrams + 1);
  expectEachOnce(followers, []);
});

test('the key changes every ten minutes and when a member is removed, and no message is lost over it', async () => {
  const fleet = await lateralFleet(grid(4), { multicast: [GROUP] });
  const followers = await followAll(fleet, fleet.hosts.slice(0, 2));
  const feed = await openFeed(fleet, '/h0', LATERAL);
  const seen = tap(fleet, '/h0', '/h1');
  const seal = vi.spyOn(SendingKey.prototype, 'seal');
  const keys = () => [...new Set(seen.map((bytes) => Envelope.of(bytes).keyId))];
  await feed.run(9, 60_000);
  expect(keys()).toHaveLength(1);
  await feed.run(3, 60_000);
  expect(keys()).toHaveLength(2);

  const leaving = fleet.agent('/h2').close();
  await feed.run(20, 0.1);
  await fleet.run(leaving);
  await feed.run(10);
  expect(keys()).toHaveLength(3);
  fleet.host('/h3').powerOff();
  await feed.run(100, 100);
  expect(keys()).toHaveLength(4);
  expectEachOnce(followers, feed.texts());

  // What the removed members know opens nothing new, and seals nothing that is taken.
  const [, , former, latest] = keys().map((id) => seal.mock.contexts.find((key) => key.id === id));
  expect([former, latest].map(({ secret }) => Boolean(Envelope.of(seen.at(-1)).open(secret)))).toEqual([false, true]);
  const { refused } = await fleet.agent('/h1').status();
  fleet.network.injectDatagram(fleet.host('/h1'), former.seal(Buffer.alloc(100, 3), [0, 1, 2, 3]));
  await fleet.advance(10);
  expect((await fleet.agent('/h1').status()).refused.datagrams).toBe(refused.datagrams + 1);
});

test.each(seeds(4))("a member's false repairs deliver nothing wrong, and cost no message (seed %i)", async (seed) => {
  const fleet = await lateralFleet(grid(6), { seed, multicast: [GROUP] });
  const heard = fleet.hosts.map(() => []);
  for (const [at, { agent }] of fleet.hosts.entries()) {
    await fleet.run(agent.subscribe('t', { onMessage: (message) => heard[at].push(message.text()) }));
  }
  await fleet.advance(200);
  const { seal } = SendingKey.prototype;
  vi.spyOn(SendingKey.prototype, 'seal').mockImplementation(function (plain, slots) {
    const isRepair = plain[0] === 2;
    if (isRepair && fleet.random() < 0.5)
      plain[Math.floor(fleet.random() ** 2 * plain.length)] ^= 1 + fleet.random() * 255;
    return seal.call(this, plain, slots);
  });
  loseDatagrams(fleet, 0.15);
  const stream = await fleet.run(fleet.agent('/h0').stream('t', LATERAL));
  const texts = Array.from({ length: 300 }, (_, at) => `${at}`.padEnd(at % 10 === 0 ? 3000 : 600, 'x'));
  for (const text of texts) {
    stream.write(text);
    await fleet.advance(1);
  }
  expect(await fleet.run(stream.close())).toMatchObject({ complete: true });
  for (const got of heard) expect(got.toSorted()).toEqual(texts.toSorted());
  expect(await total(fleet.hosts, ({ refused }) => refused.signatures)).toBeGreaterThan(10);
  expect(await counted(fleet.hosts, 'repaired_lateral')).toBeGreaterThan(10);
});
