import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { grid, listen, startFleet } from '../support/fleets.js';

const SENDER = '/z0/h0';
const example = (name) => readFileSync(new URL(`../../aggregations/examples/${name}.sql`, import.meta.url), 'utf8');

/** By path, how many copies the hosts of /z1 have passed on during `work`. */
async function forwardedDuring(fleet, work) {
  const counts = async () =>
    new Map(
      await Promise.all(
        fleet.within('/z1').map(async ({ path, agent }) => [path, (await agent.status()).counters.forwarded]),
      ),
    );
  const before = await counts();
  await work();
  return Object.fromEntries(
    [...(await counts())].map(([path, n]) => [path, n - before.get(path)]).filter(([, n]) => n > 0),
  );
}

test('the examples route through the least loaded and the most trusted, and fall back when those are gone', async () => {
  const fleet = await startFleet(
    grid(2, 9).map((path) => ({ path, attributes: path === '/z1/h7' ? { trust: 9 } : {} })),
  );
  fleet.host('/z1/h8').facts.load = 0;
  await fleet.advance(30_000);
  for (const name of ['least-loaded', 'most-trusted'])
    await fleet.run(fleet.agent(SENDER).install(name, example(name)));
  const through = (routers) => forwardedDuring(fleet, () => fleet.send(SENDER, { routers }));
  expect(await through('least-loaded')).toEqual({ '/z1/h8': 8 });
  expect(await through('most_trusted')).toEqual({ '/z1/h7': 8 });
  expect(await through(undefined)).toEqual({ '/z1/h0': 8 });
  fleet.host('/z1/h7').kill();
  expect(await fleet.send(SENDER, { routers: 'most_trusted' })).toMatchObject({
    delivered: 17,
    unreachable: ['/z1/h7'],
  });
});

test('a set that does not exist is refused, and one that names no host draws a warning', async () => {
  const fleet = await startFleet(grid(2, 2));
  await expect(fleet.send(SENDER, { routers: 'nope' })).rejects.toMatchObject({ code: 'not_found' });
  expect(await fleet.send(SENDER, { routers: 'members' })).toMatchObject({
    delivered: 4,
    warnings: [expect.stringContaining('names no host')],
  });
});

test("streams spread over a zone's routers, and each stays with one", async () => {
  const fleet = await startFleet(grid(2, 6));
  await listen(fleet, fleet.within('/z1'), 'feed.>');
  const publish = (topics) =>
    forwardedDuring(fleet, async () => {
      for (const topic of topics) {
        fleet.agent(SENDER).publish(topic, 'x');
        await fleet.run(fleet.agent(SENDER).flush());
      }
      await fleet.advance(500);
    });
  const spread = await publish(Array.from({ length: 60 }, (_, at) => `feed.${at}`));
  expect(Object.keys(spread)).toEqual((await fleet.run(fleet.agent(SENDER).zone('/z1'))).attributes.routers.toSorted());
  expect(Math.min(...Object.values(spread))).toBeGreaterThan((60 * 5) / 6);
  expect(Object.values(await publish(Array(20).fill('feed.one')))).toEqual([20 * 5]);
});

test('a router that keeps failing is tried last for longer each time, and is trusted again in the end', async () => {
  const fleet = await startFleet(grid(2, 4));
  const router = async () => Object.keys(await forwardedDuring(fleet, () => fleet.send(SENDER)))[0];
  const first = await router();
  const shunnedMs = [];
  for (let round = 0; round < 3; round++) {
    fleet.host(first).pause(1500);
    await fleet.send(SENDER);
    const startMs = fleet.now;
    await fleet.advance(1000);
    while ((await router()) !== first && fleet.now - startMs < 60_000) await fleet.advance(500);
    shunnedMs.push(fleet.now - startMs);
  }
  expect(shunnedMs.map((ms) => Math.round(ms / 3000))).toEqual([1, 2, 4]);
});
