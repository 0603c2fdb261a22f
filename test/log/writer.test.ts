import { expect, test } from 'vitest';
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
