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
