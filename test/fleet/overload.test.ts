import { expect, test } from 'vitest';
import { grid, listen, seeds, startFleet, total } from '../support/fleets.js';

const dialsOf = (fleet) => fleet.hosts.reduce((sum, { traffic }) => sum + traffic.dials, 0);
const overloadedOf = (fleet) => total(fleet.hosts, ({ overloaded }) => Number(overloaded));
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
  expect(await overloadedOf(fleet)).toBeGreaterThan(0);
  await fleet.until(() => heard.length >= texts.length * fleet.hosts.length);

  expect(new Set(heard.map(({ path, text }) => path + text)).size).toBe(heard.length);
  expect(await routesOf(fleet)).toBe(0);
  expect(dialsOf(fleet) - dials).toBeLessThan(3 * fleet.hosts.length);
  await fleet.until(async () => (await overloadedOf(fleet)) === 0, 15_000);
});

test.each(seeds(3))('one whose relays are in use keeps its way to a host behind them, seed %i', async (seed) => {
  const fleet = await startFleet(grid(3, 4), { seed });
  const [hidden, gateway] = [fleet.host('/z2/h3'), fleet.host('/z2/h2')];
  fleet.network.partition(
    [hidden],
    fleet.hosts.filter((host) => host !== hidden && host !== gateway),
  );
  await fleet.until(async () => (await fleet.agent('/z0/h0').send('')).delivered === fleet.hosts.length);
  const heard = await listen(fleet, fleet.hosts, 't');
  await fleet.advance(40_000);
  expect(await routesOf(fleet)).toBeGreaterThan(0);
  const dials = dialsOf(fleet);

  for (let at = 0; at < 10; at++) {
    fleet.pick(fleet.hosts).agent.publish('t', `m${at}`);
    await starve(fleet, fleet.hosts, 3000, () => (fleet.random() < 0.3 ? 2000 : 200) * fleet.random());
  }
  expect(await overloadedOf(fleet)).toBeGreaterThan(0);
  await fleet.until(() => heard.length >= 10 * fleet.hosts.length);

  expect(new Set(heard.map(({ path, text }) => path + text)).size).toBe(heard.length);
  expect(dialsOf(fleet) - dials).toBeLessThan(10 * fleet.hosts.length);
  await fleet.until(async () => (await overloadedOf(fleet)) === 0, 30_000);
  expect(await fleet.send('/z0/h0')).toMatchObject({ complete: true, delivered: fleet.hosts.length });
});

/** A fleet of five in which /h0 has had late answers from `count` peers. */
async function afterLateAnswers(count: number) {
  const fleet = await startFleet(grid(5));
  for (const host of fleet.hosts.slice(1, 1 + count)) host.pause(1500);
  await fleet.send('/h0');
  return { fleet, isOverloaded: (await fleet.agent('/h0').status()).overloaded };
}

test('one slow peer is no overload', async () => {
  expect((await afterLateAnswers(1)).isOverloaded).toBe(false);
});

test('an overloaded agent still names the host that a change has missed', async () => {
  const { fleet, isOverloaded } = await afterLateAnswers(2);
  expect(isOverloaded).toBe(true);
  fleet.host('/h4').pause(60_000);
  expect(await fleet.run(fleet.agent('/h0').set({ a: 1 }))).toEqual({ complete: false, unreachable: ['/h4'] });
});

test('an overloaded agent still finds a way round a cut link', async () => {
  const { fleet } = await afterLateAnswers(2);
  fleet.network.partition([fleet.host('/h0')], [fleet.host('/h4')]);
  const sending = fleet.agent('/h0').send('', { timeout: 25_000 });
  const slow = starve(fleet, fleet.hosts.slice(1, 3), 20_000, () => 1500);
  const asking = keepAsking(fleet, ['/h1', '/h2'], 20_000);
  expect(await fleet.run(sending)).toMatchObject({ complete: true, delivered: 5 });
  expect((await fleet.agent('/h0').status()).overloaded).toBe(true);
  await Promise.all([slow, asking]);
});

async function keepAsking(fleet, to: string[], durationMs: number): Promise<void> {
  for (const endMs = fleet.now + durationMs; fleet.now < endMs; ) await fleet.send('/h0', { to });
}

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
