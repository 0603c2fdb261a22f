import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Link } from '../../src/transport/link.js';
import { Circuits } from '../../src/transport/relay/circuits.js';
import { Overlay } from '../../src/transport/relay/overlay.js';
import { buildFleet, countsSeen, grid, pick, seeds, startFleet, total } from '../support/fleets.js';
import { allowOnly, expectWhole, failuresIn, hopsOf, linksOf, siteOf } from '../support/relays.js';
import { expectFaithful, followAll, openFeed } from '../support/streams.js';

const OUTBOUND_ONLY = { advertise: () => [] };
const isGateway = (path) => path.includes('/gw');
const relayOf = async ({ agent }) => (await agent.status()).relay;

/** Makes a relay of a host that has links and no agent. */
function overlayOf({ world, credentials, path }, links, standing) {
  const overlay = new Overlay({ world, credentials, links, self: path, standing, depth: 1, carries: true });
  overlay.start();
  return overlay;
}

/** Two sites, whose hosts join through their own first gateway. Each gateway stands linked to its like in the other. */
async function twoSites(gateways, { trunk = {}, ...options } = {}) {
  const fleet = await buildFleet([], options);
  for (const site of ['/a', '/b']) {
    const join = [];
    for (const name of gateways) {
      const peers = site === '/b' ? [fleet.host(`/a/${name}`)] : [];
      join.push(await fleet.add(`${site}/${name}`, { peers, join: join.slice(0, 1) }));
    }
    for (const path of grid(3)) await fleet.add(site + path, { join });
  }
  for (const name of gateways) fleet.network.shape(fleet.host(`/a/${name}`), fleet.host(`/b/${name}`), trunk);
  allowOnly(fleet, (a, b) => siteOf(a) === siteOf(b) || (isGateway(a) && a.slice(2) === b.slice(2)));
  await fleet.startAll();
  await fleet.heal(10_000);
  return fleet;
}

describe('a fleet is whole', () => {
  test.each(seeds(2))('with two sites that only their gateways join (seed %i)', async (seed) => {
    const fleet = await twoSites(['gw'], { seed });
    await expectWhole(fleet);
    expect(await hopsOf(fleet, '/a/h1', '/b/h2')).toEqual(['/a/gw', '/b/gw', '/b/h2']);
    expect((await relayOf(fleet.host('/a/gw'))).carried).toBeGreaterThan(0);
  });

  test.each(seeds(2))(
    'with outbound-only hosts, which are elected to nothing where another can be (seed %i)',
    async (seed) => {
      const fleet = await buildFleet(['/dc/gw1', '/dc/gw2', '/dc/h'], { seed });
      for (const [at, path] of ['/home/a', '/home/b', '/home/c', '/dc/a', '/shop/a'].entries()) {
        await fleet.add(path, { ...OUTBOUND_ONLY, join: [fleet.hosts[at % 2]] });
      }
      await fleet.startAll();
      await fleet.advance(5000);
      await fleet.run((await fleet.add('/shop/z')).start());
      await expectWhole(fleet);
      const { children } = await fleet.run(fleet.agent('/home/c').zone('/'));
      const [dc, home, shop] = children.map(({ attributes }) =>
        [...new Set([...attributes.routers, ...attributes.contacts])].sort(),
      );
      expect({ dc, home, shop }).toEqual({
        dc: ['/dc/gw1', '/dc/gw2', '/dc/h'],
        home: ['/home/a', '/home/b', '/home/c'],
        shop: ['/shop/z'],
      });
      const hosts = await fleet.run(fleet.agent('/dc/h').hosts({ where: "address IS NULL AND zone <> '/home'" }));
      expect(hosts.map(({ path, address }) => [path, address])).toEqual([
        ['/dc/a', null],
        ['/shop/a', null],
      ]);
      // It has dialled back.
      await hopsOf(fleet, '/shop/z', '/dc/a');
      await fleet.advance(500);
      expect(await hopsOf(fleet, '/shop/z', '/dc/a')).toEqual(['/dc/a']);
    },
  );

  test.each(seeds(3))('with hosts that take no call, and do not know it (seed %i)', async (seed) => {
    const fleet = await buildFleet(grid(3, 4), { seed });
    for (let count = 0; count < 3; count++) fleet.network.shield([pick(fleet, fleet.hosts.slice(1))]);
    await fleet.startAll();
    await fleet.heal(10_000);
    await expectWhole(fleet);
  });

  test('when a host that takes no call comes back just as the only other dials it', async () => {
    const fleet = await buildFleet(['/a', '/b']);
    const [a, b] = fleet.hosts;
    fleet.network.shield([b]);
    await fleet.startAll();
    await fleet.advance(5000);
    const { dials } = a.traffic;
    b.kill();
    await fleet.until(() => a.traffic.dials > dials);
    await fleet.run(b.start());
    await expectWhole(fleet, 8000);
  });

  test.each(
    [[false], [true]].flatMap(([oneWay]) => [
      ['/z0/h1', '/z0/h2', oneWay],
      ['/z1/h0', '/z0/h0', oneWay],
    ]),
  )(
    'from the moment that %s and %s lose each other (one way only: %s), and they go direct again later',
    async (a, b, oneWay) => {
      const fleet = await startFleet(grid(2, 3));
      await fleet.advance(20_000);
      fleet.network.partition([fleet.host(a)], [fleet.host(b)], { oneWay });
      const receipts = await fleet.run(
        Promise.all([fleet.agent(a).send('', { to: [b] }), fleet.agent(b).send('', { to: [a] })]),
      );
      expect(receipts.map(({ hosts }) => hosts)).toEqual([[b], [a]]);
      await expectWhole(fleet);
      expect(await hopsOf(fleet, a, b)).toHaveLength(2);

      fleet.network.heal();
      await fleet.until(async () => (await hopsOf(fleet, a, b)).length === 1, 15_000);
      await fleet.until(
        async () => (await total(fleet.hosts, ({ relay }) => relay.tunnels + relay.carried)) === 0,
        15_000,
      );
    },
  );

  test.each([[OUTBOUND_ONLY], [{}]])('when NAT forgets the connections of a host (%o)', async (options) => {
    const fleet = await startFleet([...grid(3), { path: '/out', ...options }]);
    fleet.network.shield([fleet.host('/out')]);
    await fleet.advance(20_000);
    fleet.network.forgetConnections(fleet.host('/out'));
    expect(await countsSeen(fleet, fleet.hosts, 12_000)).toEqual([4]);
    await expectWhole(fleet, 3000);
  });

  test('when NAT forgets the connections of a host that cannot dial the address which its gateway advertises', async () => {
    const fleet = await startFleet([
      { path: '/gw', advertise: () => ['10.9.9.9:1'] },
      { path: '/out', ...OUTBOUND_ONLY },
    ]);
    await fleet.advance(20_000);
    fleet.network.forgetConnections(fleet.host('/out'));
    await expectWhole(fleet, 12_000);
  });

  test.each(seeds(3))(
    'on a random graph with outbound-only hosts, after one of them all has been away (seed %i)',
    async (seed) => {
      const fleet = await buildFleet([], { seed });
      const [open, reachable] = [new Set(), []];
      for (const path of grid(2, 2, 3).sort(() => fleet.random() - 0.5)) {
        const join = reachable.length > 0 ? [pick(fleet, reachable), pick(fleet, reachable)] : [];
        for (const other of join) open.add(`${path} ${other.path}`);
        const isHidden = reachable.length > 0 && fleet.random() < 0.25;
        const host = await fleet.add(path, { join, ...(isHidden && OUTBOUND_ONLY) });
        if (!isHidden) reachable.push(host);
      }
      allowOnly(fleet, (a, b) => open.has(`${a} ${b}`));
      await fleet.startAll();
      const away = pick(fleet, fleet.hosts);
      away[seed % 2 ? 'kill' : 'powerOff']();
      await fleet.advance(20_000);
      await fleet.run(away.start());
      await fleet.heal(60_000);
      await fleet.advance(5000);
      for (const { logs } of fleet.hosts) logs.length = 0;
      await expectWhole(fleet, 8000);
    },
  );

  test.each(seeds(6))('along any chain of links, whatever the zones are (seed %i)', async (seed) => {
    const fleet = await buildFleet([], { seed });
    const open = new Set();
    for (const path of grid(3, 3).sort(() => fleet.random() - 0.5)) {
      const join = fleet.hosts.length > 0 ? [pick(fleet, fleet.hosts.slice(-2))] : [];
      open.add(`${path} ${join[0]?.path}`);
      await fleet.add(path, { join });
    }
    allowOnly(fleet, (a, b) => open.has(`${a} ${b}`));
    if (seed % 2) await fleet.startAll();
    else for (const host of fleet.hosts) await fleet.run(host.start());
    await fleet.heal(20_000);
    await expectWhole(fleet, 10_000);
  });
});

describe('a route', () => {
  test.each([...new Set([...seeds(3), 10, 19])])(
    'over a thin link that is full stays up, and nobody behind it is declared failed (seed %i)',
    async (seed) => {
      const fleet = await twoSites(['gw'], { seed, trunk: { delayMs: 40, bytesPerSecond: 60_000 } });
      await fleet.advance(20_000);
      const send = ({ agent }) => agent.send(Buffer.alloc(400_000), { zone: '/b', timeout: 100_000 });
      const atMs = fleet.now;
      const receipts = await fleet.run(Promise.all(fleet.within('/a').map(send)));
      expect(receipts.map(({ delivered }) => delivered)).toEqual([4, 4, 4, 4]);
      // Each message has crossed once.
      expect(fleet.now - atMs).toBeLessThan((1.3 * 1000 * 4 * 400_000) / 60_000);
      expect(failuresIn(fleet)).toEqual([]);
    },
  );

  test.each(['kill', 'powerOff'])(
    'is back within 5 s of a %s of its relay, and a stream over it loses nothing',
    async (fault) => {
      const fleet = await twoSites(['gw1', 'gw2']);
      const followers = await followAll(fleet, [fleet.host('/b/h1'), fleet.host('/b/h2')]);
      const feed = await openFeed(fleet, '/a/h1');
      await feed.run(20);
      const [relay] = await hopsOf(fleet, '/a/h1', '/b/h2');
      fleet.host(relay)[fault]();
      const atMs = fleet.now;
      const sent = fleet
        .agent('/a/h1')
        .send('', { to: ['/b/h2'] })
        .then((receipt) => ({ ...receipt, tookMs: fleet.now - atMs }));
      await feed.run(300, 20);
      expect(await sent).toMatchObject({ complete: true, hosts: ['/b/h2'] });
      expect(await hopsOf(fleet, '/a/h1', '/b/h2')).not.toContain(relay);
      expect(await feed.close()).toMatchObject({ complete: true });
      for (const follower of followers) expectFaithful(follower, feed.written, 1);
      expect(followers.flatMap(({ notices }) => notices)).toEqual([]);
      await fleet.heal();
      await expectWhole(fleet, 5000);
    },
  );

  test.each(['kill', 'powerOff'])('is replaced after a %s of its relay during the handshake', async (fault) => {
    const fleet = await buildFleet(['/r1', '/r2', '/a', '/b']);
    const [r1, r2, a, b] = fleet.hosts;
    for (const end of [a, b]) fleet.network.shape(end, r2, { delayMs: 20 });
    fleet.network.partition([a], [b]);
    const [near, far] = [linksOf(a), linksOf(b)];
    for (const relay of [r1, r2]) overlayOf(relay, linksOf(relay), [a.address, b.address]);
    for (const links of [near, far]) links.start();
    await fleet.advance(1000);

    const { network } = a.world;
    const { secure } = network;
    network.secure = (...given) => {
      network.secure = secure;
      r1[fault]();
      return secure(...given);
    };
    const link = near.to({ path: '/b', address: b.address });
    await fleet.until(() => link.remote !== undefined, 3000);
    expect(link.via).toEqual(['/r2']);
  });

  test('whose round trip takes over a second is not dialled again, nor taken for overload', async () => {
    const fleet = await buildFleet(['/gw', ...['/a', '/b', '/c'].map((path) => ({ path, ...OUTBOUND_ONLY }))]);
    const [gateway, ...ends] = fleet.hosts;
    for (const end of ends) fleet.network.shape(end, gateway, { delayMs: 350 });
    await fleet.startAll();
    await fleet.advance(30_000);
    const dials = vi.spyOn(Circuits.prototype, 'open');
    onTestFinished(() => dials.mockRestore());
    for (let turn = 0; turn < 10; turn++, await fleet.advance(3000)) {
      expect(await fleet.send('/a')).toMatchObject({ complete: true, delivered: 4 });
    }
    expect([dials.mock.calls.length, await total(ends, ({ overloaded }) => Number(overloaded))]).toEqual([0, 0]);
  });

  test('is the quickest, shows its delays, and changes only for a clear gain', async () => {
    const fleet = await buildFleet(['/r1', '/r2', '/a', '/b'], { network: { jitterMs: 0 } });
    const [r1, r2, a, b] = fleet.hosts;
    const delay = (relay, delayMs) => [a, b].map((end) => fleet.network.shape(end, relay, { delayMs }));
    delay(r1, 50);
    delay(r2, 30);
    fleet.network.shape(r1, r2, { delayMs: 50 });
    fleet.network.partition([a], [b]);
    await fleet.startAll();
    await fleet.advance(60_000);
    expect(await fleet.run(a.agent.route('/B'))).toMatchObject({
      path: '/b',
      hops: ['/r2', '/b'].map((path) => ({ path, delay: expect.closeTo(30, 0) })),
      delay: expect.closeTo(60, 0),
    });
    delay(r1, 26);
    await fleet.advance(90_000);
    expect(await hopsOf(fleet, '/a', '/b')).toEqual(['/r2', '/b']);
    delay(r1, 10);
    await fleet.advance(45_000);
    expect(await hopsOf(fleet, '/b', '/a')).toEqual(['/r1', '/a']);
  });

  test('never leads through an agent that does not relay', async () => {
    const fleet = await buildFleet([{ path: '/shy', relay: false }, '/a', '/b', '/slow']);
    const [, a, b, slow] = fleet.hosts;
    for (const end of [a, b]) fleet.network.shape(end, slow, { delayMs: 20 });
    fleet.network.partition([a], [b]);
    await fleet.startAll();
    expect(await hopsOf(fleet, '/a', '/b')).toEqual(['/slow', '/b']);
    slow.kill();
    await expect(hopsOf(fleet, '/a', '/b')).rejects.toMatchObject({ code: 'unreachable' });
  });

  test('to what is no live host is refused with the reason', async () => {
    const fleet = await startFleet(grid(2, 2));
    const route = (path) => fleet.run(fleet.agent('/z0/h0').route(path));
    expect(await route('/z0/h0')).toEqual({ path: '/z0/h0', hops: [], delay: 0 });
    for (const path of ['/z1/nobody', '/nowhere/h0', '/z1/h0/below'])
      await expect(route(path)).rejects.toThrow(`there is no host ${path}`);
    for (const path of ['/', '/z1']) await expect(route(path)).rejects.toThrow('is a zone');
    fleet.host('/z1/h1').kill();
    await fleet.heal();
    await expect(route('/z1/h1')).rejects.toThrow('/z1/h1 has failed');
  });
});

describe('routing', () => {
  const routes = (fleet) => total(fleet.running, ({ relay }) => relay.routes);

  test('sleeps through crashes and pauses, and again some minutes after its last use', async () => {
    const fleet = await startFleet(grid(3, 3));
    fleet.host('/z0/h1').kill();
    fleet.host('/z1/h0').powerOff();
    fleet.host('/z2/h0').pause(3000);
    for (let second = 0; second < 30; second++, await fleet.advance(1000)) expect(await routes(fleet)).toBe(0);

    fleet.network.partition([fleet.host('/z2/h0')], [fleet.host('/z2/h1')]);
    await fleet.until(async () => (await routes(fleet)) > 0, 5000);
    fleet.network.heal();
    await fleet.until(async () => (await routes(fleet)) === 0, 11 * 60_000);
  });

  test('takes a link back that was silent for long under overload', async () => {
    const fleet = await buildFleet(['/a', '/b']);
    const [a, b] = fleet.hosts;
    const near = linksOf(a);
    const overlay = overlayOf(a, near, []);
    overlayOf(b, linksOf(b), [a.address]);
    vi.spyOn(near.strain, 'isHigh', 'get').mockReturnValue(true);
    near.start();
    await fleet.until(() => overlay.status.routes === 1);
    const [link] = near.open();
    // The first time, the search for another way is news to the peer, and its answer renews the table anyway.
    for (let times = 0; times < 2; times++) {
      b.pause(21_000);
      expect(await fleet.run(link.ping(20_000))).toBe(false);
      expect(overlay.status.routes).toBe(0);
      await fleet.until(() => !link.quiet);
      await fleet.until(() => overlay.status.routes === 1, 1000);
      await fleet.advance(5000);
    }
  });

  test('calls for a dead host everywhere, and spreads no route to it beyond its zone', async () => {
    const fleet = await startFleet([...grid(3, 6), { path: '/z0/out', ...OUTBOUND_ONLY }]);
    await fleet.advance(20_000);
    const tell = vi.spyOn(Link.prototype, 'tell');
    onTestFinished(() => tell.mockRestore());
    fleet.host('/z1/h5').powerOff();
    await fleet.advance(10_000);
    const toldOf = (field) =>
      tell.mock.calls.flatMap(([, body], at) =>
        body[field]?.some(([path]) => path === '/z1/h5') ? [tell.mock.contexts[at].peerPath] : [],
      );
    expect(new Set(toldOf('wants')).size).toBeGreaterThanOrEqual(fleet.running.length);
    expect(toldOf('vector').filter((path) => !path.startsWith('/z1/'))).toEqual([]);
  });

  test('summarises other zones, unless an agent is told to look deeper', async () => {
    const hosts = grid(3, 6).map((path) => ({ path, routeDepth: path === '/z0/h1' ? 2 : 1 }));
    const fleet = await startFleet([...hosts, { path: '/z0/out', ...OUTBOUND_ONLY }]);
    await fleet.advance(30_000);
    const [plain, border] = await Promise.all(['/z0/h3', '/z0/h1'].map((path) => relayOf(fleet.host(path))));
    // Its six zone-mates, and of each other zone the hosts that its links lead to.
    expect(plain.routes).toBeGreaterThanOrEqual(6 + 2);
    expect(plain.routes).toBeLessThan(6 + 2 * 4);
    expect(border.routes).toBe(18);
  });
});

test('of several addresses the one that leads to the host is used', async () => {
  const fleet = await startFleet(['/a', '/other']);
  const advertise = (own) => ['10.9.9.9:1', fleet.host('/other').address, own];
  const host = await fleet.add('/b', { advertise });
  await fleet.startAll();
  await fleet.run((await fleet.add('/c', { relay: false })).start());
  await expectWhole(fleet, 3000);
  expect(host.agent.address).toBe('10.9.9.9:1');
  const [{ attributes }] = await fleet.run(fleet.agent('/a').hosts({ where: "name = 'b'" }));
  expect(attributes).toMatchObject({ address: '10.9.9.9:1', addresses: advertise(host.address) });
  expect(await total(fleet.hosts, ({ relay }) => relay.routes)).toBe(0);
});

test('of two outbound-only agents with one path, the later stops', async () => {
  const fleet = await startFleet(['/gw', { path: '/h', ...OUTBOUND_ONLY }]);
  const first = fleet.host('/h');
  await fleet.advance(5000);
  const second = await fleet.add('/h', { ...OUTBOUND_ONLY, identity: first.identity });
  const stopped = second
    .start()
    .catch(() => {})
    .then(() => second.agent.closed);
  expect((await fleet.run(stopped, 30_000)).message).toContain('two agents claim /h');
  await fleet.advance(10_000);
  expect([first.running, await fleet.converged()]).toEqual([true, true]);
  expect(await fleet.send('/gw')).toMatchObject({ complete: true, hosts: ['/gw', '/h'] });
});
