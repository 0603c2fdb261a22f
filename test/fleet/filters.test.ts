import { describe, expect, test } from 'vitest';
import { grid, listen, pathsOf, pick, seeds, startFleet, total } from '../support/fleets.js';

const SENDER = '/z0/z0/h0';
const received = (hosts) => total(hosts, ({ counters }) => counters.received);

describe('zoneWhere', () => {
  test.each(seeds(20))('delivers where Figure 3 does, from any sender, seed %i', async (seed) => {
    const fleet = await startFleet(grid(2, 3, 2), { seed });
    const n = new Map(fleet.hosts.map(({ path }) => [path, Math.floor(fleet.random() * 10)]));
    await fleet.run(Promise.all(fleet.hosts.map(({ path, agent }) => agent.set({ n: n.get(path) }))));
    const [name, fold] = pick(fleet, [
      ['MIN', Math.min],
      ['MAX', Math.max],
    ]);
    await fleet.run(fleet.agent(SENDER).install('n', `SELECT ${name}(n) AS n`));
    const valueIn = (zone) => fold(...[...n].filter(([path]) => path.startsWith(zone)).map(([, value]) => value));
    for (const [zoneWhere, holds] of [
      ['n < 4', (x) => x < 4],
      ['n >= 2', (x) => x >= 2],
      ['n <> 9', (x) => x !== 9],
    ]) {
      const expected = [...n.keys()].filter((path) => [3, 6, 9].every((end) => holds(valueIn(path.slice(0, end)))));
      expect((await fleet.send(pick(fleet, fleet.hosts).path, { zoneWhere })).hosts).toEqual(expected);
    }
  });

  test('sees a host as a zone of one, and warns of an attribute that zones lack', async () => {
    const fleet = await startFleet(grid(2, 2, 2));
    await fleet.run(fleet.agent('/z1/z1/h1').set({ gpus: 2 }));
    await fleet.run(fleet.agent(SENDER).install('gpus', 'SELECT SUM(gpus) AS all_gpus'));
    const receipt = await fleet.send(SENDER, { zoneWhere: 'all_gpus > 0' });
    expect(receipt).toMatchObject({ hosts: ['/z1/z1/h1'], skipped: ['/z0', '/z1/z0'], warnings: [] });
    expect(await fleet.send(SENDER, { zoneWhere: 'gpus > 0' })).toMatchObject({
      delivered: 0,
      warnings: [expect.stringContaining('zones have no attribute "gpus"')],
    });
  });

  test("with the paper's EVAL(interest(this)) goes by the message", async () => {
    const fleet = await startFleet(grid(2, 2, 2));
    await fleet.run(fleet.agent('/z1/z0/h1').subscribe([], { match: 'price > 10' }));
    const reach = async (message) => (await fleet.send(SENDER, { zoneWhere: 'EVAL(interest(this))' }, message)).hosts;
    expect([await reach('{"price":11}'), await reach('{"price":9}')]).toEqual([['/z1/z0/h1'], []]);
  });
});

describe('a named filter', () => {
  test('routes load > cpus to the busy host alone, which "where" cannot', async () => {
    const fleet = await startFleet(grid(3, 2, 2));
    const busy = fleet.host('/z2/z1/h1');
    busy.facts.load = 3.9;
    await fleet.advance(20_000);
    await fleet.run(fleet.agent(SENDER).installFilter('busy', 'load > cpus'));
    expect(await fleet.send(SENDER, { filter: 'busy' })).toMatchObject({
      delivered: 0,
      skipped: ['/z0/z1', '/z1', '/z2'],
    });
    // Too small a change to be worth a row, but for the filter.
    busy.facts.load = 4.2;
    await fleet.advance(16_000);
    expect((await fleet.send(SENDER, { filter: 'BUSY' })).hosts).toEqual([busy.path]);
    expect(await received([...fleet.within('/z0'), ...fleet.within('/z1')])).toBe(0);
    expect((await fleet.send(SENDER, { where: 'load > cpus' })).hosts).toEqual([busy.path]);
    expect(await received(fleet.within('/z1'))).toBe(4);
  });

  test.each(seeds(20))('holds the instant after install, set or a join has returned, seed %i', async (seed) => {
    const fleet = await startFleet(grid(2, 2, 3), { seed });
    const odd = new Set(fleet.hosts.filter(() => fleet.random() < 0.3));
    await fleet.run(Promise.all([...odd].map(({ agent }) => agent.set({ a: 2, b: 1 }))));
    const check = async () => {
      const { hosts } = await fleet.send(pick(fleet, fleet.running).path, { filter: 'odd' });
      expect(hosts).toEqual(pathsOf([...odd]));
    };
    await fleet.run(pick(fleet, fleet.hosts).agent.installFilter('odd', 'a < b'));
    expect(await fleet.run(pick(fleet, fleet.hosts).agent.installFilter('odd', 'a > b'))).toMatchObject({
      complete: true,
    });
    await check();
    const changed = pick(fleet, fleet.hosts);
    await fleet.run(changed.agent.set({ a: odd.delete(changed) ? 0 : odd.add(changed) && 2, b: 1 }));
    await check();
    const joiner = await fleet.add('/z7/new', { attributes: { a: 5, b: 0 } });
    await fleet.run(joiner.start());
    odd.add(joiner);
    await check();
  });

  test('names a failed host, outlives a restart, and is listed and removed apart from aggregations', async () => {
    const fleet = await startFleet([...grid(2, 2, 2), { path: '/z1/plain', rights: ['send'] }]);
    await fleet.run(fleet.agent(SENDER).install('last', 'SELECT MAX(name) AS last'));
    await fleet.run(fleet.agent(SENDER).installFilter('last', "path = '/z1/z1/h1'"));
    fleet.host('/z1/z1/h1').kill();
    await fleet.heal();
    expect(await fleet.send(SENDER, { filter: 'last' })).toMatchObject({ delivered: 0, absent: ['/z1/z1/h1'] });
    for (const host of fleet.running) host.kill();
    await fleet.startAll();
    await fleet.heal();
    const admin = fleet.agent(SENDER);
    expect((await fleet.send(SENDER, { filter: 'last' })).hosts).toEqual(['/z1/z1/h1']);
    expect(await admin.filters()).toEqual([{ name: 'last', sql: "path = '/z1/z1/h1'", installed_by: SENDER }]);
    await expect(fleet.agent('/z1/plain').removeFilter('last')).rejects.toMatchObject({ code: 'permission' });
    await expect(admin.installFilter('bad', 'load >')).rejects.toMatchObject({ code: 'sql' });
    await fleet.run(admin.removeFilter('last'));
    await expect(fleet.send('/z1/z0/h0', { filter: 'last' })).rejects.toMatchObject({ code: 'not_found' });
    expect((await admin.aggregations()).map(({ name }) => name)).toContain('last');
  });

  test.each(['kill', 'pause'])('does not hide a host that has missed the install through a %s', async (fault) => {
    const fleet = await startFleet(grid(2, 2, 2));
    const away = fleet.host('/z1/z1/h1');
    away[fault](8000);
    if (fault === 'kill') await fleet.heal();
    await fleet.run(fleet.agent(SENDER).installFilter('busy', 'load < cpus'));
    const { hosts, unreachable, absent } = await fleet.send(SENDER, { filter: 'busy' });
    expect([...hosts, ...unreachable, ...absent].sort()).toEqual(grid(2, 2, 2));
  });

  test("keeps a host's topics", async () => {
    const fleet = await startFleet(grid(2, 2, 2));
    const heard = await listen(fleet, [fleet.host('/z1/z1/h1')], 'news');
    await fleet.run(fleet.agent(SENDER).installFilter('all', 'TRUE'));
    await fleet.send(SENDER, { topic: 'news' });
    expect(pathsOf(heard)).toEqual(['/z1/z1/h1']);
  });
});
