import { describe, expect, test } from 'vitest';
import { buildFleet, grid, listen, pathsOf, seeds, startFleet } from '../support/fleets.js';

describe('a host that comes back', () => {
  const ways = [{ newAddress: true }, { newAddress: true, freshDisk: true }, { newCertificate: true, freshDisk: true }];
  const cases = ways.flatMap((way) =>
    [0, 30_000].flatMap((awayMs) => ['/z1/z0/h0', '/z1/z1/h1'].map((path) => ({ way, awayMs, path }))),
  );
  test.each(cases)(
    'as $way after $awayMs ms at $path is a member again, counted once',
    async ({ way, awayMs, path }) => {
      const fleet = await startFleet(grid(2, 2, 2));
      fleet.host(path).powerOff();
      await fleet.advance(awayMs);
      await fleet.run(fleet.host(path).start(way));
      expect((await fleet.send('/z0/z0/h1')).hosts).toEqual(pathsOf(fleet.hosts));
      await fleet.heal(5000);
      await fleet.advance(10_000);
      expect(await fleet.send('/z0/z0/h1')).toMatchObject({ delivered: 8, complete: true, absent: [] });
      expect(await fleet.run(fleet.agent('/z0/z0/h1').hosts({ all: true }))).toHaveLength(8);
    },
  );

  test('finds the fleet from its folder alone, and has what was set', async () => {
    const fleet = await startFleet([
      ...grid(2, 2),
      { path: '/z1/x', attributes: { role: 'web', rack: 1, gone: true } },
    ]);
    const host = fleet.host('/z1/x');
    await fleet.run(host.agent.set({ role: 'db', rack: 2 }));
    await fleet.run(host.agent.unset('gone'));
    host.kill();
    await fleet.run(host.start({ join: [], newAddress: true, attributes: { role: 'web', rack: 3, gone: true } }));
    // Only the start-up value that has been edited overrides the later `set`.
    expect((await fleet.send('/z0/h0', { where: "role = 'db' AND rack = 3 AND gone IS NULL" })).hosts).toEqual([
      host.path,
    ]);
  });
});

describe('the fleet becomes one with no operator', () => {
  test.each(seeds(6))('when every agent restarts at once, with no join address, seed %i', async (seed) => {
    const fleet = await startFleet(grid(2, 2, 3), { seed });
    await fleet.advance(2000);
    if (seed % 2) for (const host of fleet.hosts) host.kill();
    else await fleet.run(Promise.all(fleet.hosts.map(({ agent }) => agent.close())));
    await fleet.advance(seed > 4 ? 48 * 3_600_000 : 1000);
    await fleet.run(Promise.all(fleet.hosts.map((host) => host.start({ join: [] }))));
    await fleet.heal(20_000);
    await fleet.advance(5000);
    expect(await fleet.send('/z1/z1/h2')).toMatchObject({ delivered: 12, complete: true, absent: [] });
  });

  test.each(seeds(4))('when the join address comes up last, seed %i', async (seed) => {
    const fleet = await buildFleet(grid(2, 2, 3), { seed });
    const [entrance, ...others] = fleet.hosts;
    await fleet.run(Promise.all(others.map((host) => host.start())));
    expect(others[0].agent.joined).toEqual({ complete: false, unreachable: [entrance.address] });
    expect(await fleet.send(others[0].path)).toMatchObject({ delivered: 1, complete: false, unreachable: ['/'] });
    expect((await others[0].agent.status()).stranded).toBe(true);
    await fleet.advance(120_000);
    await fleet.run(entrance.start());
    await fleet.heal(12_000);
    expect(await fleet.send('/z1/z1/h2')).toMatchObject({ delivered: 12, complete: true });
  });

  test('and until it does, no batch of an ask is started', async () => {
    const fleet = await buildFleet(grid(1, 1, 2), { seed: 1 });
    const [, stranded] = fleet.hosts;
    await fleet.run(stranded.start());
    let runs = 0;
    await fleet.run(stranded.agent.handle('job', () => `${++runs}`));
    const answers = await fleet.run(stranded.agent.ask('job', '', { batch: 1 }));
    expect([runs, answers.unreachable, answers.not_asked]).toEqual([0, ['/'], [stranded.path]]);
  });

  test.each(seeds(20))('when every host has the same join addresses, its own among them, seed %i', async (seed) => {
    const fleet = await buildFleet(grid(3, 2, 2), { seed, network: { delayMs: 2, jitterMs: 20 } });
    const join = [fleet.hosts[0], fleet.hosts[1 + (seed % 5)], fleet.hosts[8]];
    await fleet.run(Promise.all(fleet.hosts.map((host) => host.start({ join }))));
    for (const { path } of fleet.hosts) expect((await fleet.send(path)).hosts).toEqual(pathsOf(fleet.hosts));
    await fleet.heal(3000);
  });

  test('when one host joins two fleets that have the same zones', async () => {
    const fleet = await buildFleet(['/a/1', '/b/1', '/a/2', '/b/2', '/c/bridge']);
    const [a1, b1, a2, b2, bridge] = fleet.hosts;
    for (const [host, join] of [
      [a1, []],
      [b1, [a1]],
      [a2, []],
      [b2, [a2]],
      [bridge, [a1, b2]],
    ])
      await fleet.run(host.start({ join }));
    for (const { path } of fleet.hosts) expect((await fleet.send(path)).hosts).toEqual(pathsOf(fleet.hosts));
    await fleet.heal(5000);
  });
});

describe('two agents that claim one path', () => {
  async function withTwin(options) {
    const fleet = await startFleet(grid(2, 2));
    await fleet.advance(5000);
    const first = fleet.host('/z1/h0');
    return { fleet, first, twin: await fleet.add(first.path, options(first)) };
  }
  const namingBoth = (a, b) => new RegExp(`${a.address} stays.*${b.address} stops`);

  test('with one certificate: the second is refused, and the first never notices', async () => {
    const { fleet, first, twin } = await withTwin(({ identity }) => ({ identity }));
    await expect(fleet.run(twin.start())).rejects.toThrow(namingBoth(first, twin));
    expect(await fleet.send('/z0/h0')).toMatchObject({ delivered: 4, complete: true });
  });

  test('with two: the later certificate wins', async () => {
    const { fleet, first, twin } = await withTwin(() => ({}));
    await fleet.run(twin.start());
    expect((await fleet.run(first.agent.closed)).message).toMatch(namingBoth(twin, first));
    await fleet.heal(5000);
    await expect(fleet.run(first.start())).rejects.toMatchObject({ code: 'conflict' });
  });

  test('and meet only later: the one that came first stays', async () => {
    const { fleet, first, twin } = await withTwin(({ identity }) => ({ identity }));
    first.pause(20_000);
    await fleet.run(twin.start());
    expect((await fleet.run(twin.agent.closed)).message).toMatch(namingBoth(first, twin));
    await fleet.advance(10_000);
    expect(first.running).toBe(true);
    expect(await fleet.send('/z0/h0')).toMatchObject({ delivered: 4, complete: true, absent: [] });
  });
});

test.each(['/z1', '/z1/h0/below'])('%s cannot join, since no path is both a host and a zone', async (path) => {
  const fleet = await startFleet(grid(2, 2));
  await expect(fleet.run((await fleet.add(path)).start())).rejects.toThrow(/both a host and a zone/);
  expect((await fleet.send('/z0/h0')).delivered).toBe(4);
});

describe('a host gives way to a zone of its path', () => {
  async function expectZoneStays(fleet) {
    const stopped = await fleet.run(fleet.agent('/a').closed, 20_000);
    expect(stopped).toMatchObject({ code: 'conflict', message: expect.stringContaining('both a host and a zone') });
    await fleet.heal(10_000);
    for (const { path } of fleet.running) expect((await fleet.send(path)).hosts).toEqual(['/a/x', '/b']);
  }

  test('that has started at the same moment', async () => {
    const fleet = await buildFleet(['/b', '/a', '/a/x']);
    await fleet.run(Promise.allSettled(fleet.hosts.map((host) => host.start())));
    await expectZoneStays(fleet);
  });

  test('that has come while it counted as failed', async () => {
    const fleet = await startFleet(['/b', '/a']);
    fleet.host('/a').pause(15_000);
    await fleet.advance(10_000);
    await fleet.run((await fleet.add('/a/x')).start());
    await expectZoneStays(fleet);
  });

  test('but not to one that has died unnoticed', async () => {
    const fleet = await startFleet(['/b', '/a/x']);
    const host = await fleet.add('/a');
    fleet.network.partition([host], fleet.hosts.slice(0, 2));
    await fleet.run(host.start());
    fleet.host('/b').pause(12_000);
    fleet.host('/a/x').powerOff();
    fleet.network.heal();
    await fleet.advance(30_000);
    expect((await fleet.send('/b')).hosts).toEqual(['/a', '/b']);
  });
});

test('a host is found at the path of a zone that has failed', async () => {
  const fleet = await startFleet(['/b', '/a/x']);
  fleet.host('/a/x').kill();
  await fleet.heal();
  await fleet.run((await fleet.add('/a')).start());
  await expect(fleet.run(fleet.agent('/b').route('/a'))).resolves.toBeDefined();
  await expect(fleet.run(fleet.agent('/b').zone('/a'))).rejects.toThrow('has failed as a whole');
});

describe('leaving', () => {
  test.each(seeds(6))('one by one is known at once, and leaves nobody absent, seed %i', async (seed) => {
    const fleet = await startFleet([...grid(2, 2, 2), '/solo'], { seed });
    while (fleet.running.length > 1) {
      const leaver = fleet.running[seed === 1 ? 0 : Math.floor(fleet.random() * fleet.running.length)];
      expect((await fleet.run(leaver.agent.leave())).complete).toBe(true);
      expect(await fleet.converged()).toBe(true);
      expect(await fleet.send(fleet.running[0].path)).toMatchObject({
        hosts: pathsOf(fleet.running),
        absent: [],
        complete: true,
      });
    }
  });

  test.each(seeds(20))('all of a zone at once leaves nobody absent, seed %i', async (seed) => {
    const fleet = await startFleet(grid(2, 2, 3), { seed, network: { delayMs: 1, jitterMs: 10 } });
    await fleet.run(Promise.all(fleet.within(`/z${seed % 2}`).map(({ agent }) => agent.close())));
    expect(await fleet.send(fleet.running[1].path)).toMatchObject({ delivered: 6, absent: [], complete: true });
  });

  describe('last of a zone, while another of its hosts is down', () => {
    const [FIRST, LAST, THIRD] = ['/a/x/h1', '/a/x/h2', '/a/x/h3'];
    const leave = (fleet, path) => fleet.run(fleet.agent(path).close());
    async function restart(fleet, path, options = {}) {
      await fleet.run(fleet.host(path).start(options));
      await fleet.advance(10_000);
      return fleet.send('/b/h0');
    }

    test.each([[[]], [[THIRD]], [['/a/y/h0']]])(
      'is not undone by the folder of that one, beside %j',
      async (others) => {
        const fleet = await startFleet(['/b/h0', FIRST, LAST, ...others]);
        for (const { path } of fleet.within('/a/x')) await leave(fleet, path);
        expect(await restart(fleet, FIRST)).toMatchObject({ absent: [], complete: true });
        expect(fleet.agent(FIRST).joined.complete).toBe(true);
      },
    );

    test('hides no host that has failed', async () => {
      const fleet = await startFleet(['/b/h0', FIRST, LAST, THIRD]);
      await leave(fleet, FIRST);
      fleet.host(THIRD).kill();
      await fleet.heal();
      await leave(fleet, LAST);
      expect((await restart(fleet, FIRST)).absent).toContain(THIRD);
    });

    test('hides none that the last has lost with its folder', async () => {
      const fleet = await startFleet(['/b/h0', FIRST, LAST, THIRD]);
      await leave(fleet, FIRST);
      for (const path of [LAST, THIRD]) fleet.host(path).kill();
      await restart(fleet, LAST, { freshDisk: true });
      await leave(fleet, LAST);
      expect((await restart(fleet, FIRST)).absent).toContain(THIRD);
    });

    test('hides none in a part of the zone that it is not in', async () => {
      const fleet = await startFleet(['/b/h0', '/a/y/h0', FIRST, LAST, THIRD]);
      await leave(fleet, FIRST);
      for (const path of [LAST, THIRD]) fleet.host(path).kill();
      await restart(fleet, LAST, { freshDisk: true });
      for (const path of [LAST, '/a/y/h0']) await leave(fleet, path);
      expect((await restart(fleet, FIRST)).absent).toContain(THIRD);
    });

    test('forgets none that is known to have left', async () => {
      const fleet = await startFleet(['/b/h0', FIRST, LAST, THIRD]);
      for (const path of [FIRST, THIRD, LAST]) await leave(fleet, path);
      await restart(fleet, LAST);
      expect((await restart(fleet, FIRST)).absent).toEqual([]);
    });

    test('hides none that has joined out of its sight', async () => {
      const fleet = await startFleet(['/b/h0', FIRST, LAST]);
      await leave(fleet, FIRST);
      const [first, third] = [fleet.host(FIRST), await fleet.add(THIRD)];
      fleet.network.partition([first, third], fleet.running);
      await fleet.run(first.start());
      await fleet.run(third.start({ join: [first] }));
      await fleet.advance(10_000);
      for (const host of [first, third]) host.kill();
      await leave(fleet, LAST);
      fleet.network.heal();
      expect((await restart(fleet, FIRST)).absent).toContain(THIRD);
    });
  });

  test.each([
    ['in its own table', ['/a/h1'], '/a/h2'],
    ['as the last of a zone', ['/a/x/h1'], '/a/y/h1'],
    ['before the last of a zone', ['/a/x/h1', '/a/x/h2'], '/a/y/h1'],
  ])('does not hide a later failure, when a folder has it %s', async (_, [victim, ...others], witness) => {
    const fleet = await startFleet(['/b/h0', victim, ...others, witness]);
    for (const { agent } of fleet.within('/a')) await fleet.run(agent.close());
    await fleet.run(fleet.host(victim).start());
    fleet.host(victim).kill();
    await fleet.heal();
    await fleet.run(fleet.host(witness).start());
    await fleet.advance(10_000);
    expect((await fleet.send('/b/h0')).absent).toEqual(['/a']);
    await fleet.run(fleet.host(victim).start());
    await fleet.advance(10_000);
    expect((await fleet.send('/b/h0')).absent).not.toContain('/a');
  });

  test('does not hide a later failure that only the second host to return knows of', async () => {
    const fleet = await startFleet(['/b/h0', '/a/h1', '/a/h2', '/a/h3']);
    const [victim, stale, witness] = fleet.within('/a');
    for (const { agent } of [victim, stale]) await fleet.run(agent.close());
    await fleet.run(victim.start());
    victim.kill();
    await fleet.heal();
    await fleet.run(witness.agent.close());
    for (const host of [stale, witness]) await fleet.run(host.start());
    expect((await fleet.send('/b/h0')).absent).toEqual([victim.path]);
  });

  describe.each(['has left', 'has failed', 'has only just died'])('before a zone whose last host %s', (end) => {
    async function loseZone(paths, options) {
      const fleet = await startFleet(['/b/h0', ...paths]);
      const [last, victim, stale] = fleet.within('/a');
      for (const { agent } of [victim, stale]) await fleet.run(agent.close());
      await fleet.run(victim.start());
      victim.kill();
      await fleet.heal();
      if (end === 'has left') await fleet.run(last.agent.close());
      else last.kill();
      if (end === 'has failed') await fleet.heal();
      await fleet.run(stale.start(options));
      await fleet.advance(20_000);
      return { fleet, last, victim, stale };
    }

    test.each([
      [['/a/h1', '/a/h2', '/a/h3'], {}],
      [['/a/h1', '/a/x/h2', '/a/x/h3'], {}],
      [['/a/h1', '/a/h2', '/a/h3'], { freshDisk: true }],
    ])('does not hide a later failure that the first of %j to return has missed (%j)', async (paths, options) => {
      const { fleet, last, victim, stale } = await loseZone(paths, options);
      for (const from of ['/b/h0', stale.path]) {
        expect(await fleet.send(from, { to: victim.path })).toMatchObject({ absent: ['/a'], complete: true });
      }
      await fleet.run(last.start());
      await fleet.advance(10_000);
      expect(await fleet.send('/b/h0')).toMatchObject({ delivered: 3, complete: true });
      await fleet.run(victim.start());
      await fleet.advance(10_000);
      expect(await fleet.send('/b/h0')).toMatchObject({ delivered: 4, absent: [], complete: true });
    });

    test('leaves a zone in the receipts that can be forgotten', async () => {
      const { fleet } = await loseZone(['/a/h1', '/a/h2', '/a/h3']);
      await fleet.run(fleet.agent('/b/h0').forget('/a'));
      expect((await fleet.send('/b/h0')).absent).not.toContain('/a');
    });
  });

  test('ends subscriptions and refuses further calls', async () => {
    const fleet = await startFleet(grid(2));
    const agent = fleet.agent('/h1');
    const subscription = await fleet.run(agent.subscribe('t'));
    await fleet.run(Promise.all([agent.close(), agent.close()]));
    expect(await subscription[Symbol.asyncIterator]().next()).toMatchObject({ done: true });
    await expect(agent.status()).rejects.toMatchObject({ code: 'closed' });
    expect(await agent.closed).toBeUndefined();
  });
});

describe("an agent's disk", () => {
  test('when full refuses a set, keeps what it had, and stops no message', async () => {
    const fleet = await startFleet(grid(2));
    const host = fleet.host('/h1');
    await fleet.run(host.agent.set({ kept: 1 }));
    host.storage.full = true;
    await expect(host.agent.set({ kept: 2 })).rejects.toMatchObject({ code: 'storage' });
    expect((await fleet.send('/h0', { where: 'kept = 1' })).hosts).toEqual(['/h1']);
    host.kill();
    await fleet.run(host.start());
    expect((await fleet.send('/h0', { where: 'kept = 1' })).hosts).toEqual(['/h1']);
  });

  test('with a torn append still opens', async () => {
    const fleet = await startFleet(grid(2));
    const host = fleet.host('/h1');
    await fleet.send('/h0');
    host.kill();
    host.storage.tearLastAppend();
    await fleet.run(host.start());
    const heard = await listen(fleet, [host]);
    await fleet.send('/h0');
    expect(heard).toHaveLength(1);
  });

  test('has a damaged file set aside if the fleet can replace it, and named if not', async () => {
    const fleet = await startFleet(grid(2));
    const host = fleet.host('/h1');
    await fleet.run(host.agent.install('n', 'SELECT COUNT(*) AS n'));
    host.kill();
    for (const name of ['queries', 'directory']) host.storage.write(name, Buffer.from('rubbish'));
    await fleet.run(host.start());
    expect((await host.agent.zone()).attributes.n).toBe(2);
    expect(Buffer.from(host.storage.read('queries.damaged')).toString()).toBe('rubbish');
    host.kill();
    host.storage.write('host', Buffer.from('rubbish'));
    await expect(host.start()).rejects.toThrow(/"host".*damaged/);
  });
});

test('an idle fleet signs nothing but lease renewals, and sends little', async () => {
  const fleet = await startFleet(grid(3, 3, 3));
  await fleet.advance(20_000);
  const sent = () => fleet.hosts.reduce((sum, host) => sum + host.traffic.bytes, 0);
  const before = sent();
  await fleet.advance(600_000);
  expect((sent() - before) / 27 / 600).toBeLessThan(200);
  expect((await fleet.send('/z0/z0/h0', { where: 'cpus = 5' })).skipped).toEqual(['/z0/z1', '/z0/z2', '/z1', '/z2']);
});

test('a host that joins through one that is still starting does not take itself for the whole fleet', async () => {
  const fleet = await startFleet(grid(3));
  const [first, , entrance] = fleet.hosts;
  const late = await fleet.add('/late', { join: [entrance] });
  entrance.kill();
  fleet.network.partition([entrance, late], fleet.hosts.slice(0, 2));
  void entrance.start({ timeout: 20_000 });
  await fleet.run(late.start());
  expect(late.agent.joined.complete).toBe(false);
  expect((await fleet.send(late.path, {})).unreachable).toEqual(['/']);

  fleet.network.heal();
  await fleet.until(() => fleet.converged(), 15_000);
  expect((await fleet.send(first.path, {})).delivered).toBe(4);
});

test.each(seeds(20))(
  'two hosts that join through each other are one fleet when both have started (seed %i)',
  async (seed) => {
    const fleet = await buildFleet(['/a', '/b'], { seed });
    const [a, b] = fleet.hosts;
    const started = a.start({ join: [b] });
    await fleet.advance(fleet.pick([0, 100, 900]));
    await fleet.run(Promise.all([started, b.start({ join: [a] })]));
    expect(b.agent.joined.complete).toBe(true);
    expect((await fleet.send(a.path, {})).delivered).toBe(2);
  },
);

test('a member sends a joiner its tables once, however many join addresses lead there', async () => {
  const fleet = await startFleet(grid(4, 8));
  const bytesFromOwnZone = async (path, entrances) => {
    const host = await fleet.add(path, { join: entrances.map(fleet.host) });
    const zone = fleet.within(path.slice(0, 3)).map(({ machine }) => machine);
    let total = 0;
    fleet.network.tap = ({ from, to }, bytes) => {
      if (to === host.machine && zone.includes(from)) total += bytes.length;
    };
    await fleet.run(host.start());
    return total;
  };
  const byOne = await bytesFromOwnZone('/z2/new', ['/z0/h1']);
  const byThree = await bytesFromOwnZone('/z3/new', ['/z0/h1', '/z0/h2', '/z1/h1']);
  expect(byThree / byOne).toBeLessThan(1.2);
});
