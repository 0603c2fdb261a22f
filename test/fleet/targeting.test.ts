import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../src/sim/random.js';
import { buildFleet, grid, listen, pathsOf, pick, seeds, startFleet, total } from '../support/fleets.js';
import { randomAttributes, randomHosts, randomPredicate } from '../support/random-sql.js';
import { Oracle } from '../support/sqlite.js';

describe('a message reaches exactly the hosts that SQLite selects, once each', () => {
  test.each(seeds(10))('in 100 random fleets, batch %i', async (batch) => {
    let [matched, pruned] = [0, 0];
    for (let seed = batch * 100; seed < (batch + 1) * 100; seed++) {
      const random = seededRandom(seed, 'hosts');
      const hosts = randomHosts(random, 2 + Math.floor(random() ** 3 * 14));
      const fleet = await startFleet(hosts, { seed });
      const heard = await listen(fleet, fleet.hosts);

      // Nothing but the barrier stands between this change and the sends.
      const changed = pick(fleet, hosts);
      const changes = randomAttributes(random);
      Object.assign(changed.attributes, changes);
      await fleet.run(fleet.agent(changed.path).set(changes));

      const oracle = new Oracle(hosts);
      for (let round = 0; round < 6; round++) {
        const { ours, sqlite } = randomPredicate(random, pathsOf(hosts));
        const expected = oracle.select(sqlite);
        const receipt = await fleet.send(pick(fleet, hosts).path, { where: ours });
        const context = `seed ${seed}: ${ours}`;
        expect(pathsOf(heard.splice(0)), context).toEqual(expected);
        expect(receipt, context).toMatchObject({
          hosts: expected,
          delivered: expected.length,
          complete: true,
          absent: [],
        });
        matched += expected.length;
        pruned += receipt.skipped.length;
      }
      oracle.close();
    }
    expect(matched).toBeGreaterThan(300);
    expect(pruned).toBeGreaterThan(300);
  });

  test('when zones hold too many distinct values to list', async () => {
    const hosts = randomHosts(seededRandom(7, 'hosts'), 150);
    const fleet = await startFleet(hosts);
    const oracle = new Oracle(hosts);
    for (let round = 0; round < 150; round++) {
      const { ours, sqlite } = randomPredicate(fleet.random, pathsOf(hosts));
      const sender = pick(fleet, hosts).path;
      expect((await fleet.send(sender, { where: ours })).hosts, ours).toEqual(oracle.select(sqlite));
      expect(pathsOf(await fleet.run(fleet.agent(sender).hosts({ where: ours }))), ours).toEqual(oracle.select(sqlite));
    }
    oracle.close();
  });
});

describe('pruning', () => {
  const withOneDatabase = () =>
    grid(3, 3, 3).map((path) => ({ path, attributes: { role: path === '/z2/z1/h2' ? 'db' : 'web' } }));

  test('puts nothing on the links of zones whose summaries exclude the one host that matches', async () => {
    const fleet = await startFleet(withOneDatabase());
    await fleet.advance(5000);
    const bystanders = fleet.hosts.filter(({ path }) => !path.startsWith('/z2/') && path !== '/z0/z0/h1');
    const bytesTo = (hosts) =>
      hosts.reduce((sum, to) => fleet.hosts.reduce((s, from) => s + fleet.network.traffic(from, to).bytes, sum), 0);
    const before = bytesTo(bystanders);

    const receipt = await fleet.send('/z0/z0/h1', { where: "role = 'db'" }, Buffer.alloc(100_000));
    expect(receipt.hosts).toEqual(['/z2/z1/h2']);
    expect(receipt.skipped).toEqual(expect.arrayContaining(['/z0/z1', '/z0/z2', '/z1']));
    expect(await total(bystanders, ({ counters }) => counters.received)).toBe(0);
    expect(bytesTo(bystanders) - before).toBeLessThan(10_000);
    expect(await total(fleet.hosts, ({ counters }) => counters.received)).toBeLessThanOrEqual(3);
  });

  test('is by uptime too, in both directions, as time passes and after a restart', async () => {
    const fleet = await startFleet(grid(3, 2));
    expect((await fleet.send('/z0/h0', { where: 'uptime < 180' })).delivered).toBe(6);
    await fleet.advance(400_000);
    expect(await fleet.send('/z0/h0', { where: 'uptime < 180' })).toMatchObject({ hosts: [], skipped: ['/z1', '/z2'] });

    fleet.host('/z2/h1').kill();
    await fleet.run(fleet.host('/z2/h1').start());
    expect(await fleet.send('/z0/h0', { where: 'uptime < 180' })).toMatchObject({
      hosts: ['/z2/h1'],
      skipped: ['/z1'],
    });
    expect((await fleet.send('/z0/h0', { where: 'uptime > 180' })).delivered).toBe(5);
    await fleet.advance(181_000);
    expect((await fleet.send('/z0/h0', { where: 'uptime > 180' })).delivered).toBe(6);
  });

  test('never goes by load, which changes without a barrier', async () => {
    const fleet = await startFleet(grid(2, 2));
    fleet.host('/z1/h1').facts.load = 9;
    await fleet.until(async () => (await fleet.agent('/z1/h1').hosts({ where: 'load > 5' })).length === 1);
    expect((await fleet.send('/z0/h0', { where: 'load > 5' })).hosts).toEqual(['/z1/h1']);
  });
});

describe('the barrier', () => {
  test.each(seeds(40))('holds when hosts join, through any member, and change all at once, seed %i', async (seed) => {
    const hosts = randomHosts(seededRandom(seed, 'hosts'), 16).map(({ path }) => path);
    const fleet = await buildFleet(hosts, { seed, network: { delayMs: 5, jitterMs: 20 } });
    const ready = [fleet.hosts[0]];
    const marked = [];
    await fleet.run(ready[0].start());
    const expectReached = async (where, expected) => {
      const wanted = pathsOf(expected);
      const receipt = await pick(fleet, ready).agent.send('', { where });
      expect(receipt.hosts).toEqual(expect.arrayContaining(wanted));
      expect(receipt.delivered).toBe(receipt.hosts.length);
    };
    const join = async (host) => {
      await new Promise((resolve) => fleet.hosts[0].world.clock.after(fleet.random() ** 2 * 600, resolve));
      await host.start({ join: [pick(fleet, ready)] });
      expect(host.agent.joined.complete).toBe(true);
      ready.push(host);
      await expectReached(undefined, ready);
      await host.agent.set({ mark: host.path });
      marked.push(host);
      await expectReached(`mark = '${host.path}'`, [host]);
      await expectReached('mark IS NOT NULL', marked);
    };
    await fleet.run(Promise.all(fleet.hosts.slice(1).map(join)));
    await fleet.heal(1000);
  });
});

describe('send', () => {
  test('keeps to a zone or to named hosts, and says when there is none', async () => {
    const fleet = await startFleet(grid(2, 2, 2));
    expect((await fleet.send('/z0/z0/h0', { zone: '/Z1/z0/' })).hosts).toEqual(['/z1/z0/h0', '/z1/z0/h1']);
    expect((await fleet.send('/z0/z0/h0', { zone: '/z1', where: "name = 'h1'" })).hosts).toEqual([
      '/z1/z0/h1',
      '/z1/z1/h1',
    ]);
    expect(await fleet.send('/z0/z0/h0', { to: ['/z1/z1/h1', '/z0/z0/h0', '/z1/z1/h9'] })).toMatchObject({
      hosts: ['/z0/z0/h0', '/z1/z1/h1'],
      warnings: ['there is no host /z1/z1/h9'],
    });
    expect(await fleet.send('/z0/z0/h0', { zone: '/z7' })).toMatchObject({
      delivered: 0,
      warnings: ['there is no zone /z7'],
    });
    expect(await fleet.send('/z0/z0/h0', { to: ['/z1', '/z0/z0'] })).toMatchObject({
      delivered: 0,
      warnings: ['/z1', '/z0/z0'].map((path) => `${path} is a zone, and "to" takes hosts: use "zone"`),
    });
  });

  test('as a dry run names the same hosts and delivers nothing', async () => {
    const fleet = await startFleet(grid(2, 2));
    const heard = await listen(fleet, fleet.hosts);
    expect((await fleet.send('/z0/h0', { where: "name = 'h1'", dryRun: true })).hosts).toEqual(['/z0/h1', '/z1/h1']);
    expect(heard).toEqual([]);
    expect(await total(fleet.hosts, ({ counters }) => counters.delivered)).toBe(0);
  });

  test.each([
    ['upitme < 180', /uptime/],
    ["cpus = '4'", /write 4 instead/],
    ['os = "linux"', /'linux'/],
  ])('with %s matches nobody, and says why', async (where, hint) => {
    const fleet = await startFleet(grid(2, 2));
    const receipt = await fleet.send('/z0/h0', { where });
    expect(receipt).toMatchObject({ delivered: 0, complete: true });
    expect(receipt.warnings.join()).toMatch(hint);
  });

  test('carries 1 MiB, and refuses more, bad SQL or a misspelt option before anything is sent', async () => {
    const fleet = await startFleet(grid(2, 2));
    const agent = fleet.agent('/z0/h0');
    await expect(agent.send(Buffer.alloc(2 ** 20 + 1))).rejects.toMatchObject({ code: 'limit' });
    await expect(agent.send('', { where: 'role = ' })).rejects.toMatchObject({ code: 'sql' });
    await expect(agent.send('', { were: "role = 'db'" })).rejects.toMatchObject({ code: 'usage' });
    await fleet.advance(100);
    expect(await total(fleet.hosts, ({ counters }) => counters.received)).toBe(0);

    const heard = await listen(fleet, [fleet.host('/z1/h1')]);
    const large = 'é'.repeat(2 ** 19);
    expect((await fleet.send('/z0/h0', {}, large)).delivered).toBe(4);
    expect(heard[0].text === large).toBe(true);
  });

  test('works with 10 KB of attributes on every host', async () => {
    const bulk = (path) =>
      Object.fromEntries(Array.from({ length: 100 }, (_, at) => [`a${at}`, `${path}${at}`.padEnd(100, '.')]));
    const fleet = await startFleet(grid(3, 4).map((path) => ({ path, attributes: bulk(path) })));
    expect((await fleet.send('/z0/h0', { where: `a77 = '${bulk('/z2/h3').a77}'` })).hosts).toEqual(['/z2/h3']);
    await expect(fleet.agent('/z0/h0').set({ more: 'x'.repeat(7000) })).rejects.toMatchObject({ code: 'limit' });
  });

  test('stops waiting when its signal is aborted', async () => {
    const fleet = await startFleet(grid(2));
    fleet.host('/h1').powerOff();
    const controller = new AbortController();
    const sending = fleet.agent('/h0').send('', { signal: controller.signal });
    controller.abort(new Error('enough'));
    await expect(sending).rejects.toThrow('enough');
  });
});

test('a zone too large to merge in one piece is still targeted exactly, change after change', async () => {
  const fleet = await startFleet(['/s', ...grid(1, 40)]);
  for (let round = 0; round < 5; round++) {
    const host = pick(fleet, fleet.within('/z0'));
    await fleet.run(host.agent.set({ round }));
    expect((await fleet.send('/s', { where: `round = ${round}` })).hosts).toEqual([host.path]);
    expect((await fleet.send('/s', { where: `round > ${round}` })).skipped).toEqual(['/z0']);
  }
});

test('a predicate on the message itself rules out no host', async () => {
  const fleet = await startFleet(grid(2, 2));
  const reached = async (message) => (await fleet.send('/z0/h0', { where: 'LENGTH(this) > 3' }, message)).hosts;
  expect([await reached('long'), await reached('no')]).toEqual([grid(2, 2), []]);
});
