import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { isWithin } from '../../src/base/path.js';
import { Waves } from '../../src/directory/wave.js';
import { countsSeen, grid, listen, pathsOf, seeds, startFleet, total } from '../support/fleets.js';

const HOUR_MS = 3_600_000;
const allBut = (fleet, host) => fleet.hosts.filter((other) => other !== host);
const routersOf = async (fleet, zone) => (await fleet.run(fleet.hosts[0].agent.zone(zone))).attributes.routers;

describe.each(['kill', 'powerOff'])('after %s', (how) => {
  test('whoever has logged a failure logs the return, once', async () => {
    const fleet = await startFleet(grid(2, 3));
    const victim = fleet.host('/z1/h1');
    victim[how]();
    await fleet.heal();
    await fleet.run(victim.start({ newAddress: true }));
    await fleet.advance(20_000);
    const told = fleet.hosts.flatMap(({ path, logs }) =>
      logs.filter(({ message }) => message.startsWith(victim.path)).map(({ message }) => `${path}: ${message}`),
    );
    expect(told).toEqual(['/z1/h0: /z1/h1 has failed', '/z1/h0: /z1/h1 answers again']);
  });

  test('a host is unreachable until it is declared failed, then absent until it is forgotten', async () => {
    const fleet = await startFleet(grid(2, 2, 3).map((path) => ({ path, attributes: { id: path } })));
    const [admin, victim] = ['/z0/z0/h0', '/z1/z1/h2'];
    await fleet.run(fleet.agent(victim).subscribe('alerts.>'));
    fleet.host(victim)[how]();
    expect(await fleet.send(admin)).toMatchObject({
      delivered: 11,
      unreachable: [victim],
      absent: [],
      complete: false,
    });
    await fleet.heal(8000);

    for (const options of [{}, { where: `id = '${victim}'` }, { topic: 'alerts.disk' }]) {
      expect(await fleet.send(admin, options)).toMatchObject({ unreachable: [], absent: [victim], complete: true });
    }
    expect((await fleet.send(admin, { where: "name = 'h0'" })).absent).toEqual([]);
    const listed = await fleet.run(fleet.agent(admin).hosts({ all: true }));
    expect(pathsOf(listed.filter(({ state }) => state === 'failed'))).toEqual([victim]);

    await expect(fleet.run(fleet.agent(admin).forget('/z1/z1/h1'))).rejects.toThrow(/is alive/);
    expect((await fleet.run(fleet.agent(admin).forget(victim))).complete).toBe(true);
    expect(await fleet.send(admin, { where: `id = '${victim}'` })).toMatchObject({
      absent: [],
      skipped: expect.arrayContaining(['/z1']),
    });
  });

  test('the next router takes over at once, and nobody gets the message twice', async () => {
    const fleet = await startFleet(grid(2, 5));
    const heard = await listen(fleet, fleet.hosts);
    const [router] = await routersOf(fleet, '/z1');
    fleet.host(router)[how]();
    expect(await fleet.send('/z0/h1')).toMatchObject({ delivered: 9, unreachable: [router] });
    expect(pathsOf(heard)).toEqual(pathsOf(fleet.running));
  });

  test.each(seeds(8))(
    'of every router and contact of a zone, it heals, and no send misses a host in silence, seed %i',
    async (seed) => {
      const fleet = await startFleet(seed % 2 ? grid(2, 3, 4) : grid(3, 9), {
        seed,
        network: { delayMs: 3, jitterMs: 10 },
      });
      const { attributes } = await fleet.run(fleet.hosts[0].agent.zone('/z1'));
      // With them go the other hosts that a sender would fall back on.
      const victims = [
        ...attributes.routers,
        ...attributes.contacts,
        ...(seed > 4 ? pathsOf(fleet.within('/z1')).slice(0, 6) : []),
      ];
      const heard = await listen(fleet, fleet.hosts);
      for (const path of victims) fleet.host(path)[how]();

      const receipts = [];
      const endMs = fleet.now + 40_000;
      while (fleet.now < endMs) {
        const text = `${receipts.length}`;
        receipts.push(fleet.hosts[1].agent.send(text).then((receipt) => ({ text, ...receipt })));
        await fleet.advance(500);
      }
      const settled = await fleet.run(Promise.all(receipts));
      for (const { text, hosts, unreachable } of settled) {
        const got = pathsOf(heard.filter((message) => message.text === text));
        expect(got).toEqual([...new Set(got)]);
        expect(got).toEqual(expect.arrayContaining(hosts));
        const missed = pathsOf(fleet.running).filter((path) => !hosts.includes(path));
        expect(missed.filter((path) => !unreachable.some((zone) => isWithin(path, zone)))).toEqual([]);
      }
      expect(settled.at(-1)).toMatchObject({ hosts: pathsOf(fleet.running), complete: true });
      expect(await fleet.converged()).toBe(true);
    },
  );

  test('a zone that fails as a whole is named, and counts again when its hosts return', async () => {
    const fleet = await startFleet(grid(2, 7).map((path) => ({ path, attributes: { side: path[2] } })));
    await fleet.advance(1000);
    for (const host of fleet.within('/z1')) host[how]();
    expect((await fleet.send('/z0/h0')).unreachable).toEqual(['/z1']);
    await fleet.heal(20_000);
    expect(await fleet.send('/z0/h0')).toMatchObject({ absent: ['/z1'], complete: true });
    expect((await fleet.send('/z0/h0', { where: "side = '0'" })).absent).toEqual([]);

    await fleet.run(fleet.host('/z1/h4').start());
    await fleet.heal(20_000);
    await fleet.advance(10_000);
    expect((await fleet.send('/z0/h0')).absent).toEqual(pathsOf(fleet.within('/z1').filter((host) => !host.running)));
    await fleet.startAll();
    await fleet.heal(5000);
    expect(await fleet.send('/z0/h0')).toMatchObject({ delivered: 14, absent: [], complete: true });
  });
});

test('a failed host is remembered for a day, and no longer', async () => {
  const fleet = await startFleet(['/a/x', '/a/y']);
  fleet.host('/a/y').kill();
  await fleet.advance(24 * HOUR_MS);
  expect((await fleet.send('/a/x')).absent).toEqual(['/a/y']);
  await fleet.advance(HOUR_MS / 4);
  expect((await fleet.send('/a/x')).absent).toEqual([]);
});

test('a router that dies after forwarding loses no host from the receipt', async () => {
  const fleet = await startFleet(grid(2, 4), { network: { delayMs: 10, jitterMs: 0 } });
  const heard = await listen(fleet, fleet.hosts);
  await fleet.send('/z0/h1');
  heard.length = 0;
  const router = fleet.host((await routersOf(fleet, '/z1'))[0]);
  const sending = fleet.agent('/z0/h1').send('again');
  await fleet.until(() => heard.length === 8);
  router.kill();
  expect(await fleet.run(sending)).toMatchObject({ delivered: 7, unreachable: [router.path] });
  expect(pathsOf(heard)).toEqual(pathsOf(fleet.hosts));
});

describe('a slow agent', () => {
  test.each(seeds(6))('that pauses for 3 s evicts nobody, seed %i', async (seed) => {
    const fleet = await startFleet(grid(2, 2, 2), { seed });
    for (const host of fleet.hosts) {
      await fleet.advance(fleet.random() * 1000);
      host.pause(3000);
      expect(await countsSeen(fleet, fleet.hosts, 7000)).toEqual([8]);
    }
  });

  test.each(seeds(6))('is not evicted on the word of one that has just been cut off, seed %i', async (seed) => {
    for (const cutMs of [3500, 4000, 4500, 8000]) {
      const fleet = await startFleet(grid(5), { seed: seed + 1 });
      await fleet.advance(fleet.random() * 3000);
      const slow = fleet.pick(fleet.hosts);
      const accuser = fleet.pick(allBut(fleet, slow));
      const bystanders = allBut(fleet, slow).filter((host) => host !== accuser);
      fleet.network.partition([accuser], allBut(fleet, accuser));
      await fleet.advance(cutMs);
      fleet.network.heal();
      slow.pause(3000);
      for (const endMs = fleet.now + 8000; fleet.now < endMs; await fleet.advance(50)) {
        for (const { agent } of bystanders) {
          expect(pathsOf((await fleet.run(agent.zone('/'))).children)).toContain(slow.path);
        }
      }
    }
  });

  test.each(seeds(6))(
    'that is starved for a minute gets no healthy peer declared failed, and returns, seed %i',
    async (seed) => {
      const fleet = await startFleet(grid(3, 3), { seed });
      const starved = fleet.hosts[seed % 9];
      const healthy = allBut(fleet, starved);
      for (const endMs = fleet.now + 60_000; fleet.now < endMs; ) {
        const pauseMs = 500 + fleet.random() * 3000 * seed;
        starved.pause(pauseMs);
        await fleet.advance(pauseMs + fleet.random() * 3);
      }
      await fleet.heal(10_000);
      const accused = fleet.hosts
        .flatMap(({ logs }) => logs)
        .flatMap(({ message }) => message.match(/^(\S+) has failed/)?.[1] ?? []);
      expect(accused.filter((path) => healthy.some((host) => isWithin(host.path, path)))).toEqual([]);
    },
  );

  test('that sits on a row for a minute does not make its uptime wrong', async () => {
    const fleet = await startFleet(grid(2, 2));
    await fleet.send('/z0/h1');
    fleet.host('/z0/h1').pause(60_000);
    await fleet.run(fleet.agent('/z1/h1').set({ changed: true }));
    await fleet.advance(60_000);
    await fleet.heal();
    expect((await fleet.send('/z0/h1', { where: 'uptime > 55' })).delivered).toBe(4);
  });

  test('behind a thin link that a large message fills is not taken for dead', async () => {
    const fleet = await startFleet(grid(3), { network: { bytesPerSecond: 50_000 } });
    const sending = fleet.agent('/h0').send(Buffer.alloc(2 ** 20), { timeout: 60_000 });
    expect(await countsSeen(fleet, fleet.hosts, 30_000)).toEqual([3]);
    expect((await fleet.run(sending)).delivered).toBe(3);
  });
});

test.each([2, -2])(
  'membership and delivery go on when a wall clock steps by %i hours, also across a restart',
  async (hours) => {
    const fleet = await startFleet(grid(2, 2));
    const host = fleet.host('/z1/h0');
    await fleet.send(host.path);
    host.stepWallClock(hours * HOUR_MS);
    expect(await countsSeen(fleet, fleet.hosts, 30_000)).toEqual([4]);
    expect((await fleet.send(host.path, { where: 'uptime < 180' })).delivered).toBe(4);
    host.kill();
    await fleet.run(host.start({ freshDisk: true, attributes: { back: true } }));
    expect((await fleet.send(host.path)).delivered).toBe(4);
    expect((await fleet.send('/z0/h0', { where: 'back' })).hosts).toEqual([host.path]);
  },
);

describe('a partition of ten minutes', () => {
  const sides = {
    'between zones': ({ path }) => path.startsWith('/z0/'),
    'through every zone': ({ path }) => /h[02]$/.test(path),
    'around the first host': ({ path }) => path === '/z0/z0/h0',
  };
  test.each(Object.keys(sides))('%s leaves two working fleets, which become one again', async (name) => {
    const fleet = await startFleet(grid(2, 2, 4));
    const [near, far] = [fleet.hosts.filter(sides[name]), fleet.hosts.filter((host) => !sides[name](host))];
    fleet.network.partition(near, far);
    await fleet.advance(600_000);
    for (const side of [near, far]) {
      expect(await fleet.send(side[0].path)).toMatchObject({ hosts: pathsOf(side), complete: true });
    }
    await fleet.run(far.at(-1).agent.set({ changed: true }));

    fleet.network.heal();
    // What each side concluded of the other must not evict anyone on that other side.
    expect((await countsSeen(fleet, far, 30_000))[0]).toBe(far.length);
    expect(await fleet.converged()).toBe(true);
    for (const { path } of fleet.hosts) {
      expect(await fleet.send(path)).toMatchObject({ delivered: 16, complete: true, absent: [] });
    }
    expect((await fleet.send(near[0].path, { where: 'changed' })).hosts).toEqual([far.at(-1).path]);
  });
});

test('two hosts that cannot reach each other are both vouched for by the rest', async () => {
  const fleet = await startFleet(grid(5));
  fleet.network.partition([fleet.host('/h1')], [fleet.host('/h2')]);
  expect(await countsSeen(fleet, fleet.hosts, 60_000)).toEqual([5]);
});

test.each([0, 300, 1500])(
  'a router that has restarted %i ms ago, and knows nobody yet, leaves its zone to the next',
  async (sinceMs) => {
    const fleet = await startFleet([...grid(2, 4), '/off']);
    const router = fleet.host((await routersOf(fleet, '/z1'))[0]);
    await fleet.run(fleet.agent('/off').close());
    fleet.host('/off').powerOff();
    const heard = await listen(
      fleet,
      allBut(fleet, router).filter((host) => host.running),
      't',
    );
    router.powerOff();
    router.start({ freshDisk: true, join: [fleet.host('/off')] });
    await fleet.advance(sinceMs);
    const receipt = await fleet.send('/z0/h1', { topic: 't' });
    expect(receipt.hosts).toEqual(pathsOf(heard));
    expect(receipt.delivered).toBe(7);
  },
);

test('an agent that wakes from a long pause catches up before it sends', async () => {
  const fleet = await startFleet(grid(2, 2));
  const sleeper = fleet.host('/z0/h1');
  const woken = new Promise((resolve) =>
    sleeper.world.clock.after(1, () => resolve(sleeper.agent.send('', { where: 'fresh' }))),
  );
  sleeper.pause(30_000);
  await fleet.advance(15_000);
  expect((await fleet.run(fleet.agent('/z1/h1').set({ fresh: true }))).complete).toBe(true);
  expect((await fleet.run(woken)).hosts).toEqual(['/z1/h1']);
});

test('after a zone has been down, a host that stays down is absent by what it set last', async () => {
  const fleet = await startFleet(grid(2, 2));
  await fleet.advance(5000);
  await fleet.run(fleet.agent('/z1/h1').set({ canary: true }));
  await fleet.advance(1000);
  for (const host of fleet.within('/z1')) host.kill();
  await fleet.heal();
  await fleet.run(fleet.host('/z1/h0').start());
  await fleet.advance(10_000);
  expect((await fleet.send('/z0/h0', { where: 'canary' })).absent).toEqual(['/z1/h1']);
  expect((await fleet.send('/z0/h0', { where: 'load > 100' })).absent).toEqual([]);
});

test.each(seeds(10))(
  'a zone that has been down is no longer absent once its hosts are back elsewhere, seed %i',
  async (seed) => {
    const fleet = await startFleet(grid(2, 2, 2), { seed });
    await fleet.advance(5000);
    for (const host of fleet.within('/z1')) host.powerOff();
    await fleet.heal();
    for (const host of fleet.within('/z1').sort(() => fleet.random() - 0.5)) {
      await fleet.run(host.start({ newAddress: true }));
      await fleet.advance(fleet.random() * 10_000);
    }
    await fleet.advance(15_000);
    for (const { path } of fleet.hosts)
      expect(await fleet.send(path)).toMatchObject({ delivered: 8, absent: [], complete: true });
  },
);

/** /a/x signs for /a and dies. /a/y, which that row names, is rebuilt and never hears of it. */
async function withRebuiltSurvivor() {
  const fleet = await startFleet(['/r', '/s', '/a/x']);
  const survivor = await fleet.add('/a/y');
  await fleet.run(survivor.start());
  await fleet.advance(2000);
  for (const host of fleet.within('/a')) host.kill();
  await fleet.run(survivor.start({ freshDisk: true }));
  await fleet.advance(20_000);
  return fleet;
}

test('a dead part of a zone is declared failed, though a host that it names is back and knows nothing of it', async () => {
  const fleet = await withRebuiltSurvivor();
  for (const { path } of fleet.running) {
    expect(await fleet.send(path)).toMatchObject({ delivered: 3, absent: ['/a'], complete: true });
  }
});

test('a failed part of a zone that names a live host does not keep the fleet busy', async () => {
  const fleet = await withRebuiltSurvivor();
  const spread = vi.spyOn(Waves.prototype, 'spread');
  onTestFinished(() => spread.mockRestore());
  await fleet.advance(60_000);
  expect(spread).not.toHaveBeenCalled();
});

test('a send that runs out of time puts no more copies on the links than one that does not', async () => {
  const fleet = await startFleet(grid(3, 3, 3), { network: { delayMs: 40 } });
  await fleet.advance(10_000);
  expect((await fleet.send('/z0/z0/h1', { timeout: 150 })).complete).toBe(false);
  await fleet.advance(3000);
  expect(await total(fleet.hosts, ({ counters }) => counters.received)).toBeLessThanOrEqual(26);
});

test('a publisher with no folder is still heard after many restarts and a clock set back', async () => {
  const fleet = await startFleet(grid(2));
  const heard = await listen(fleet, [fleet.host('/h0')], 't');
  const publisher = fleet.host('/h1');
  for (let run = 0; run < 8; run++) {
    publisher.kill();
    if (run === 7) publisher.stepWallClock(-2 * HOUR_MS);
    await fleet.run(publisher.start({ freshDisk: true }));
    publisher.agent.publish('t', `${run}`);
    await fleet.until(() => heard.length > run);
  }
  expect(heard.map(({ text }) => text).join('')).toBe('01234567');
});

test("a zone's table names its failed children, until they are back", async () => {
  const fleet = await startFleet(grid(3, 2));
  const failedIn = async (zone) => (await fleet.run(fleet.agent('/z0/h0').zone(zone))).failed;
  const victims = ['/z1/h1', '/z2/h0', '/z2/h1'].map(fleet.host);
  for (const victim of victims) victim.kill();
  await fleet.until(() => fleet.converged());
  expect([await failedIn('/'), await failedIn('/z0'), await failedIn('/z1')]).toEqual([['/z2'], [], ['/z1/h1']]);
  await fleet.run(Promise.all(victims.map((victim) => victim.start())));
  expect([await failedIn('/'), await failedIn('/z1'), await failedIn('/z2')]).toEqual([[], [], []]);
});
