import { expect, test } from 'vitest';
import { isWithin } from '../../src/base/path.js';
import { grid, pick, seeds, startFleet, total } from '../support/fleets.js';

const query = (fleet, sql, options) => fleet.run(fleet.hosts[0].agent.query(sql, options));
const withNotes = (paths, lengthOf) =>
  paths.map((path) => ({ path, attributes: { note: 'x'.repeat(lengthOf(path)) } }));
const COSTLY = Array.from({ length: 600 }, (_, at) => `LOWER(note) <> 'a${at}'`).join(' AND ');

test('a WHERE that runs out of steps on one host is refused, not answered wrongly', async () => {
  const fleet = await startFleet(withNotes(grid(2, 2), (path) => (path === '/z1/h1' ? 15_000 : 1)));
  await expect(query(fleet, `SELECT COUNT(*) WHERE ${COSTLY}`)).rejects.toMatchObject({ code: 'limit' });
});

test('a router stops testing a costly predicate on its children, and leaves the rest to them', async () => {
  const fleet = await startFleet(withNotes(grid(12), () => 4000));
  expect((await fleet.send('/h0', { where: `${COSTLY} AND name = 'nobody'` })).delivered).toBe(0);
  expect(await total(fleet.hosts, ({ counters }) => counters.received)).toBeGreaterThan(5);
});

test('a large result on a thin link holds up no receipt', async () => {
  const fleet = await startFleet(withNotes(grid(2, 6), () => 15_000));
  for (const host of fleet.within('/z1')) fleet.network.shape(host, fleet.hosts[0], { bytesPerSecond: 100_000 });
  await query(fleet, `SELECT ${Array.from({ length: 30 }, (_, at) => `note || ${at} AS c${at}`)}`, { zone: '/z1' });
  expect((await fleet.send('/z0/h0')).unreachable).toEqual([]);
});

test('FROM children names a failed child, and a zone that does not exist is an error', async () => {
  const fleet = await startFleet(grid(3, 2));
  for (const host of fleet.within('/z2')) host.kill();
  await fleet.heal();
  expect((await query(fleet, 'SELECT path FROM children')).absent).toEqual(['/z2']);
  await expect(query(fleet, 'SELECT COUNT(*)', { zone: '/z7' })).rejects.toMatchObject({ code: 'not_found' });
});

test.each(seeds(12))('through splits and restarts each host is counted once, or else named, seed %i', async (seed) => {
  const paths = grid(2, 2, 3);
  const fleet = await startFleet(
    paths.map((path, at) => ({ path, attributes: { digit: 4 ** at } })),
    { seed },
  );
  for (let step = 0; step < 14; step++) {
    const roll = fleet.random();
    if (roll < 0.25) {
      const side = fleet.hosts.filter(() => fleet.random() < 0.5);
      fleet.network.partition(
        side,
        fleet.hosts.filter((host) => !side.includes(host)),
      );
    } else if (roll < 0.6) {
      fleet.network.heal();
    } else {
      const host = pick(fleet, fleet.hosts);
      host.kill();
      await fleet.advance(fleet.random() ** 3 * 20_000);
      await fleet.run(host.start());
    }
    await fleet.advance(fleet.random() ** 3 * 30_000);
    const { rows, unreachable, absent } = await fleet.run(pick(fleet, fleet.hosts).agent.query('SELECT SUM(digit)'));
    for (const [at, path] of paths.entries()) {
      const times = Math.floor(rows[0].sum / 4 ** at) % 4;
      const isNamed = [...unreachable, ...absent].some((zone) => isWithin(path, zone));
      expect(absent.includes(path) ? [0] : isNamed ? [0, 1] : [1], `${path} at step ${step}`).toContain(times);
    }
  }
});
