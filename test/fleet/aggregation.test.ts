import { describe, expect, test } from 'vitest';
import { zonesAbove } from '../../src/base/path.js';
import { seededRandom } from '../../src/sim/random.js';
import { buildFleet, grid, pathsOf, pick, seeds, startFleet } from '../support/fleets.js';
import { randomAggregation, randomHosts } from '../support/random-sql.js';
import { Oracle } from '../support/sqlite.js';

const attributesOf = async (fleet, asker, zone = '/') => (await fleet.run(fleet.agent(asker).zone(zone))).attributes;

const comparable = (value) =>
  typeof value === 'boolean' ? Number(value) : typeof value === 'number' ? Number(value.toPrecision(12)) + 0 : value;
const outputsOf = (attributes) =>
  Object.fromEntries(
    Object.entries(attributes).flatMap(([name, value]) => (name.startsWith('out') ? [[name, comparable(value)]] : [])),
  );

test.each(seeds(10))(
  'every zone shows what SQLite computes over its hosts, in 100 random fleets, batch %i',
  async (batch) => {
    let values = 0;
    for (let seed = batch * 100; seed < (batch + 1) * 100; seed++) {
      const random = seededRandom(seed, 'hosts');
      const hosts = randomHosts(random, 2 + Math.floor(random() ** 3 * 10));
      const fleet = await startFleet(hosts, { seed });
      const queries = [0, 1].map((at) => randomAggregation(random, pathsOf(hosts), `out${at}_`));
      await fleet.run(
        Promise.all(queries.map(({ ours }, at) => pick(fleet, fleet.hosts).agent.install(`q${at}`, ours))),
      );

      const oracle = new Oracle(hosts);
      for (const zone of new Set(hosts.flatMap(({ path }) => zonesAbove(path)))) {
        const expected = outputsOf(Object.assign({}, ...queries.map(({ sqlite }) => oracle.aggregate(sqlite, zone))));
        const shown = outputsOf(await attributesOf(fleet, pick(fleet, hosts).path, zone));
        expect(shown, `seed ${seed}, ${zone}: ${queries.map(({ ours }) => ours).join('; ')}`).toEqual(expected);
        values += Object.keys(expected).length;
      }
      oracle.close();
    }
    expect(values).toBeGreaterThan(500);
  },
);

describe('an installed query', () => {
  const CORES = 'SELECT SUM(cpus) AS cores';

  test('follows changes, failures and hosts that join later', async () => {
    const fleet = await startFleet(grid(2, 2));
    expect(await fleet.run(fleet.agent('/z0/h1').install('cores', CORES))).toEqual({
      complete: true,
      unreachable: [],
      warnings: [],
    });
    expect((await attributesOf(fleet, '/z1/h1')).cores).toBe(16);

    await fleet.run(fleet.agent('/z1/h1').set({ cpus: 64 }));
    expect((await attributesOf(fleet, '/z0/h0')).cores).toBe(76);
    await fleet.run((await fleet.add('/z2/z0/h0')).start());
    expect((await attributesOf(fleet, '/z0/h0', '/z2/z0')).cores).toBe(4);
    fleet.host('/z1/h1').kill();
    await fleet.heal();
    expect((await attributesOf(fleet, '/z2/z0/h0')).cores).toBe(16);
  });

  test('and a removal both survive the restart of every agent, though one was down at the time', async () => {
    const fleet = await startFleet(grid(2, 2));
    await fleet.run(fleet.agent('/z0/h0').install('old', 'SELECT MAX(cpus) AS most'));
    fleet.host('/z1/h1').kill();
    await fleet.heal();
    await fleet.run(fleet.agent('/z0/h0').install('cores', CORES));
    await fleet.run(fleet.agent('/z0/h1').uninstall('old'));
    for (const host of fleet.hosts) host.powerOff();
    await fleet.startAll();
    await fleet.until(async () => (await fleet.agent('/z1/h1').zone()).attributes.cores === 16);
    for (const { path } of fleet.hosts) expect(await attributesOf(fleet, path)).not.toHaveProperty('most');
  });

  test('can be FROM children, as in the paper, and keeps up with time', async () => {
    const fleet = await startFleet(grid(2, 2, 2));
    await fleet.run(
      fleet.agent('/z0/z0/h0').install('youngest', 'SELECT MIN(uptime) AS uptime, COUNT(*) AS n FROM children'),
    );
    await fleet.advance(120_000);
    const root = await attributesOf(fleet, '/z1/z1/h1');
    expect(root.n).toBe(2);
    expect(root.uptime).toBeCloseTo(120, 0);
  });

  test('for one zone applies there and below, over a fleet-wide one of the same name', async () => {
    const fleet = await startFleet(grid(2, 2, 2));
    const admin = fleet.agent('/z0/z0/h0');
    await fleet.run(admin.install('cores', CORES));
    await fleet.run(admin.install('cores', 'SELECT 10 * SUM(cpus) AS cores', { zone: '/z1' }));
    const cores = async () => {
      const values = [];
      for (const zone of ['/', '/z0', '/z1', '/z1/z0'])
        values.push((await attributesOf(fleet, '/z0/z1/h1', zone)).cores);
      return values;
    };
    expect(await cores()).toEqual([32, 16, 160, 80]);
    await fleet.run(admin.uninstall('cores'));
    expect(await cores()).toEqual([undefined, undefined, 160, 80]);
    await fleet.run(admin.uninstall('cores'));
    expect((await admin.aggregations()).map(({ name }) => name)).toEqual([
      'contacts',
      'interest',
      'log_servers',
      'members',
      'multicast',
      'routers',
      'topics',
    ]);
  });

  const installRivals = (fleet) =>
    fleet.run(
      Promise.all([
        fleet.agent('/a').install('first', 'SELECT MIN(name) AS x'),
        fleet.agent('/b').install('second', 'SELECT MAX(name) AS x'),
      ]),
    );

  test('warns both admins who take one output name at the same moment', async () => {
    const fleet = await startFleet(['/a', '/b']);
    expect((await installRivals(fleet)).map(({ warnings }) => warnings)).toEqual([
      [expect.stringMatching(/"first" and "second" both have an output named "x"/)],
      [expect.stringMatching(/"second" and "first" both have an output named "x"/)],
    ]);
    for (const asker of ['/a', '/b']) expect((await attributesOf(fleet, asker)).x).toBe('b');
  });

  test('that took the output name of another across a partition is logged, once, when the two meet', async () => {
    const fleet = await startFleet(['/a', '/b']);
    const clashes = () => fleet.hosts.map(({ logs }) => logs.filter(({ message }) => /named "x"/.test(message)).length);
    fleet.network.partition([fleet.host('/a')], [fleet.host('/b')]);
    await installRivals(fleet);
    expect(clashes()).toEqual([0, 0]);
    fleet.network.heal();
    await fleet.until(() => !clashes().includes(0));
    await fleet.run(fleet.agent('/a').install('cores', CORES));
    expect(clashes()).toEqual([1, 1]);
  });

  test('is refused, and changes nothing, when it is bad, clashes or cannot be stored', async () => {
    const fleet = await startFleet(['/a', { path: '/b', rights: ['send'] }]);
    const admin = fleet.agent('/a');
    await fleet.run(admin.install('cores', CORES));
    const before = await admin.aggregations();
    await expect(admin.install('x', 'SELECT SUM(cpus AS x')).rejects.toMatchObject({ code: 'sql' });
    await expect(admin.install('x', 'SELECT MAX(cpus) AS cores')).rejects.toThrow(
      /"cores" has an output named "cores"/,
    );
    await expect(admin.install('a b', CORES)).rejects.toMatchObject({ code: 'usage' });
    await expect(admin.install('topics', 'SELECT COUNT(*) AS brokers')).rejects.toThrow(/built-in/);
    await expect(admin.uninstall('routers')).rejects.toThrow(/built in/);
    await expect(admin.uninstall('nothing')).rejects.toMatchObject({ code: 'not_found' });
    await expect(fleet.agent('/b').install('cores', 'SELECT 1 AS cores')).rejects.toMatchObject({ code: 'permission' });
    fleet.host('/a').storage.full = true;
    await expect(admin.install('y', 'SELECT 1 AS y')).rejects.toMatchObject({ code: 'storage' });
    await fleet.advance(5000);
    for (const { agent } of fleet.hosts) expect(await agent.aggregations()).toEqual(before);
  });

  test('is refused past 256', async () => {
    const fleet = await startFleet(grid(2, 1));
    const admin = fleet.agent('/z0/h0');
    await fleet.run(
      Promise.all(Array.from({ length: 256 }, (_, at) => admin.install(`q${at}`, `SELECT COUNT(*) AS n${at}`))),
    );
    expect((await attributesOf(fleet, '/z1/h0')).n255).toBe(2);
    await expect(admin.install('more', 'SELECT 1 AS more')).rejects.toMatchObject({ code: 'limit' });
  });

  test('that two admins write on either side of a partition ends up the same everywhere', async () => {
    const fleet = await startFleet(grid(2, 2));
    fleet.network.partition(fleet.within('/z0'), fleet.within('/z1'));
    const installs = [0, 1].map((at) => fleet.agent(`/z${at}/h0`).install('v', `SELECT ${at} AS v`));
    expect((await fleet.run(Promise.all(installs))).map(({ unreachable }) => unreachable)).toEqual([['/z1'], ['/z0']]);
    await fleet.advance(60_000);
    fleet.network.heal();
    await fleet.heal();
    await fleet.advance(3000);
    for (const { path } of fleet.hosts) expect((await attributesOf(fleet, path)).v).toBe(1);
  });
});

describe('routers', () => {
  async function staggered() {
    const fleet = await buildFleet(
      ['/a/s', '/b/h4', '/b/h2', '/b/h5', '/b/h1', '/b/h3'].map((path) => ({ path, attributes: { rank: path } })),
    );
    for (const host of fleet.hosts) {
      await fleet.run(host.start());
      await fleet.advance(2000);
    }
    return fleet;
  }

  async function forwarders(fleet) {
    const forwarded = () =>
      Promise.all(fleet.within('/b').map(async ({ agent }) => (await agent.status()).counters.forwarded));
    const before = await forwarded();
    expect(await fleet.send('/a/s')).toMatchObject({ delivered: 6, complete: true });
    const after = await forwarded();
    return pathsOf(fleet.within('/b').filter((_, at) => after[at] > before[at]));
  }

  test('are the three longest up, and stay so while leases are renewed', async () => {
    const fleet = await staggered();
    for (let minute = 0; minute < 25; minute++) {
      const [, zone] = (await fleet.agent('/a/s').zone()).children;
      expect(zone.attributes).toMatchObject({
        nmembers: 5,
        routers: ['/b/h4', '/b/h2', '/b/h5'],
        contacts: ['/b/h4', '/b/h2', '/b/h5'],
      });
      await fleet.advance(60_000);
    }
    expect(await forwarders(fleet)).toEqual(['/b/h4']);
  });

  test.each([
    'SELECT FIRST(2, path) AS routers ORDER BY rank',
    'SELECT FIRST(2, address) AS routers ORDER BY rank',
    'SELECT FIRST(2, routers) AS routers FROM children ORDER BY name',
  ])('change at once with %s, and back when it is removed', async (sql) => {
    const fleet = await staggered();
    await fleet.run(fleet.agent('/a/s').install('routers', sql));
    expect(await forwarders(fleet)).toEqual(['/b/h1']);
    await fleet.run(fleet.agent('/a/s').uninstall('routers'));
    expect(await forwarders(fleet)).toEqual(['/b/h4']);
  });

  test('pass on every topic where the topics query finds nothing', async () => {
    const fleet = await startFleet(grid(2, 2, 2));
    const sql = 'SELECT BLOOM_UNION(topics) AS topics FROM children WHERE FALSE';
    await fleet.run(fleet.agent('/z0/z0/h0').install('topics', sql, { zone: '/z1/z1' }));
    await fleet.run(fleet.agent('/z1/z1/h1').subscribe('t'));
    expect((await fleet.send('/z0/z0/h0', { topic: 't' })).hosts).toEqual(['/z1/z1/h1']);
  });

  async function subscribedUnder(sql) {
    const fleet = await startFleet(['/b/1', '/a/0', '/a/x/1', '/a/x/2']);
    await fleet.run(fleet.agent('/b/1').install('topics', sql, { zone: '/a/x' }));
    await fleet.run(fleet.agent('/a/0').subscribe('other'));
    await fleet.run(fleet.agent('/a/x/2').subscribe('t'));
    return fleet;
  }

  test('pass on every topic where the topics query gives something other than a filter', async () => {
    const fleet = await subscribedUnder('SELECT COUNT(topics) AS topics');
    expect((await fleet.send('/b/1', { topic: 't' })).hosts).toEqual(['/a/x/2']);
  });

  test('name a failed zone for every topic, if its topics query gave no filter', async () => {
    const fleet = await subscribedUnder('SELECT BLOOM_UNION(topics) AS topics FROM children WHERE FALSE');
    for (const host of fleet.within('/a/x')) host.kill();
    await fleet.heal();
    for (const from of ['/a/0', '/b/1']) expect((await fleet.send(from, { topic: 't' })).absent).toEqual(['/a/x']);
  });

  test('fall back to the built-in choice when the queries elect nobody', async () => {
    const fleet = await staggered();
    const admin = fleet.agent('/a/s');
    const { warnings } = await fleet.run(admin.install('routers', "SELECT 'nowhere:1' AS routers"));
    expect(warnings.join()).toMatch(/names no live host/);
    await fleet.run(admin.install('contacts', 'SELECT FIRST(3, path) AS contacts WHERE FALSE'));
    await fleet.run(admin.install('members', "SELECT 'many' AS nmembers"));
    await fleet.run(admin.install('topics', 'SELECT 1 AS topics'));
    await fleet.run(fleet.agent('/b/h3').subscribe('t'));
    fleet.host('/b/h4').kill();
    await fleet.heal();
    expect((await fleet.send('/a/s')).delivered).toBe(5);
    expect((await fleet.send('/a/s', { topic: 't' })).hosts).toEqual(['/b/h3']);
  });
});

test.each([
  ['topics', 'SELECT BLOOM_UNION(topics) AS topics, SUM(nmembers) AS n FROM children'],
  ['interest', 'SELECT COUNT(*) AS n, SIMPLIFY(FOLD(interest, or)) AS interest'],
])('a further output of the %s query counts a zone once while a deputy speaks for it too', async (name, sql) => {
  const fleet = await buildFleet(['/a/0', '/a/x/1', '/a/x/2', '/a/x/3', '/b/1']);
  for (const host of fleet.hosts) await fleet.run(host.start());
  await fleet.run(fleet.agent('/b/1').install(name, sql));
  await fleet.run(fleet.agent('/a/x/3').subscribe('t', { match: 'level < 0' }));

  fleet.host('/a/x/1').powerOff();
  await fleet.run(fleet.agent('/a/x/2').subscribe(['t', 'u'], { match: 'level > 3' }));
  const { n, nmembers } = await attributesOf(fleet, '/a/0', '/a');
  expect(n).toBe(nmembers);
  for (const topic of ['t', 'u'])
    expect((await fleet.send('/b/1', { topic }, '{"level":5}')).hosts).toEqual(['/a/x/2']);
});
