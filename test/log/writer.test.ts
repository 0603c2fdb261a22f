import { expect, onTestFinished, test, vi } from 'vitest';
import { createAuthority } from '../../src/node/authority.js';
import { SimAuthority } from '../../src/sim/fleet.js';
import { EPOCH_MS } from '../../src/sim/mint.js';
import { grid, startFleet } from '../support/fleets.js';
import { openLog } from '../support/logs.js';

test('a stream that was closed too early says so again, also once the pages under way are confirmed', async () => {
  const fleet = await startFleet(grid(3));
  const feed = await openLog(fleet, '/h2');
  const primary = fleet.host(feed.stream.keepers[0]);
  fleet.network.shape(fleet.host('/h2'), primary, { delayMs: 200 });
  await feed.run(20, 1);
  await expect(feed.close({ timeout: 50 })).rejects.toMatchObject({ code: 'unreachable' });
  await fleet.advance(2000);
  await expect(fleet.run(feed.stream.flush(), 60_000)).rejects.toMatchObject({ code: 'storage' });
  await expect(feed.close()).rejects.toMatchObject({ code: 'storage' });
});

test('the only server is tried again as soon as one of two is', async () => {
  const fleet = await startFleet(grid(1));
  const feed = await openLog(fleet, '/h0');
  await feed.run(1);
  fleet.host('/h0').storage.full = true;
  feed.write();
  await expect(fleet.run(feed.stream.flush())).rejects.toMatchObject({ code: 'storage' });
  fleet.host('/h0').storage.full = false;
  await fleet.advance(1000);
  feed.write();
  await feed.close();
});

test.each(['is back', 'stays away'])(
  'flush fails once the certificate that signed the unconfirmed messages is revoked, and a keeper %s',
  async (keeper) => {
    // A real authority, at the date of the simulation.
    vi.useFakeTimers({ toFake: ['Date'], now: EPOCH_MS });
    onTestFinished(() => void vi.useRealTimers());
    const authority = await createAuthority();
    const issue = (path) => authority.issue(path, { rights: ['admin'] });
    const hosts = [];
    for (const path of ['/k0', '/k1', '/p']) hosts.push({ path, identity: await issue(path), folder: path !== '/p' });
    const fleet = await startFleet(hosts);
    const feed = await openLog(fleet, '/p');
    fleet.host('/k1').kill();
    await feed.run(1);
    const revocation = await authority.revoke('/p');
    fleet.host('/p').renew(SimAuthority.shared.open(await issue('/p')));
    await fleet.advance(1000);
    await fleet.run(fleet.agent('/k0').revoke(revocation));
    if (keeper === 'is back') await fleet.run(fleet.host('/k1').start());
    await expect(fleet.run(feed.stream.flush(), 30_000)).rejects.toMatchObject({ code: 'certificate' });
    await expect(feed.close()).rejects.toMatchObject({ code: 'certificate' });
    await fleet.run(fleet.agent('/p').flush());
  },
);
