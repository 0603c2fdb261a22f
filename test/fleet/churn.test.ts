import { expect, test } from 'vitest';
import { isWithin, zonesAbove } from '../../src/base/path.js';
import { seededRandom } from '../../src/sim/random.js';
import { grid, pathsOf, pick, seeds, startFleet } from '../support/fleets.js';
import { randomHosts } from '../support/random-sql.js';

test.each(seeds(25))(
  'after a minute of random faults all agents agree, and no send has lied, seed %i',
  async (seed) => {
    const paths = randomHosts(seededRandom(seed, 'hosts'), 14).map(({ path }) => path);
    const hosts = paths.map((path, at) => ({ path, attributes: { odd: at % 2 === 1 } }));
    const fleet = await startFleet(hosts, { seed, network: { delayMs: 5, jitterMs: 20, loss: 0.01 } });
    const heard = new Map();
    const receipts = [];
    const ignore = (work) => work.catch((error) => expect(error.code).toBe('closed'));
    const listen = ({ path, agent }) =>
      ignore(agent.subscribe([], { onMessage: ({ id }) => heard.set(id, [...(heard.get(id) ?? []), path]) }));
    const start = (host, options) => Promise.all([ignore(host.start(options)), listen(host)]);
    await fleet.run(Promise.all(fleet.hosts.map(listen)));

    const starts = [];
    const actions = [
      (host) => host.kill(),
      (host) => host.powerOff(),
      (host) => host.agent.close(),
      (host) => host.pause(fleet.random() * 12_000),
      (host) => host.stepWallClock((fleet.random() - 0.5) * 7_200_000),
      (host) => ignore(host.agent.set({ touched: fleet.now })),
      () => {
        const near = fleet.hosts.filter(() => fleet.random() < 0.4);
        fleet.network.partition(
          near,
          fleet.hosts.filter((host) => !near.includes(host)),
          { oneWay: fleet.random() < 0.3 },
        );
      },
      () => fleet.network.heal(),
      () => fleet.network.heal(),
    ];
    for (let step = 0; step < 40; step++) {
      const host = pick(fleet, fleet.hosts);
      if (host.running) pick(fleet, actions)(host);
      else starts.push(start(host, { newAddress: host !== fleet.hosts[0] && fleet.random() < 0.3 }));
      const sender = pick(fleet, fleet.running);
      if (sender) ignore(sender.agent.send('', { where: 'odd' }).then((receipt) => receipts.push(receipt)));
      await fleet.advance(fleet.random() * 3000);
    }
    fleet.network.heal();
    await fleet.advance(20_000);
    await fleet.run(
      Promise.all([...starts, ...fleet.hosts.filter((host) => !host.running).map((host) => start(host))]),
    );
    await fleet.advance(45_000);

    const odd = pathsOf(hosts.filter(({ attributes }) => attributes.odd));
    expect(receipts.length).toBeGreaterThan(10);
    for (const { id, hosts: named } of receipts) expect(heard.get(id) ?? []).toEqual(expect.arrayContaining(named));
    for (const got of heard.values()) expect(odd).toEqual(expect.arrayContaining(got));

    expect(fleet.running).toHaveLength(14);
    expect(await fleet.converged()).toBe(true);
    for (const path of paths) {
      expect(await fleet.send(path, { where: 'odd' })).toMatchObject({ hosts: odd, absent: [], complete: true });
      for (const zone of zonesAbove(path)) {
        const { attributes } = await fleet.agent(path).zone(zone);
        expect(attributes.nmembers).toBe(paths.filter((other) => zonesAbove(other).includes(zone)).length);
      }
    }
  },
);

test.each(seeds(25))(
  'while hosts crash, leave and return, none that has joined is missed in silence, seed %i',
  async (seed) => {
    const paths = randomHosts(seededRandom(seed, 'hosts'), 14).map(({ path }) => path);
    const fleet = await startFleet(paths, { seed, network: { delayMs: 5, jitterMs: 20 } });
    /** For each agent whose last barrier was complete, the value that it set. */
    const settled = new Map();
    const running = () => [...settled.keys()].filter((agent) => fleet.running.some((host) => host.agent === agent));
    const work = [];
    const attempt = (task) => work.push(task().catch((error) => error.code === 'closed' || Promise.reject(error)));
    const mark = async (agent, value) => {
      settled.delete(agent);
      if (!agent.joined.complete) return;
      changing.set(agent, value);
      if ((await agent.set({ value })).complete && changing.get(agent) === value) settled.set(agent, value);
    };
    const changing = new Map();
    await fleet.run(Promise.all(fleet.hosts.map(({ agent }, at) => mark(agent, -at))));

    const silentMisses = [];
    let checked = 0;
    const check = async (sender, target) => {
      const value = settled.get(target);
      const { hosts, unreachable, absent } = await sender.send('', { where: `value = ${value}` });
      if (settled.get(target) !== value || !running().includes(target)) return;
      checked++;
      if (![...hosts, ...unreachable, ...absent].some((named) => isWithin(target.path, named))) {
        silentMisses.push(`${sender.path} missed ${target.path} at ${fleet.now}`);
      }
    };
    for (let step = 1; step <= 120; step++) {
      const host = pick(fleet, fleet.hosts.slice(1));
      const choice = fleet.random();
      if (!host.running) attempt(() => host.start({ newAddress: choice < 0.3 }).then(() => mark(host.agent, step)));
      else if (choice < 0.1) host.kill();
      else if (choice < 0.13) host.powerOff();
      else if (choice < 0.2) settled.delete(host.agent) && attempt(() => host.agent.close());
      else attempt(() => mark(host.agent, step));
      for (const target of running().slice(-3)) attempt(() => check(pick(fleet, running()), target));
      await fleet.advance(fleet.random() ** 2 * 2000);
    }
    await fleet.advance(10_000);
    expect(checked).toBeGreaterThan(20);
    expect(silentMisses).toEqual([]);
  },
);

test('a host that has just died does not hold up one that joins beside it', async () => {
  const fleet = await startFleet(grid(3, 8));
  await fleet.advance(25_000);
  fleet.host('/z1/h5').kill();
  const host = await fleet.add('/z1/new');
  const startMs = fleet.now;
  await fleet.run(host.start());
  // Agents that ask each other about the dead one wait 300 ms for an answer that does not come.
  expect(fleet.now - startMs).toBeLessThan(150);
});
