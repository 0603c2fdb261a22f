import { expect, test } from 'vitest';
import { grid, listen, pathsOf, startFleet } from '../support/fleets.js';

// Too many hosts for their names to fit the row's filters, so that a join changes nothing in it but the count.
const LARGE = grid(8, 8, 6).map((path) => `/big${path.replace(/h\d/, (host) => host + path.replaceAll('/', '-'))}`);

test('churn in a large zone seldom reaches those outside it, who yet miss no host and count right in the end', async () => {
  const fleet = await startFleet(['/out/a', '/out/b', ...LARGE]);
  const outsider = fleet.host('/out/b');
  expect(await fleet.converged()).toBe(true);
  await fleet.advance(12_000);
  expect(fleet.host('/out/a').machine.program.sockets.size).toBeLessThan(20);

  const counts = new Set();
  for (let at = 0; at < 10; at++) {
    const host = await fleet.add(`/big/z4/z4/h4-new${at}`, { join: [fleet.host(LARGE[200])] });
    await fleet.run(host.start());
    const heard = await listen(fleet, [host]);
    const receipt = await fleet.send('/out/b', { where: `uptime < 5 AND name = 'h4-new${at}'` });
    expect([receipt.hosts, pathsOf(heard)]).toEqual([[host.path], [host.path]]);
    counts.add((await outsider.agent.status()).hosts);
    await fleet.advance(1200);
  }
  expect(counts.size).toBeLessThan(8);

  // What a predicate or an installed query can see is not held back.
  await fleet.run(fleet.agent(LARGE[0]).set({ role: 'rare' }));
  expect((await fleet.send('/out/b', { where: "role = 'rare'" })).hosts).toEqual([LARGE[0]]);
  expect((await fleet.send('/out/b', { where: "role = 'none'" })).skipped).toEqual(['/big']);
  await fleet.run((await fleet.add('/big/z4/z4/h4-last', { join: [fleet.host(LARGE[200])] })).start());
  expect((await outsider.agent.status()).hosts).toBe(fleet.running.length - 1);
  await fleet.until(async () => (await outsider.agent.status()).hosts === fleet.running.length, 36_000);
});
