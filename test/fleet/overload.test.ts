import { expect, test } from 'vitest';
import { grid, listen, seeds, startFleet, total } from '../support/fleets.js';

const dialsOf = (fleet) => fleet.hosts.reduce((sum, { traffic }) => sum + traffic.dials, 0);
const routesOf = (fleet) => total(fleet.hosts, ({ relay }) => relay.routes);

/** Every host runs for a millisecond, and then waits for a core again. */
async function starve(fleet, hosts, durationMs: number, waitMs: () => number): Promise<void> {
  const endMs = fleet.now + durationMs;
  const takeTurns = async (host) => {
    while (fleet.now < endMs) {
      const pauseMs = waitMs();
      host.pause(pauseMs);
      await fleet.advance(pauseMs + 1);
    }
  };
  await Promise.all(hosts.map(takeTurns));
}

test.each(seeds(3))('a fleet that is short of CPU does not make more work for itself, seed %i', async (seed) => {
  const fleet = await startFleet(grid(3, 3, 3), { seed });
  const heard = await listen(fleet, fleet.hosts, 't');
  await fleet.advance(40_000);
  const dials = dialsOf(fleet);

  const texts = Array.from({ length: 10 }, (_, at) => `m${at}`);
  for (const text of texts) {
    fleet.pick(fleet.hosts).agent.publish('t', text);
    await starve(fleet, fleet.hosts, 3000, () => (fleet.random() < 0.3 ? 2000 : 200) * fleet.random());
  }
  await fleet.until(() => heard.length >= texts.length * fleet.hosts.length);

  expect(new Set(heard.map(({ path, text }) => path + text)).size).toBe(heard.length);
  expect(await routesOf(fleet)).toBe(0);
  expect(dialsOf(fleet) - dials).toBeLessThan(3 * fleet.hosts.length);
});

test('an agent that is too late to see its call taken does not wake the relays', async () => {
  const fleet = await startFleet(grid(2, 4));
  const [caller, callee] = fleet.hosts
    .flatMap((from) => fleet.hosts.map((to) => [from, to]))
    .find(([a, b]) => a !== b && fleet.network.traffic(a, b).bytes === 0);
  fleet.network.shape(caller, callee, { delayMs: 100 });

  const route = caller.agent.route(callee.path);
  await fleet.until(() => fleet.network.traffic(caller, callee).dials > 0);
  caller.pause(450);
  expect((await fleet.run(route)).hops).toHaveLength(1);
  expect(await routesOf(fleet)).toBe(0);
});
