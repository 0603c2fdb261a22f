import { describe, expect, test } from 'vitest';
import { LimitError, SqlError } from '../../src/base/errors.js';
import { seededRandom } from '../../src/sim/random.js';
import { grid, pathsOf, pick, seeds, startFleet } from '../support/fleets.js';
import { expectSameAsSqlite, randomQuery } from '../support/random-query.js';
import { randomHosts } from '../support/random-sql.js';
import { Oracle } from '../support/sqlite.js';

const query = (fleet, from, sql, options = {}) => fleet.run(fleet.agent(from).query(sql, options));
const having = (paths, attributesOf) => paths.map((path) => ({ path, attributes: attributesOf(path) }));
const bytesBetween = (fleet, senders, receivers) =>
  senders.flatMap((from) => receivers.map((to) => fleet.network.traffic(from, to).bytes)).reduce((a, b) => a + b);

test.each(seeds(2))('a query gives what SQLite gives in 12 random fleets, batch %i', async (batch) => {
  let rowCount = 0;
  for (let seed = batch * 12; seed < (batch + 1) * 12; seed++) {
    const random = seededRandom(seed, 'hosts');
    const hosts = randomHosts(random, 1 + Math.floor(random() ** 2 * 24));
    const fleet = await startFleet(hosts, { seed });
    const oracle = new Oracle(hosts);
    for (let round = 0; round < 12; round++) {
      const spelling = randomQuery(random, pathsOf(hosts));
      const zone = (round % 4 === 0 && pick(fleet, hosts).path.replace(/\/\w+$/, '')) || '/';
      const result = await query(fleet, pick(fleet, hosts).path, spelling.ours, { zone });
      expect(result, spelling.ours).toMatchObject({ complete: true, unreachable: [], absent: [] });
      expectSameAsSqlite(result, spelling, oracle, zone);
      rowCount += result.rows.length;
    }
    oracle.close();
  }
  expect(rowCount).toBeGreaterThan(100);
});

test('WHERE keeps a query out of the zones that cannot match', async () => {
  const fleet = await startFleet(having(grid(3, 3), (path) => ({ role: path === '/z2/h1' ? 'db' : 'web' })));
  await fleet.advance(5000);
  const bytesToBystanders = async (role) => {
    const before = bytesBetween(fleet, fleet.hosts, fleet.within('/z1'));
    const { rows } = await query(fleet, '/z0/h0', `SELECT COUNT(*) WHERE role = '${role}' -- ${'.'.repeat(50_000)}`);
    return [rows[0].count, bytesBetween(fleet, fleet.hosts, fleet.within('/z1')) - before > 50_000];
  };
  expect(await bytesToBystanders('db')).toEqual([1, false]);
  expect(await bytesToBystanders('web')).toEqual([8, true]);
});

test('the asker of a grouped aggregate receives far less than a row for each host', async () => {
  const fleet = await startFleet(having(grid(4, 4, 4), (path) => ({ rack: `${path.at(-1)}`.repeat(200) })));
  await fleet.advance(10_000);
  const asker = fleet.host('/z0/z0/h3');
  const bytesFor = async (sql) => {
    const before = bytesBetween(fleet, fleet.hosts, [asker]);
    await query(fleet, asker.path, sql);
    return bytesBetween(fleet, fleet.hosts, [asker]) - before;
  };
  // The first query opens the links.
  await bytesFor('SELECT COUNT(*)');
  const grouped = await bytesFor('SELECT os, COUNT(*), AVG(load), MAX(rack) GROUP BY os');
  expect(grouped).toBeLessThan((await bytesFor('SELECT os, load, rack')) / 4);
});

describe('a result names what it lacks', () => {
  const COUNT = 'SELECT COUNT(*)';
  const stop = {
    kill: (host) => host.kill(),
    powerOff: (host) => host.powerOff(),
    pause: (host) => host.pause(600_000),
  };

  describe.each(Object.keys(stop))('after %s', (how) => {
    test.each([
      ['a host', '/z1/z1/h2', 11],
      ['a zone', '/z1', 6],
    ])('of %s: unreachable, and later absent', async (_, lost, count) => {
      const fleet = await startFleet(grid(2, 2, 3));
      await fleet.advance(1000);
      for (const host of fleet.hosts) if (host.path.startsWith(lost)) stop[how](host);
      const rows = [{ count }];
      const soon = await query(fleet, '/z0/z0/h0', COUNT, { timeout: 2000 });
      expect(soon).toMatchObject({ rows, complete: false, unreachable: [lost], absent: [] });

      await fleet.until(async () => (await fleet.agent('/z0/z0/h0').status()).hosts === count);
      expect(await query(fleet, '/z0/z0/h0', COUNT)).toMatchObject({ rows, complete: true, absent: [lost] });
      const elsewhere = await query(fleet, '/z0/z0/h0', `${COUNT} WHERE zone = '/z0/z1'`);
      expect(elsewhere).toMatchObject({ rows: [{ count: 3 }], complete: true, absent: [] });
    });
  });

  test.each(['kill', 'powerOff'])('and counts no host twice, whenever %s hits a router', async (how) => {
    const paths = grid(2, 2, 3);
    const bitOf = (path) => 2 ** paths.indexOf(path);
    const outcomes = new Set();
    for (let afterMs = 5; afterMs < 90; afterMs += 10) {
      const hosts = having(paths, (path) => ({ bit: bitOf(path) }));
      const fleet = await startFleet(hosts, { network: { delayMs: 10, jitterMs: 0 } });
      await query(fleet, '/z0/z0/h1', COUNT);
      const [router] = (await fleet.run(fleet.agent('/z0/z0/h1').zone('/z1'))).attributes.routers;
      const asking = fleet.agent('/z0/z0/h1').query('SELECT COUNT(*), SUM(bit)');
      await fleet.advance(afterMs);
      fleet.host(router)[how]();

      const { rows, unreachable } = await fleet.run(asking);
      expect([[], [router]]).toContainEqual(unreachable);
      const counted = paths.filter((path) => !unreachable.includes(path));
      expect(rows).toEqual([{ count: counted.length, sum: counted.reduce((sum, path) => sum + bitOf(path), 0) }]);
      outcomes.add(counted.length);
    }
    expect(outcomes).toEqual(new Set([11, 12]));
  });
});

test('a host with no rights may query', async () => {
  const fleet = await startFleet([...grid(2, 2), { path: '/z2/guest', rights: [] }]);
  await expect(fleet.send('/z2/guest')).rejects.toThrow(/right/);
  expect(await query(fleet, '/z2/guest', 'SELECT COUNT(*)')).toMatchObject({ rows: [{ count: 5 }], complete: true });
});

test('a result that is too large is refused, and one that nearly is arrives whole', async () => {
  const fleet = await startFleet(having(grid(2, 2, 3), () => ({ note: 'x'.repeat(15_000) })));
  const wide = `SELECT ${Array.from({ length: 20 }, (_, i) => `note || ${i} AS c${i}`)}`;
  const refusal = await query(fleet, '/z0/z0/h0', wide).catch((error) => error);
  expect(refusal).toBeInstanceOf(LimitError);
  expect(refusal.message).toMatch(/3 MiB.*add a LIMIT/);
  const { rows, complete } = await query(fleet, '/z0/z0/h0', `${wide} WHERE zone <> '/z0/z0' LIMIT 9`);
  expect([complete, rows.map(({ c19 }) => c19.length)]).toEqual([true, Array(9).fill(15_002)]);
});

test('FROM children reads the rows of any zone', async () => {
  const fleet = await startFleet([...grid(2, 2, 2), '/z1/z1/h2']);
  await fleet.run(fleet.agent('/z0/z0/h0').install('cores', 'SELECT SUM(cpus) AS cores'));
  await fleet.advance(10_000);
  const rowsOf = async (sql, zone) => (await query(fleet, '/z0/z0/h0', sql, { zone })).rows;
  expect(await rowsOf('SELECT path, cores FROM children ORDER BY nmembers DESC')).toEqual([
    { path: '/z1', cores: 20 },
    { path: '/z0', cores: 16 },
  ]);
  expect(await rowsOf('SELECT name FROM children WHERE nmembers = 3', '/z1')).toEqual([{ name: 'z1' }]);
  expect(await rowsOf('SELECT SUM(cpus) FROM children', '/z1/z1')).toEqual([{ sum: 12 }]);
});

test('bad SQL is refused, and doubtful SQL runs with a warning', async () => {
  const fleet = await startFleet(grid(2, 2));
  await expect(async () => query(fleet, '/z0/h0', 'SELECT zone, COUNT(*)')).rejects.toThrow(SqlError);
  expect(await query(fleet, '/z0/h0', 'SELECT path WHERE upitme < 180')).toMatchObject({
    columns: ['path'],
    rows: [],
    complete: true,
    warnings: [expect.stringContaining('did you mean uptime?')],
  });
});
