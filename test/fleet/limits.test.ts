// At each limit the thing works from end to end. One past it, the refusal names the limit and nothing changes.
import { expect, test } from 'vitest';
import { listen, startFleet } from '../support/fleets.js';

const HOSTS = ['/a/1', '/a/2', '/b/1'];
const [KiB, MiB] = [1024, 1024 * 1024];
const times = (count, make) => Array.from({ length: count }, (_, at) => make(at));

async function expectRefusal(fleet, work, limit) {
  const error = await fleet.run((async () => work())().catch((thrown) => thrown));
  expect(error).toMatchObject({ code: 'limit', message: expect.stringMatching(limit) });
}

test('a message of 1 MiB, in every delivery, and a reply', async () => {
  const fleet = await startFleet(HOSTS.map((path) => ({ path, datagrams: true })));
  const [near, far] = [fleet.agent('/a/1'), fleet.agent('/b/1')];
  const heard = await listen(fleet, [fleet.host('/a/2'), fleet.host('/b/1')], 't');
  const full = 'é'.repeat(MiB / 2);
  await expectRefusal(fleet, () => near.send(`${full}x`, { topic: 't' }), /1 MiB/);
  await fleet.send('/a/1', { topic: 't' }, full);
  for (const delivery of ['best-effort', 'ordered', 'reliable', 'logged', 'lateral']) {
    await expectRefusal(fleet, () => near.publish('t', `${full}x`, { delivery }), /1 MiB/);
    near.publish('t', full, { delivery });
    await fleet.advance(2000);
  }
  expect(heard.map(({ text }) => text === full)).toEqual(Array(12).fill(true));

  far.handle('echo', (request) => request.text());
  far.handle('more', (request) => `${request.text()}x`);
  const replyOf = async (name) => (await fleet.run(near.ask(name, full, { to: '/b/1' }))).replies[0];
  expect((await replyOf('echo')).stdout === full).toBe(true);
  const cut = await replyOf('more');
  expect([cut.truncated, cut.stdout === full]).toEqual([true, true]);
  await expectRefusal(fleet, () => near.ask('echo', `${full}x`), /1 MiB/);
});

test('256 attributes, and 16 KiB of them', async () => {
  const fleet = await startFleet(HOSTS);
  const [many, large] = [fleet.agent('/a/1'), fleet.agent('/a/2')];
  await fleet.run(many.set(Object.fromEntries(times(256, (at) => [`k${at}`, at]))));
  await expectRefusal(fleet, () => many.set({ k0: -1, more: 1 }), /256/);
  await fleet.run(large.set({ k: 'x'.repeat(16 * KiB - 1) }));
  await expectRefusal(fleet, () => large.set({ k: 'x'.repeat(16 * KiB) }), /16 KiB/);
  expect((await fleet.send('/b/1', { where: 'k0 = 0 AND k255 = 255' })).hosts).toEqual(['/a/1']);
  expect((await fleet.send('/b/1', { where: `length(k) = ${16 * KiB - 1}` })).hosts).toEqual(['/a/2']);
});

test('a path of 16 levels', async () => {
  const deepest = ['a', 'b'].map((letter) => `/${letter.repeat(64)}`.repeat(16));
  const fleet = await startFleet(deepest);
  expect((await fleet.send(deepest[0])).hosts).toEqual(deepest);
  await expectRefusal(fleet, () => fleet.add('/c'.repeat(17)), /16 levels/);
});

test('SQL of 64 KiB, and of 64 levels', async () => {
  const fleet = await startFleet(HOSTS);
  const agent = fleet.agent('/a/1');
  const padded = (start, bytes) => `${start} <> '`.padEnd(bytes - 1, 'x').concat("'");
  const nested = (levels) => `${'('.repeat(levels)}cpus > 0${')'.repeat(levels)}`;
  for (const where of [padded('name', 64 * KiB), nested(64)]) {
    expect((await fleet.send('/a/1', { where })).hosts).toEqual(HOSTS);
  }
  await expectRefusal(fleet, () => agent.send('', { where: padded('name', 64 * KiB + 1) }), /64 KiB/);
  await expectRefusal(fleet, () => agent.send('', { where: nested(65) }), /64 levels/);

  const count = 'SELECT COUNT(*) AS n FROM hosts WHERE name';
  expect((await fleet.run(agent.query(padded(count, 64 * KiB)))).rows).toEqual([{ n: 3 }]);
  await fleet.run(agent.install('n', padded(count, 64 * KiB)));
  await expectRefusal(fleet, () => agent.install('n', padded(count, 64 * KiB + 1)), /64 KiB/);
  await fleet.until(async () => (await fleet.agent('/b/1').zone('/')).attributes.n === 3);
});

test('256 aggregations and filters', async () => {
  const fleet = await startFleet(HOSTS);
  const agent = fleet.agent('/a/1');
  const install = (at) =>
    at % 2 ? agent.install(`n${at}`, `SELECT COUNT(*) AS n${at}`) : agent.installFilter(`f${at}`, "name = '2'");
  await fleet.run(Promise.all(times(256, install)));
  for (const at of [256, 257]) await expectRefusal(fleet, () => install(at), /256/);
  await fleet.until(async () => (await fleet.agent('/b/1').zone('/')).attributes.n255 === 3);
  expect((await fleet.send('/b/1', { filter: 'f254' })).hosts).toEqual(['/a/2']);
  await fleet.run(agent.uninstall('n1'));
  await fleet.run(install(256));
});

test('100,000 subscriptions', async () => {
  const fleet = await startFleet(HOSTS);
  const host = fleet.host('/b/1');
  const heard = await listen(
    fleet,
    [host],
    times(100_000, (at) => `t.${at}`),
  );
  await expectRefusal(fleet, () => host.agent.subscribe('more'), /100,?000/);
  for (const topic of ['t.0', 'more', 't.99999']) await fleet.send('/a/1', { topic });
  expect(heard.map(({ topic }) => topic)).toEqual(['t.0', 't.99999']);
});

test('256 layers', async () => {
  const fleet = await startFleet(HOSTS);
  const heard = await listen(fleet, [fleet.host('/b/1')], 't');
  await expectRefusal(fleet, () => fleet.agent('/a/1').stream('t', { layers: 257 }), /256/);
  const stream = await fleet.run(fleet.agent('/a/1').stream('t', { layers: 256 }));
  for (let layer = 255; layer >= 0; layer--) stream.write(String(layer), { layer });
  await fleet.run(stream.close());
  expect(heard.map(({ text }) => Number(text))).toEqual(times(256, (at) => 255 - at));
});
