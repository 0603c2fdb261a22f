import { expect, test } from 'vitest';
import { judgeExamination } from '../../src/cli/doctor/fleet.js';
import { buildFleet, grid, startFleet } from '../support/fleets.js';
import { failuresIn } from '../support/relays.js';

async function examine(fleet, path, check) {
  const findings = judgeExamination(path, await fleet.run(fleet.agent(path).examine()));
  return findings.filter((finding) => !check || finding.check === check);
}

const finding = (level, message) => ({ level, message: expect.stringMatching(message) });

test('a sound fleet has nothing wrong, is seen from near and far, and is not disturbed', async () => {
  const fleet = await startFleet(grid(2, 3), { clockSkewMs: 100 });
  const findings = await examine(fleet, '/z1/h2');
  expect(findings.map(({ check, level }) => `${check} ${level}`)).toEqual([
    'clock ok',
    'address ok',
    'join ok',
    'zones ok',
  ]);
  expect(findings[1].message).toMatch(/is reached by \/z0\/h\d, \/z1\/h\d, /);
  await fleet.advance(20_000);
  expect(failuresIn(fleet)).toEqual([]);
  for (const { agent } of fleet.hosts) expect((await agent.status()).refused.connections).toBe(0);
});

test('the host whose clock is off is named', async () => {
  const fleet = await startFleet(grid(3), { clockSkewMs: 100 });
  fleet.host('/h1').stepWallClock(90_000);
  expect(await examine(fleet, '/h1', 'clock')).toMatchObject([
    { ...finding('warning', /90s ahead of \/h0/), advice: expect.stringContaining('on this host') },
  ]);
  expect(await examine(fleet, '/h0', 'clock')).toMatchObject([
    { ...finding('warning', /^this host is 90s behind \/h1$/), advice: expect.stringContaining('on /h1') },
  ]);
});

test('peers say that they cannot dial a host behind a firewall, though it has links to them', async () => {
  const fleet = await buildFleet(grid(3));
  fleet.network.shield([fleet.host('/h2')]);
  await fleet.startAll();
  expect(await examine(fleet, '/h2', 'address')).toMatchObject([
    {
      ...finding('problem', /none of those asked; from \/h\d: no answer/),
      advice: expect.stringContaining('--outbound-only'),
    },
  ]);
});

test("an advertised address that is another host's is found out, and an outbound-only host has none", async () => {
  const fleet = await buildFleet(grid(2));
  await fleet.add('/two', { join: [fleet.host('/h1')], advertise: (own) => [own, fleet.host('/h0').address] });
  await fleet.add('/none', { advertise: () => [] });
  await fleet.startAll();
  expect(await examine(fleet, '/two', 'address')).toMatchObject([
    { level: 'ok' },
    finding('warning', /\/h0 answers there/),
  ]);
  expect(await examine(fleet, '/none', 'address')).toMatchObject([finding('ok', /outbound-only/)]);
});

test('a member dials back 8 hosts at a time, and declines the rest', async () => {
  const fleet = await buildFleet(['/h', ...grid(10).map((path) => `/z${path}`)]);
  const hidden = fleet.within('/z');
  await fleet.startAll();
  fleet.network.shield(hidden);
  const examinations = await fleet.run(Promise.all(hidden.map(({ agent }) => agent.examine())));
  const testimonies = examinations.map(({ witnesses }) => witnesses.find(({ path }) => path === '/h'));
  expect(testimonies.filter(({ clock }) => clock)).toHaveLength(10);
  expect(testimonies.filter(({ dialled }) => dialled)).toHaveLength(8);
});

test('a zone of 65 is too large, also when seen from another', async () => {
  const fleet = await startFleet(['/near/h', ...grid(65).map((path) => `/far/rack${path}`)]);
  expect(await examine(fleet, '/near/h', 'zones')).toMatchObject([finding('warning', /^\/far\/rack has 65 children$/)]);
  await fleet.run(fleet.agent('/far/rack/h7').leave());
  expect(await examine(fleet, '/far/rack/h0', 'zones')).toMatchObject([{ level: 'ok' }]);
});
