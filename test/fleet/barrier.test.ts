import { expect, test, vi } from 'vitest';
import { Waves } from '../../src/directory/wave.js';
import { buildFleet, grid, startFleet } from '../support/fleets.js';

test("a change that leaves its zone's row as it was names only the hosts that have never had that row", async () => {
  const fleet = await startFleet(grid(2, 6));
  const subscribe = async (path) => (await fleet.run(fleet.agent(path).subscribe('t'))).unreachable;
  const [first, second] = [fleet.host('/z1/h4'), fleet.host('/z1/h5')];
  // Until then every host is a newcomer, and is tried again.
  await fleet.advance(20_000);

  first.pause(4700);
  expect(await subscribe('/z0/h1')).toEqual([first.path]);
  expect(await subscribe('/z0/h2')).toEqual([first.path]);
  await fleet.until(async () => (await fleet.agent('/z0/h0').send('')).complete);

  second.pause(2500);
  expect(await subscribe('/z0/h3')).toEqual([]);
  expect((await fleet.send(second.path, { topic: 't' })).delivered).toBe(3);
});

test('and a silent host of a zone that was not even tried, since it had failed', async () => {
  const fleet = await startFleet(grid(3, 4));
  const subscribe = async (path) => (await fleet.run(fleet.agent(path).subscribe('t'))).unreachable;
  const counts = (hosts) => fleet.until(async () => (await fleet.agent('/z0/h0').status()).hosts === hosts);
  const away = fleet.within('/z2');
  fleet.network.partition(away, [...fleet.within('/z0'), ...fleet.within('/z1')]);
  await counts(8);
  expect(await subscribe('/z0/h1')).toEqual([]);

  fleet.network.heal();
  await counts(12);
  fleet.host('/z2/h3').pause(4000);
  expect(await subscribe('/z0/h2')).toEqual(['/z2/h3']);
});

test('a second try goes only toward those that were missed, and gives them the row', async () => {
  const fleet = await startFleet(grid(3, 2, 3));
  const [missed, bystanders] = [fleet.host('/z1/z1/h2'), fleet.within('/z2').map(({ machine }) => machine)];
  await fleet.advance(20_000);
  missed.pause(3500);
  expect((await fleet.run(fleet.agent('/z0/z0/h1').subscribe('t'))).unreachable).toEqual([missed.path]);
  await fleet.until(async () => (await fleet.agent('/z0/z0/h0').send('')).complete);

  const visited = new Set();
  fleet.network.tap = ({ to }, bytes) => bytes.includes('wave') && visited.add(to);
  expect(await fleet.run(fleet.agent('/z0/z0/h2').subscribe('t'))).toMatchObject({ complete: true });
  expect([visited.has(missed.machine), bystanders.filter((machine) => visited.has(machine)).length]).toEqual([true, 0]);
  expect((await fleet.send(missed.path, { topic: 't' })).delivered).toBe(2);
});

test.each([
  ['beside it', '/z1/h9', '/z1/h9'],
  ['in a new zone', '/z2/h0', '/z2'],
])('and toward a host that has since joined through a missed one, %s', async (_, path, named) => {
  const fleet = await startFleet(grid(2, 4));
  const subscribe = async (at) => (await fleet.run(fleet.agent(at).subscribe('t'))).unreachable;
  await fleet.advance(20_000);
  const missed = fleet.host('/z1/h3');
  const rest = fleet.hosts.filter((host) => host !== missed);
  const newcomer = await fleet.add(path, { join: [missed] });
  fleet.network.partition([missed, newcomer], rest);
  const started = newcomer.start({ timeout: 1500 });
  expect(await subscribe('/z0/h1')).toEqual([missed.path]);
  await fleet.run(started);

  fleet.network.heal();
  fleet.network.partition([newcomer], [missed, ...rest]);
  await fleet.until(async () => (await fleet.agent('/z0/h2').send('', { to: missed.path })).complete);
  await fleet.until(async () => (await fleet.agent('/z0/h2').status()).hosts === 9);
  expect(await subscribe('/z0/h2')).toEqual([named]);
});

test.each([
  ['a topic', {}, 'other'],
  ['a content subscription', { match: 'level > 3' }, 't'],
])('%s that a deputy has announced is heeded beyond the zone above', async (_, options, earlierTopic) => {
  const fleet = await buildFleet(['/a/0', '/a/x/1', '/a/x/2', '/a/x/3', '/b/1']);
  for (const host of fleet.hosts) await fleet.run(host.start());
  await fleet.run(fleet.agent('/a/x/3').subscribe(earlierTopic, { match: 'level < 0' }));

  // Its row for /a/x stands beside the deputy's, and counts as many hosts.
  fleet.host('/a/x/1').powerOff();
  expect((await fleet.run(fleet.agent('/a/x/2').subscribe('t', options))).unreachable).toEqual(['/a/x/1']);
  expect((await fleet.send('/b/1', { topic: 't' }, '{"level":5}')).hosts).toEqual(['/a/x/2']);
});

test.each([
  ['its own zone', '/a/x/3', 1],
  ['its own zone', '/a/x/3', 2],
  ['another part of the zone', '/a/y/2', 2],
])('a change in %s (%s) is not lost with a representative that leaves during push %i', async (_, path, push) => {
  const fleet = await buildFleet(['/a/x/1', '/a/x/2', '/a/x/3', '/a/y/1', '/a/y/2', '/b/1']);
  for (const host of fleet.hosts) await fleet.run(host.start());
  await fleet.advance(3000);

  const { spread } = Waves.prototype;
  const spy = vi.spyOn(Waves.prototype, 'spread').mockImplementation(function (depth) {
    if (spy.mock.calls.length === push) void fleet.agent('/a/x/1').close();
    return spread.call(this, depth);
  });
  const { complete } = await fleet.run(fleet.agent(path).set({ mark: 1 }));
  spy.mockRestore();
  expect([complete, (await fleet.send('/b/1', { where: 'mark = 1' })).hosts]).toEqual([true, [path]]);
});

test.each([
  ['no topic', []],
  ['the topic of a handler that was there from the start', ['t']],
])('after a start that has missed someone, a subscription to %s is complete only once they know', async (_, topics) => {
  const fleet = await buildFleet(['/a/1', '/b/1', '/c/1']);
  const [entrance, missed, newcomer] = fleet.hosts;
  for (const host of [entrance, missed]) await fleet.run(host.start());
  fleet.network.partition([missed], [entrance, newcomer]);
  const started = newcomer.start();
  await fleet.run(Promise.all([started, newcomer.agent.handle('job', () => {}, { topic: 't' })]));
  expect(newcomer.agent.joined.unreachable).toEqual(['/b']);

  const subscribe = async () => (await fleet.run(newcomer.agent.subscribe(topics))).unreachable;
  expect(await subscribe()).toEqual(['/b']);
  fleet.network.heal();
  await fleet.advance(10_000);
  expect(await subscribe()).toEqual([]);
});

test('a subscription that was made before the fleet was found does not vouch for a later one', async () => {
  const fleet = await buildFleet(['/a/1', '/b/1', '/c/1']);
  const [entrance, missed, newcomer] = fleet.hosts;
  for (const host of [entrance, missed]) await fleet.run(host.start());
  fleet.network.partition([newcomer], [entrance, missed]);
  await fleet.run(newcomer.start({ timeout: 300 }));
  const subscribe = async () => (await fleet.run(newcomer.agent.subscribe('t'))).unreachable;
  expect(await subscribe()).toEqual(['/']);

  fleet.network.heal();
  fleet.network.partition([missed], [entrance, newcomer]);
  await fleet.until(async () => !(await newcomer.agent.status()).stranded);
  expect(await subscribe()).toEqual(['/b']);
});

test.each([
  ['no zone', '/b/1', '/c/1', '/c'],
  ['a zone', '/d/x/1', '/d/y/1', '/d/y'],
])('nor does one from before a merge of two fleets with %s in common', async (_, entrancePath, missedPath, named) => {
  const fleet = await buildFleet(['/a/1', '/a/2', '/a/3', '/d/0']);
  const entrance = await fleet.add(entrancePath, { join: [] });
  const missed = await fleet.add(missedPath, { join: [entrance] });
  for (const host of fleet.hosts) await fleet.run(host.start());
  const bridge = await fleet.add('/d/z', { join: [fleet.host('/a/1'), entrance] });
  const subscribe = async (path) => (await fleet.run(fleet.agent(path).subscribe('t'))).unreachable;
  expect(await subscribe('/a/1')).toEqual([]);

  fleet.network.partition(
    [missed],
    fleet.hosts.filter((host) => host !== missed),
  );
  await fleet.run(bridge.start({ timeout: 2500 }));
  expect(await subscribe('/a/2')).toEqual([named]);
  expect(await fleet.send(missed.path, { topic: 't' })).toMatchObject({ hosts: [], unreachable: [], absent: [] });
});
