import { describe, expect, test } from 'vitest';
import { FORWARD } from '../../src/cast/multicast.js';
import { GIVE } from '../../src/directory/exchange.js';
import { signRecord } from '../../src/directory/record-format.js';
import { packRecords } from '../../src/directory/record-wire.js';
import { SimAuthority } from '../../src/sim/fleet.js';
import { packBatch, sealBatch } from '../../src/transport/batch.js';
import { PACKET } from '../../src/transport/stream/forwarder.js';
import { chunksOf } from '../../src/wire/chunks.js';
import { encode } from '../../src/wire/codec.js';
import { grid, listen, startFleet } from '../support/fleets.js';
import { linksOf } from '../support/relays.js';

const PLACE = { id: 1, layer: 0, vector: [1], atMs: 0, previousMs: -1, nextMs: 0, beat: 0, repairMs: 500 };
const NONE = { connections: 0, frames: 0, signatures: 0, rights: 0, replays: 0, datagrams: 0 };

/** A member with a real certificate that runs no agent, and says what the test tells it to. */
async function withRogue(rights, path = '/z1/rogue') {
  const fleet = await startFleet(grid(2, 2));
  const target = fleet.host('/z0/h0');
  const { world, credentials } = await fleet.add(path, { rights });
  const links = linksOf({ world, credentials });
  const call = (method, request) => {
    const link = links.to(target);
    return fleet.run(link.call(method, () => request(link), { timeoutMs: 5000 }));
  };
  return {
    fleet,
    target,
    world,
    refused: async () => (await target.agent.status()).refused,
    sign: (fields) => signRecord(credentials.signer, fields, 0),
    give: (...records) => call(GIVE, (link) => packRecords(records, link, 0)),
    batch: (fields = {}) => {
      const header = {
        run: 1,
        delivery: 'send',
        serial: 1,
        topic: null,
        where: null,
        zone: '/',
        to: null,
        dryRun: false,
      };
      return sealBatch(credentials.signer, { ...header, ...fields }, Buffer.from('\0\0\0\x06reboot'), 1);
    },
    forward: (batch) =>
      call(FORWARD, (link) => ({ path: '/z0', rowAgeMs: 0, budgetMs: 3000, batch: packBatch(batch, link) })),
    post: async (batch, to = '/z0') => {
      const link = links.to(target);
      await fleet.run(
        link.post(
          PACKET,
          () => ({ path: to, batch: packBatch(batch, link), ageMs: 0, skips: [], isRepair: false }),
          {},
        ),
      );
    },
  };
}

const zoneRow = (path) => ({
  kind: 'zone',
  path,
  incarnation: 1,
  counter: 1,
  address: 'rogue:1',
  replaces: [],
  size: 1000,
  height: 1,
  summary: null,
  uptimes: [0, 0],
  absentTopics: null,
  attributes: [],
  states: [],
  anchors: [],
  elected: [],
});

const hostRow = (attributes) => ({
  kind: 'host',
  incarnation: 1,
  counter: 1,
  instance: 1,
  address: 'rogue:1',
  left: false,
  uptime: 0,
  startedAt: 0,
  hostUptime: 0,
  attributes,
  topics: null,
});

const tampered = (signed) => ({ ...signed, body: Buffer.concat([signed.body.subarray(0, -1), Buffer.from('x')]) });

describe('refused and counted', () => {
  test('a row for a zone that its signer is not in', async () => {
    const { sign, give, refused } = await withRogue(['send', 'admin']);
    await give(sign(zoneRow('/z1')));
    expect(await refused()).toEqual(NONE);
    for (const path of ['/z0', '/z2', '/z1/rogue']) await give(sign(zoneRow(path)));
    expect(await refused()).toEqual({ ...NONE, rights: 3 });
  });

  test('a verdict from outside the zone, and a forget without the admin right', async () => {
    const { sign, give, refused } = await withRogue(['send']);
    const verdict = { kind: 'verdict', rowSigner: '/z0/h1', version: [0, 0, 0] };
    await give(sign({ ...verdict, path: '/z0/h1', finding: 'failed' }));
    await give(sign({ ...verdict, path: '/z0', finding: 'forgotten' }));
    expect(await refused()).toEqual({ ...NONE, rights: 2 });
  });

  test.each([
    { rights: ['admin'], change: (record) => record, refusal: {}, installed: true },
    { rights: ['send'], change: (record) => record, refusal: { rights: 1 }, installed: false },
    { rights: ['admin'], change: tampered, refusal: { signatures: 1 }, installed: false },
  ])('a query without the right, or changed: $rights, $refusal', async ({ rights, change, refusal, installed }) => {
    const { target, sign, give, refused } = await withRogue(rights);
    await give(change(sign({ kind: 'query', name: 'q', zone: '/', counter: 1, sql: 'SELECT 1 AS q' })));
    expect(await refused()).toEqual({ ...NONE, ...refusal });
    expect((await target.agent.aggregations()).some(({ name }) => name === 'q')).toBe(installed);
  });

  test.each([
    { rights: ['send'], change: (batch) => batch, refusal: {}, copies: 4 },
    { rights: [], change: (batch) => batch, refusal: { rights: 2 }, copies: 0 },
    { rights: ['send'], change: tampered, refusal: { signatures: 2 }, copies: 0 },
  ])('a message without the right, or changed: $rights, $refusal', async ({ rights, change, refusal, copies }) => {
    const { fleet, batch, forward, post, refused } = await withRogue(rights);
    const heard = await listen(fleet, fleet.within('/z0'), 't');
    await forward(change(batch({ topic: 't' })));
    await post(change(batch({ topic: 't', delivery: 'reliable', place: PLACE })));
    expect(await refused()).toEqual({ ...NONE, ...refusal });
    expect(heard).toHaveLength(copies);
  });

  test("a message under another member's name", async () => {
    const { fleet, batch, forward, refused } = await withRogue([]);
    expect(await forward({ ...batch(), origin: fleet.host('/z1/h0').credentials.signer.member })).toBeUndefined();
    expect(await refused()).toEqual({ ...NONE, signatures: 1 });
  });

  test.each([
    { rights: ['send'], of: 'itself', delivery: 'reliable', refusal: {}, copies: 1 },
    { rights: [], of: 'itself', delivery: 'reliable', refusal: { rights: 1 }, copies: 0 },
    { rights: ['send'], of: 'another', delivery: 'reliable', refusal: { signatures: 1 }, copies: 0 },
    { rights: ['send'], of: 'itself', delivery: 'lateral', refusal: { signatures: 1 }, copies: 0 },
    { rights: ['send'], of: 'itself', delivery: 'logged', refusal: { signatures: 1 }, copies: 0 },
  ])(
    'a wrong signature on the last hop, unless the link proves the origin and nobody else will need it: $of, $rights, $delivery',
    async ({ rights, of, delivery, refusal, copies }) => {
      const { fleet, target, batch, post, refused } = await withRogue(rights);
      const heard = await listen(fleet, [target], 't');
      const own = { ...batch({ topic: 't', delivery, place: PLACE }), signature: new Uint8Array(64) };
      const { member } = fleet.host('/z1/h0').credentials.signer;
      await post(of === 'itself' ? own : { ...own, origin: member }, target.path);
      expect(await refused()).toEqual({ ...NONE, ...refusal });
      expect(heard).toHaveLength(copies);
    },
  );

  test('a replay: at once, much later, and after the agent has restarted', async () => {
    const { fleet, target, batch, forward, post, refused } = await withRogue(['send']);
    const [sent, published] = [batch({ topic: 't' }), batch({ topic: 't', delivery: 'reliable', place: PLACE })];
    const both = async () => {
      expect((await forward(sent)).body.hosts).toEqual(['/z0/h0']);
      await post(published);
    };
    const heard = await listen(fleet, [target], 't');
    await both();
    await both();
    await fleet.advance(60_000);
    await both();
    expect(heard).toHaveLength(2);
    expect(await refused()).toEqual({ ...NONE, replays: 4 });

    for (const _ of ['from the log', 'from the snapshot']) {
      target.kill();
      await fleet.run(target.start());
      const heardAgain = await listen(fleet, [target], 't');
      await both();
      expect(heardAgain).toEqual([]);
      expect((await target.agent.status()).counters).toMatchObject({ delivered: 0, duplicates: 2 });
    }
  });

  test('a replay to a host that has come to match since', async () => {
    const { fleet, target, batch, forward } = await withRogue(['send']);
    const heard = await listen(fleet, [target]);
    const sent = batch({ where: 'draining' });
    await forward(sent);
    await fleet.run(target.agent.set({ draining: true }));
    expect((await forward(sent)).body.hosts).toEqual([]);
    expect(heard).toEqual([]);
  });
});

test('a row with the largest numbers that it may hold does not stop its parent zone from signing', async () => {
  const { fleet, sign, give } = await withRogue([], '/z0/sub/rogue');
  const extremes = {
    size: 2 ** 32,
    height: 16,
    summary: [],
    uptimes: [-1e308, 1e308],
    attributes: [['uptime', 1e308]],
  };
  await give(sign({ ...zoneRow('/z0/sub'), ...extremes }));
  await fleet.run(fleet.agent('/z0/h0').set({ fresh: true }));
  expect((await fleet.send('/z1/h0', { where: 'fresh' })).hosts).toEqual(['/z0/h0']);
});

test('a zone takes its 1,024th child, and refuses another', async () => {
  const { fleet, give } = await withRogue([]);
  const rows = [];
  for (let at = 2; at < 1023; at++) {
    const { credentials } = await SimAuthority.shared.certify(`/z0/h${at}`);
    rows.push(signRecord(credentials.signer, hostRow([]), 0));
  }
  await give(...rows);
  const last = await fleet.add('/z0/last');
  await fleet.run(last.start());
  const newcomer = await fleet.add('/z0/more');
  await expect(fleet.run(newcomer.start())).rejects.toThrow(/at most 1024 children/);
});

test('certified attributes cannot be changed, by the API or by a row', async () => {
  const fleet = await startFleet(['/a', { path: '/b', certified: { tier: 'dmz' }, rights: [] }]);
  const agent = fleet.agent('/b');
  await expect(agent.set({ tier: 'core' })).rejects.toMatchObject({ code: 'permission' });
  await expect(agent.unset('tier')).rejects.toMatchObject({ code: 'permission' });
  await expect(agent.send('')).rejects.toMatchObject({ code: 'permission' });
  expect(() => agent.publish('t', '')).toThrow(/send right/);
  expect((await fleet.send('/a', { where: "tier = 'dmz'" })).hosts).toEqual(['/b']);

  const lie = [
    ['tier', 'core'],
    ['path', '/a'],
  ];
  const row = signRecord(fleet.host('/b').credentials.signer, hostRow(lie), 0);
  expect(Object.fromEntries(row.attributes)).toMatchObject({ tier: 'dmz', path: '/b' });
});

test('an agent of another fleet is refused, counted, logged at a bounded rate, and told why', async () => {
  const fleet = await startFleet(grid(2));
  const { identity } = await new SimAuthority('other').certify('/stranger');
  const stranger = await fleet.add('/stranger', { identity });
  await fleet.run(stranger.start());
  await fleet.advance(9000);
  expect(stranger.agent.joined.complete).toBe(false);
  expect(stranger.logs.map(({ message }) => message).join('\n')).toMatch(/cannot join through .*another fleet/);
  const status = await fleet.agent('/h0').status();
  expect(status.hosts).toBe(2);
  expect(status.refused.connections).toBeGreaterThan(3);
  expect(fleet.host('/h0').logs.filter(({ message }) => message.startsWith('refused'))).toHaveLength(1);
});

describe('a bad frame costs the peer its connection, and nothing else', () => {
  const frame = (...fields) => chunksOf('control', encode(fields));
  const HELLO = frame(0, 0, 0, 0, '', { protocol: 1, oldest: 1, address: 'rogue:1', instance: 1 });
  const call = (method, body) => [...HELLO, ...frame(5, 0, 0, 1, method, body)];
  const nested = (depth) => (depth === 0 ? 0 : [nested(depth - 1)]);

  test.each(
    Object.entries({
      'not a chunk': [Buffer.from('GET / HTTP/1.1\r\n\r\n')],
      'no greeting': frame(3, 0, 0, 0, '', null),
      'not MessagePack': [...HELLO, ...chunksOf('control', Buffer.from([0xc1]))],
      'a length that lies': [...HELLO, ...chunksOf('data', Buffer.from([0xdd, 0xff, 0xff, 0xff, 0xff]))],
      oversized: [...HELLO, ...chunksOf('data', Buffer.alloc(5 * 2 ** 20))],
      'too deep': call('gossip', nested(100)),
      'an extension type': call('gossip', new Date()),
      'the wrong shape': call('wave', { update: 7 }),
      'a bad path': call('read', { zone: '/../etc', rowAgeMs: 0, fromChild: '' }),
    }),
  )('%s', async (_, parts) => {
    const { fleet, target, world, refused } = await withRogue(['send']);
    let isClosed = false;
    const connection = world.network.dial(target.address, {
      opened: () => connection.write(parts),
      data: () => {},
      closed: () => {
        isClosed = true;
      },
    });
    await fleet.until(() => isClosed, 2000);
    expect(await refused()).toEqual({ ...NONE, frames: 1 });
    expect(await fleet.send(target.path)).toMatchObject({ delivered: 4, complete: true });
  });
});

test('a stray row that has reached a starting agent does not pass for the fleet with those that join through it', async () => {
  const fleet = await startFleet(['/a/1']);
  const entrance = await fleet.add('/b/1', { join: [fleet.host('/a/1')] });
  const newcomer = await fleet.add('/b/2', { join: [entrance] });
  const { world, credentials } = await fleet.add('/c');
  fleet.network.partition([fleet.host('/a/1')], [entrance, newcomer]);
  void entrance.start();
  const link = linksOf({ world, credentials }).to(entrance);
  const row = signRecord(credentials.signer, hostRow([]), 0);
  await fleet.run(link.call(GIVE, () => packRecords([row], link, 0), { timeoutMs: 5000 }));
  await fleet.run(newcomer.start());
  expect(await fleet.send('/b/2')).toMatchObject({ complete: false, unreachable: ['/'] });
});
