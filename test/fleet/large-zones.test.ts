import { expect, test, vi } from 'vitest';
import { Waves } from '../../src/directory/wave.js';
import { grid, listen, pathsOf, startFleet } from '../support/fleets.js';

const LARGE = grid(8, 7, 6).map((path, at) => `/big${path.replace(/h\d/, `host${at}`)}`);

test('churn in a large zone seldom reaches those outside it, who yet miss no host and count right in the end', async () => {
  const fleet = await startFleet(['/out/a', '/out/b', '/out/c', ...LARGE]);
  const outsider = fleet.host('/out/b');
  const counted = async () => (await outsider.agent.status()).hosts;
  const join = async (name) => {
    const host = await fleet.add(`/big/z4/z4/${name}`, { join: [fleet.host(LARGE[200])] });
    await fleet.run(host.start());
    return host;
  };
  expect(await fleet.converged()).toBe(true);
  await fleet.advance(12_000);
  expect(fleet.host('/out/a').machine.program.sockets.size).toBeLessThan(20);

  // The first push misses this host, which must not make every later change push again.
  fleet.host('/out/c').pause(60_000);
  const spread = vi.spyOn(Waves.prototype, 'spread');
  for (let at = 0; at < 6; at++) {
    fleet.host(LARGE[263 + 12 * at]).kill();
    const host = await join(`host99${at}`);
    const heard = await listen(fleet, [host]);
    const receipt = await fleet.send('/out/b', { where: `uptime < 9 AND name = 'host99${at}'`, zone: '/big' });
    expect([receipt.hosts, pathsOf(heard)]).toEqual([[host.path], [host.path]]);
    await fleet.advance(1500);
  }
  // Two counts of the large zone, and the failure of the paused host.
  expect(spread.mock.calls.filter(([depth]) => depth === 0)).toHaveLength(3);
  spread.mockRestore();
  fleet.host('/out/c').kill();

  // What a predicate or an installed query can see is not held back.
  await fleet.run(fleet.agent(LARGE[0]).set({ role: 'rare' }));
  expect((await fleet.send('/out/b', { where: "role = 'rare'" })).hosts).toEqual([LARGE[0]]);
  expect((await fleet.send('/out/b', { where: "role = 'none'" })).skipped).toContain('/big');

  // A count is behind for half a minute at most, and never by a hundredth.
  for (const name of ['a', 'b', 'c']) await join(`host-${name}`);
  expect(await counted()).toBe(fleet.running.length - 3);
  await join('host-d');
  expect(await counted()).toBe(fleet.running.length);
  await join('host-e');
  expect(await counted()).toBe(fleet.running.length - 1);
  await fleet.until(async () => (await counted()) === fleet.running.length, 36_000);

  // Hosts that join from outside are not all sent to the zone's first router.
  const guides = new Set();
  for (const part of [1, 2, 3, 5, 6, 7]) {
    const host = await fleet.add(`/big/z${part}/z0/late`, { join: [outsider] });
    const asked = [];
    fleet.network.tap = ({ from, to }, bytes) => from === host.machine && bytes.includes('refer') && asked.push(to);
    await fleet.run(host.start());
    guides.add(asked[1]);
  }
  expect(guides.size).toBeGreaterThan(3);
});
