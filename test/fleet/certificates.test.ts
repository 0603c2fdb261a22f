import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { createAuthority } from '../../src/node/authority.js';
import { SimAuthority } from '../../src/sim/fleet.js';
import { EPOCH_MS } from '../../src/sim/mint.js';
import { buildFleet, countsSeen, grid, listen, pathsOf, total } from '../support/fleets.js';
import { allowOnly, expectWhole, hopsOf } from '../support/relays.js';
import { follow, followAll, openFeed } from '../support/streams.js';

const ADMIN = { rights: ['admin'] };
const DAY_MS = 86_400_000;

// A real authority, at the date of the simulation.
beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'], now: EPOCH_MS }));
afterEach(() => void vi.useRealTimers());

async function fleetUnder(paths, issuerOf) {
  const hosts = [];
  for (const path of paths) hosts.push({ path, identity: await issuerOf(path).issue(path, ADMIN) });
  return buildFleet(hosts);
}

async function started(paths) {
  const authority = await createAuthority();
  const fleet = await fleetUnder(paths, () => authority);
  await fleet.startAll();
  return { authority, fleet };
}

const renew = async (host, authority, options) =>
  host.renew(SimAuthority.shared.open(await authority.issue(host.path, { ...ADMIN, ...options })));
const hostsAt = async (fleet, path) => pathsOf(await fleet.run(fleet.agent(path).hosts({ all: true })));
const without = (fleet, ...paths) => fleet.hosts.filter(({ path }) => !paths.includes(path));

async function missedFrom(fleet, path) {
  const { unreachable, absent } = await fleet.send(path);
  return [...unreachable, ...absent];
}

describe('a revoked host', () => {
  test.each(['/z0/h0', '/z1/h0', '/z1/h2'])('is shut out at once, and its zone is never missed (%s)', async (path) => {
    const { authority, fleet } = await started(grid(3, 3));
    const [victim, others] = [fleet.host(path), without(fleet, path)];
    const heard = await listen(fleet, others);
    const follower = await follow(fleet, fleet.host('/z2/h2'));
    const revoked = fleet.agent('/z2/h1').revoke(await authority.revoke(path));
    const receipts = [];
    for (let at = 0; at < 20; at++, await fleet.advance(1))
      receipts.push(fleet.agent('/z2/h0').send('', { where: `path <> '${path}'` }));
    expect(await fleet.run(revoked)).toEqual({ complete: true, unreachable: [], warnings: [] });
    for (const { hosts, unreachable } of await fleet.run(Promise.all(receipts))) {
      const isNamed = ({ path: other }) => hosts.includes(other) || unreachable.some((zone) => other.startsWith(zone));
      expect(pathsOf(others.filter(isNamed))).toEqual(pathsOf(others));
    }

    heard.length = 0;
    if (victim.running) {
      victim.agent.publish('t', 'from the revoked');
      await fleet.run(victim.agent.send('from the revoked').catch(() => {}));
    }
    await fleet.advance(3000);
    expect([heard, follower.texts]).toEqual([[], []]);
    expect(await countsSeen(fleet, others, 20_000)).toEqual([8]);
    for (const { path: at } of others) expect(await hostsAt(fleet, at)).toEqual(pathsOf(others));
    expect(await fleet.send('/z0/h1')).toMatchObject({ complete: true, hosts: pathsOf(others), absent: [] });
  });

  test('is refused by an agent that was down, and after every agent has restarted, until it has a new certificate', async () => {
    const { authority, fleet } = await started(grid(2, 2));
    const [victim, away] = [fleet.host('/z1/h0'), fleet.host('/z1/h1')];
    for (const host of [victim, away]) host.kill();
    await fleet.run(fleet.agent('/z0/h0').revoke(await authority.revoke(victim.path)));
    await fleet.run(Promise.all([away.start(), victim.start({ join: [away] }).catch(() => {})]));
    const others = without(fleet, victim.path);
    await fleet.advance(12_000);
    expect(await hostsAt(fleet, away.path)).toEqual(pathsOf(others));

    for (const host of fleet.hosts) host.kill();
    await fleet.run(away.start({ join: [] }));
    await fleet.run(victim.start({ freshDisk: true }));
    expect(victim.logs.at(-1).message).toContain('the certificate of /z1/h0 has been revoked');
    victim.kill();
    await fleet.run(Promise.all(fleet.within('/z0').map((host) => host.start())));
    const rebuilt = await fleet.add(victim.path, { identity: await authority.issue(victim.path) });
    await fleet.run(rebuilt.start());
    await fleet.heal();
    expect(await fleet.send(victim.path)).toMatchObject({ delivered: 4, complete: true });
  });

  test('is missed again once it has a new certificate, also by a neighbour that was down all the while', async () => {
    const { authority, fleet } = await started(['/a', '/z/away', '/z/rebuilt', '/z/signer']);
    fleet.host('/z/rebuilt').kill();
    await fleet.run(fleet.agent('/a').revoke(await authority.revoke('/z/rebuilt')));
    await fleet.advance(1000);
    fleet.host('/z/away').kill();
    await fleet.advance(10_000);
    const rebuilt = await fleet.add('/z/rebuilt', { identity: await authority.issue('/z/rebuilt') });
    await fleet.run(rebuilt.start());
    await fleet.advance(1000);
    for (const host of [rebuilt, fleet.host('/z/signer')]) host.kill();
    await fleet.advance(30_000);
    await fleet.run(fleet.host('/z/away').start());
    await fleet.advance(12_000);
    expect(await missedFrom(fleet, '/a')).toContain('/z');
  });

  test.each(['is its last live host', 'has left'])(
    'leaves its zone named for 30 s, if it %s and another has failed',
    async (how) => {
      const { authority, fleet } = await started(['/a', '/z/failed', '/z/last', '/y/alone']);
      fleet.host('/z/failed').kill();
      await fleet.heal();
      if (how === 'has left') await fleet.run(fleet.agent('/z/last').leave());
      const namedAfterRevoking = async (path) => {
        await fleet.run(fleet.agent('/a').revoke(await authority.revoke(path)));
        return missedFrom(fleet, '/a');
      };
      expect(await namedAfterRevoking('/y/alone')).not.toContain('/y');
      expect(await namedAfterRevoking('/z/last')).toEqual(['/z']);
      await fleet.advance(30_000);
      expect(await missedFrom(fleet, '/a')).toEqual([]);
    },
  );

  test('leaves its zone named for 30 s, though another was revoked shortly before', async () => {
    const { authority, fleet } = await started(['/a', '/b', '/z/h0', '/z/h1']);
    const revoke = async (path) => fleet.run(fleet.agent('/a').revoke(await authority.revoke(path)));
    fleet.host('/z/h1').kill();
    await fleet.heal();
    await revoke('/b');
    await fleet.advance(25_000);
    await revoke('/z/h0');
    await fleet.advance(6000);
    expect(await missedFrom(fleet, '/a')).toEqual(['/z']);
  });

  test('relays nothing more, and is relayed no more', async () => {
    const authority = await createAuthority();
    const fleet = await fleetUnder(['/r1', '/r2', '/a', '/b'], () => authority);
    allowOnly(fleet, (from) => from.startsWith('/r'));
    await fleet.startAll();
    const [relay] = await hopsOf(fleet, '/a', '/b');
    await fleet.run(fleet.agent('/a').revoke(await authority.revoke(relay)));
    expect(await hopsOf(fleet, '/a', '/b')).not.toContain(relay);
    await fleet.run(fleet.agent('/a').revoke(await authority.revoke('/b')));
    await fleet.advance(1000);
    const rest = without(fleet, relay, '/b');
    expect(
      await total(rest, ({ links, relay: { tunnels, carried } }) => 10 * (tunnels + carried) + Math.sign(links)),
    ).toBe(2);
  });

  test('leaves removed what it had removed, also for a host that was away', async () => {
    const { authority, fleet } = await started(grid(3));
    const [admin, away, victim] = fleet.hosts;
    await fleet.run(admin.agent.install('n', 'SELECT COUNT(*) AS n'));
    const { id } = await fleet.send(admin.path, { topic: 'kept', retain: 600_000 });
    away.kill();
    await fleet.heal();
    await fleet.run(Promise.all([victim.agent.uninstall('n'), victim.agent.cancelRetained(id)]));
    await fleet.run(admin.agent.revoke(await authority.revoke(victim.path)));
    await fleet.run(away.start());
    await fleet.advance(3000);
    expect((await away.agent.aggregations()).map(({ name }) => name)).not.toContain('n');
    expect(await fleet.run(away.agent.retained())).toEqual([]);
  });

  test('takes its queries, retained sends and logged messages with it', async () => {
    const { authority, fleet } = await started(grid(4));
    const victim = fleet.agent('/h3');
    await fleet.run(victim.install('cores', 'SELECT SUM(cpus) AS cores'));
    await fleet.run(victim.send('later', { topic: 'kept', retain: 60_000 }));
    for (const agent of [victim, fleet.agent('/h2')]) agent.publish('log', agent.path, { delivery: 'logged' });
    await fleet.run(Promise.all([victim.flush(), fleet.agent('/h2').flush()]));
    const { warnings } = await fleet.run(fleet.agent('/h1').revoke(await authority.revoke('/h3')));
    expect(warnings).toEqual([
      expect.stringMatching(/"cores" of \/h3 is removed.*SELECT SUM\(cpus\)/),
      expect.stringMatching(/retained send .* is dropped/),
    ]);
    expect((await fleet.run(fleet.agent('/h0').zone('/'))).attributes.cores).toBeUndefined();
    expect(await fleet.run(fleet.agent('/h0').retained())).toEqual([]);
    const readers = await followAll(fleet, fleet.hosts.slice(0, 3), 'log', { from: 'oldest' });
    await fleet.advance(40_000);
    expect(readers.map(({ texts }) => texts)).toEqual(Array(3).fill(['/h2']));
  });
});

test("a revocation that is damaged, another fleet's or the agent's own changes nothing", async () => {
  const { authority, fleet } = await started(grid(2));
  const stranger = await createAuthority();
  await stranger.issue('/h1');
  const real = await authority.revoke('/h1');
  const give = (text, at = '/h0') => fleet.run(fleet.agent(at).revoke(text));
  await expect(give('hello')).rejects.toMatchObject({ code: 'usage' });
  await expect(give(await stranger.revoke('/h1'))).rejects.toThrow('another fleet');
  await expect(
    give(real.replace(/.(.{9}\n-----END)/, (all, rest) => (all[0] === 'A' ? 'B' : 'A') + rest)),
  ).rejects.toMatchObject({ code: 'certificate' });
  await expect(give(real, '/h1')).rejects.toThrow('give it to another');
  await expectWhole(fleet, 2000);
  await give(`Hello,\r\n${real.replaceAll('\n', '\r\n')}`);
  expect(await hostsAt(fleet, '/h0')).toEqual(['/h0']);
});

test('a delegated authority revokes only its own hosts, and takes them with it when it is revoked', async () => {
  const authority = await createAuthority();
  const delegated = await authority.delegate('/eu', ADMIN);
  const fleet = await fleetUnder(['/us/a', '/eu/own', '/eu/x/a', '/eu/x/b', '/eu/y/a'], (path) =>
    /^\/eu\/.\//.test(path) ? delegated : authority,
  );
  await fleet.startAll();
  await expectWhole(fleet, 1000);
  const give = async (text) => fleet.run(fleet.agent('/us/a').revoke(await text));
  await delegated.issue('/eu/own');
  await expect(give(delegated.revoke('/eu/own'))).rejects.toThrow('another authority');
  expect((await give(authority.revoke('/eu/x/typo'))).warnings).toEqual([expect.stringContaining('no /eu/x/typo')]);
  expect((await give(authority.revoke('/eu/x'))).warnings).toEqual([
    expect.stringMatching(/is a zone.*stays a member/),
  ]);
  await give(delegated.revoke('/eu/y/a'));
  await fleet.advance(12_000);
  expect(await hostsAt(fleet, '/us/a')).toEqual(['/eu/own', '/eu/x/a', '/eu/x/b', '/us/a']);
  await give(authority.revoke('/eu'));
  for (let second = 0; second < 32; second++, await fleet.advance(1000)) {
    const { hosts, unreachable, absent } = await fleet.send('/us/a');
    expect([...hosts, ...unreachable, ...absent].filter((path) => '/eu/own'.startsWith(path))).not.toEqual([]);
  }
  expect(await hostsAt(fleet, '/us/a')).toEqual(['/eu/own', '/us/a']);
  await expect(give(delegated.revoke('/eu/x/a'))).rejects.toThrow('revoked');

  const successor = await authority.delegate('/eu');
  await fleet.run((await fleet.add('/eu/x/c', { identity: await successor.issue('/eu/x/c') })).start());
  expect(await hostsAt(fleet, '/us/a')).toEqual(['/eu/own', '/eu/x/c', '/us/a']);
});

test("the fleet's authority revokes one that was delegated twice, also in a zone where it has issued a host itself", async () => {
  const authority = await createAuthority();
  const inner = await (await authority.delegate('/eu', ADMIN)).delegate('/eu/fra', ADMIN);
  const fleet = await fleetUnder(['/eu/fra/own', '/eu/fra/a'], (path) => (path === '/eu/fra/a' ? inner : authority));
  await fleet.startAll();
  await fleet.run(fleet.agent('/eu/fra/own').revoke(await authority.revoke('/eu/fra')));
  expect(await hostsAt(fleet, '/eu/fra/own')).toEqual(['/eu/fra/own']);

  await authority.issue('/us/a');
  await expect(authority.revoke('/us')).rejects.toThrow('revoke its hosts one by one');
});

test('a revocation says why the zone that it has shut out does not answer', async () => {
  const authority = await createAuthority();
  const delegated = await authority.delegate('/eu', ADMIN);
  const fleet = await fleetUnder(['/us/a', '/eu/a', '/eu/b'], (path) => (path === '/us/a' ? authority : delegated));
  await fleet.startAll();
  expect(await fleet.run(fleet.agent('/us/a').revoke(await authority.revoke('/eu')))).toEqual({
    complete: false,
    unreachable: ['/eu'],
    warnings: [expect.stringContaining('/eu is not expected to answer')],
  });
});

test('a revocation warns when its path cannot be looked up', async () => {
  const authority = await createAuthority();
  const delegated = await authority.delegate('/eu', ADMIN);
  const fleet = await fleetUnder(['/us/a', '/eu/a'], (path) => (path === '/eu/a' ? delegated : authority));
  await fleet.startAll();
  fleet.host('/eu/a').kill();
  const { warnings } = await fleet.run(fleet.agent('/us/a').revoke(await authority.revoke('/eu/typo')));
  expect(warnings).toEqual([expect.stringContaining('could not look up /eu/typo')]);
});

describe('a renewed certificate', () => {
  test('loads while streams run, and its rights and attributes count at once', async () => {
    const { authority, fleet } = await started(grid(2, 2));
    const host = fleet.host('/z0/h0');
    const followers = await followAll(fleet, without(fleet, host.path), ['t', 'plain']);
    const feed = await openFeed(fleet, host.path);
    const plain = [];
    const play = async () => {
      for (let at = 0; at < 30; at++, await feed.run(1, 100))
        host.agent.publish('plain', `p${plain.push(`p${plain.length}`) - 1}`);
    };
    await play();
    await renew(host, authority, { rights: ['send'], attributes: { rack: 7 } });
    await play();
    expect(await feed.close()).toMatchObject({ complete: true });
    for (const { texts, notices } of followers) {
      expect([
        texts.filter((text) => !plain.includes(text)),
        texts.filter((text) => plain.includes(text)),
        notices,
      ]).toEqual([feed.texts(), plain, []]);
    }
    expect(await fleet.send('/z1/h1', { where: 'rack = 7 AND uptime > 5' })).toMatchObject({ hosts: [host.path] });
    await expect(fleet.run(host.agent.install('n', 'SELECT COUNT(*) AS n'))).rejects.toMatchObject({
      code: 'permission',
    });
    await expect(fleet.run(host.agent.set({ rack: 8 }))).rejects.toMatchObject({ code: 'permission' });
    await expectWhole(fleet, 3000);
  });

  test('leaves a host failed, for one that joins after the certificate of its accuser has expired', async () => {
    const authority = await createAuthority();
    const fleet = await fleetUnder(['/a', '/c'], () => authority);
    const accuser = await fleet.add('/b', { identity: await authority.issue('/b', { valid: DAY_MS }) });
    await fleet.run(Promise.all([accuser.start({ join: [] }), fleet.host('/c').start({ join: [accuser] })]));
    fleet.host('/c').kill();
    await fleet.heal();
    await renew(accuser, authority);
    await fleet.advance(5000);
    for (const host of fleet.hosts) host.stepWallClock(2 * DAY_MS);
    await fleet.run(fleet.host('/a').start({ join: [accuser] }));
    expect(await fleet.send('/a')).toMatchObject({ absent: ['/c'], complete: true });
  });

  test('leaves a zone absent, for one that joins after the certificate behind its kept row has expired', async () => {
    const authority = await createAuthority();
    const fleet = await fleetUnder(['/a', '/late', '/z/lost'], () => authority);
    const signer = await fleet.add('/z/signer', { identity: await authority.issue('/z/signer', { valid: DAY_MS }) });
    for (const host of [fleet.host('/a'), signer, fleet.host('/z/lost')]) await fleet.run(host.start());
    await fleet.advance(1000);
    for (const host of fleet.within('/z')) host.kill();
    const rebuilt = await fleet.add('/z/signer', { identity: await authority.issue('/z/signer') });
    await fleet.run(rebuilt.start());
    await fleet.advance(5000);
    expect(await fleet.send('/a')).toMatchObject({ absent: ['/z'], complete: true });
    for (const host of fleet.hosts) host.stepWallClock(2 * DAY_MS);
    await fleet.run(fleet.host('/late').start());
    expect(await fleet.send('/late')).toMatchObject({ absent: ['/z'], complete: true });
  });

  test('that no longer fixes an attribute leaves the host with its own value', async () => {
    const authority = await createAuthority();
    const identity = await authority.issue('/a', { ...ADMIN, attributes: { role: 'web', rack: 1 } });
    const fleet = await buildFleet([{ path: '/a', identity, attributes: { role: 'web' } }]);
    const [host] = fleet.hosts;
    await fleet.startAll();
    host.agent.updateAttributes((state) => state.measure(new Map([['rack', 2]])));
    await renew(host, authority);
    expect((await fleet.send('/a', { where: "role = 'web' AND rack = 2" })).hosts).toEqual(['/a']);
    host.kill();
    await fleet.startAll();
    expect((await fleet.send('/a', { where: "role = 'web'" })).hosts).toEqual(['/a']);
  });

  test('that has not come in time leaves its host named as absent, also by one that joins later', async () => {
    const authority = await createAuthority();
    const fleet = await fleetUnder(['/a', '/c'], () => authority);
    const lapsing = await fleet.add('/b', { identity: await authority.issue('/b', { valid: DAY_MS }) });
    await fleet.run(Promise.all([fleet.host('/a').start({ join: [] }), lapsing.start()]));
    for (const host of fleet.hosts) host.stepWallClock(2 * DAY_MS);
    await fleet.until(async () => (await fleet.agent('/a').status()).hosts === 1);
    await fleet.run(fleet.host('/c').start());
    expect(await fleet.send('/c')).toMatchObject({ hosts: ['/a', '/c'], absent: ['/b'], complete: true });
  });

  test('is refused if it is for another host, or no later', async () => {
    const { authority, fleet } = await started(grid(2));
    const [host, other] = fleet.hosts;
    expect(() => host.renew(other)).toThrow('is for /h1');
    const earlier = SimAuthority.shared.open(await authority.issue('/h0'));
    await renew(host, authority);
    expect(() => host.renew(earlier)).toThrow('no later');
  });

  test('is asked for well before the old one expires, and keeps the host in the fleet past that', async () => {
    const { authority, fleet } = await started(grid(2));
    const host = await fleet.add('/short', { identity: await authority.issue('/short', { valid: 365 * DAY_MS }) });
    const warnings = () =>
      host.logs.filter(({ message }) => message.includes('issue a new one')).map(({ message }) => message);
    const travel = async (days) => {
      for (const each of fleet.hosts) each.stepWallClock(days * DAY_MS);
      vi.setSystemTime(Date.now() + days * DAY_MS);
    };
    await fleet.run(host.start());
    expect(warnings()).toEqual([]);
    host.kill();
    await travel(280.5);
    await fleet.run(host.start());
    expect(warnings()).toEqual([expect.stringContaining('in 84 days')]);
    expect((await host.agent.status()).certificate).toEqual({
      expires_at: '2031-01-01T00:00:00.000Z',
      days_left: 84,
      authority: authority.id,
    });

    const { stream } = await openFeed(fleet, '/short');
    await renew(host, authority);
    await fleet.advance(5000);
    await travel(100);
    await expectWhole(fleet, 70_000);
    expect(() => stream.write('late')).toThrow('open it again');
  });
});

test('the authority is replaced host by host, twice, with no outage, and its old key then counts for nothing', async () => {
  const { authority, fleet } = await started(grid(2, 3));
  await fleet.run(fleet.agent('/z1/h2').install('cores', 'SELECT SUM(cpus) AS cores'));
  for (let round = 0; round < 2; round++) {
    const stale = await authority.issue(`/z0/stale${round}`);
    await authority.rotate();
    await expect(authority.rotate()).rejects.toThrow('retire the old key first');
    for (const host of fleet.running) {
      await renew(host, authority);
      expect(await countsSeen(fleet, fleet.running, 1200)).toEqual([fleet.running.length]);
      expect(await fleet.send('/z1/h1')).toMatchObject({ complete: true, delivered: fleet.running.length });
    }
    const lost = await authority.issue(`/z1/lost${round}`);
    await fleet.run(fleet.agent('/z0/h0').revoke(await authority.revoke(lost.path)));
    const hosts = await fleet.run(fleet.agent('/z0/h0').hosts());
    expect(new Set(hosts.map(({ certificate }) => certificate.authority))).toEqual(new Set([authority.id]));
    await fleet.advance(3000);
    expect(await fleet.run(fleet.agent('/z0/h1').revoke(await authority.retire()))).toMatchObject({
      complete: true,
      warnings: [],
    });
    await expectWhole(fleet, 12_000);

    const late = await fleet.add(stale.path, { identity: stale });
    await fleet.run(late.start());
    expect(late.logs.at(-1).message).toContain('retired');
    late.kill();
    const fresh = await fleet.add(`/z1/fresh${round}`, { identity: await authority.issue(`/z1/fresh${round}`) });
    await fleet.run(fresh.start());
    expect((await fleet.run(fresh.agent.zone('/'))).attributes.cores).toBe(4 * fleet.running.length);
    const thief = await fleet.add(lost.path, { identity: lost, join: [fresh] });
    await fleet.run(thief.start());
    expect(thief.logs.at(-1).message).toContain('revoked');
    thief.kill();
  }
});

describe('a stream that was opened under a retired key', () => {
  async function retiredUnder(options, lastWords) {
    const { authority, fleet } = await started(grid(2, 2));
    await followAll(fleet, without(fleet, '/z0/h0'), 't');
    const feed = await openFeed(fleet, '/z0/h0', options);
    await authority.rotate();
    for (const host of fleet.running) await renew(host, authority);
    await feed.run(50, 100);
    await fleet.advance(3000);
    await lastWords?.(feed, fleet);
    await fleet.run(fleet.agent('/z1/h1').revoke(await authority.retire()));
    const refusals = () =>
      fleet.hosts.flatMap(({ logs }) => logs.filter(({ message }) => /^refused a message/.test(message)));
    return { fleet, feed, refusals };
  }

  test.each([{}, { pace: 'slowest' }, { delivery: 'logged' }])(
    'sends nothing that peers would refuse (%j)',
    async (options) => {
      const { fleet, feed, refusals } = await retiredUnder(options);
      await fleet.advance(60_000);
      expect(() => feed.write()).toThrow('open it again');
      expect(await feed.close()).toMatchObject({ complete: false });
      await fleet.advance(60_000);
      expect(refusals()).toEqual([]);
    },
  );

  test('drops what it has held back for a subscriber that does not read', async () => {
    const { fleet, feed, refusals } = await retiredUnder({ pace: 'slowest' }, async (open, running) => {
      await running.run(running.agent('/z0/h1').subscribe('t'));
      // Until the window stays shut, so that nothing is on its way.
      do {
        while (open.write(0, 500_000));
        await running.advance(2000);
      } while (open.write());
    });
    await fleet.advance(30_000);
    expect(await feed.close()).toMatchObject({ complete: false });
    expect(refusals()).toEqual([]);
  });

  test('does not wait for ever for subscribers that can confirm no more', async () => {
    const { fleet, feed } = await retiredUnder({ pace: 'slowest' }, (open) => open.write());
    const onClosed = vi.fn();
    void feed.stream.close().then(onClosed);
    await fleet.advance(60_000);
    expect(onClosed).toHaveBeenCalledWith(expect.objectContaining({ complete: false }));
  });
});
