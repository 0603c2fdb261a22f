import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { createAuthority } from '../../src/node/authority.js';
import { SimAuthority } from '../../src/sim/fleet.js';
import { EPOCH_MS } from '../../src/sim/mint.js';
import { listen, startFleet } from '../support/fleets.js';
import { durable, expectToGet, publishLog } from '../support/logs.js';

// A real authority, at the date of the simulation.
beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'], now: EPOCH_MS }));
afterEach(() => void vi.useRealTimers());

/** Log servers /k0 and /k1, a publisher /p and a subscriber /s. */
async function started() {
  const authority = await createAuthority();
  const issue = (path) => authority.issue(path, { rights: ['admin'] });
  const hosts = [];
  for (const path of ['/k0', '/k1', '/p', '/s'])
    hosts.push({ path, identity: await issue(path), logServer: path.startsWith('/k') });
  return { authority, issue, fleet: await startFleet(hosts) };
}

test("a revoked publisher's streams are gaps at once, and do not hold up those of the rebuilt host", async () => {
  const { authority, issue, fleet } = await started();
  await fleet.run((await durable(fleet, '/s')).subscription.close());
  for (let at = 0; at < 5; at++) await publishLog(fleet, '/p', ['a', 'b']);
  fleet.host('/p').kill();
  await fleet.run(fleet.agent('/k0').revoke(await authority.revoke('/p')));
  await fleet.run((await fleet.add('/p', { identity: await issue('/p') })).start());
  await publishLog(fleet, '/p', ['fresh']);
  const gaps = Array(5).fill({ type: 'gap', from: '/p', topic: 't', count: 2 });
  await expectToGet(fleet, await durable(fleet, '/s'), [...gaps, 'fresh']);
});

test('a large retained send outlasts a renewal that comes while the log servers take it', async () => {
  const { issue, fleet } = await started();
  const renewed = SimAuthority.shared.open(await issue('/p'));
  const sent = fleet.agent('/p').send('x'.repeat(5000), { topic: 't', retain: 60_000 });
  await fleet.advance(1);
  fleet.host('/p').renew(renewed);
  const { id } = await fleet.run(sent);
  const heard = await listen(fleet, [fleet.host('/s')], ['t']);
  await fleet.advance(8000);
  expect(heard).toHaveLength(1);
  expect(await fleet.run(fleet.agent('/s').retained())).toMatchObject([{ id }]);
});
