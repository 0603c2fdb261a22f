import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Pages } from '../../src/transport/unicast/pages.js';
import { WINDOW_BYTES } from '../../src/transport/unicast/pipe.js';
import { DATAGRAM, OPEN, SEGMENT, SYNC } from '../../src/transport/unicast/protocol.js';
import { Session } from '../../src/transport/unicast/session.js';
import { buildFleet, grid, seeds, startFleet } from '../support/fleets.js';
import { hopsOf, linksOf } from '../support/relays.js';
import { closing, drain, hashOf, MiB, noise, openPair, pour } from '../support/unicast.js';

const THIN = { delayMs: 5, bytesPerSecond: 2 * MiB };

/** /a and /b cannot reach each other, and both reach two relays. */
async function relayed(options) {
  const fleet = await buildFleet(['/r1', '/r2', '/a', '/b'], options);
  fleet.network.partition([fleet.host('/a')], [fleet.host('/b')]);
  await fleet.startAll();
  await fleet.heal(10_000);
  return fleet;
}

const pairIn = (fleet, from = '/a', to = '/b') => fleet.run(openPair(fleet.agent(from), fleet.agent(to)));

/** Sends other bytes each way. */
function exchange(fleet, ends, length) {
  const sent = [noise(length, 1), noise(length + 1, 2)];
  for (const at of [0, 1]) pour(ends[at], sent[at]);
  const readers = [drain(ends[1]), drain(ends[0])];
  const expectWhole = async () => {
    expect(await fleet.run(Promise.all(readers.map(({ done }) => done)))).toEqual(sent.map(hashOf));
    expect(await fleet.run(Promise.all(ends.map(closing)))).toEqual([null, null]);
  };
  return { readers, expectWhole };
}

describe('a connection', () => {
  test.each(['/z0/h0', '/z1/h1'])('to %s names both ends, and closes one direction at a time', async (path) => {
    const fleet = await startFleet(grid(2, 2));
    const onConnection = async (call) => call.end(`${call.peer} said ${await text(call)} on ${call.port}`);
    await fleet.agent(path).bind('Echo', { onConnection });
    const connection = await fleet.run(fleet.agent('/z0/h0').connect(path.toUpperCase(), 'echo'));
    for (const letter of 'hello') connection.write(letter);
    expect(await fleet.run(text(connection.end()))).toBe('/z0/h0 said hello on echo');
    expect(connection.peer).toBe(path);
    expect(await fleet.run(closing(connection))).toBeNull();
  });

  test.each(seeds(2))('is whole over a lossy route (seed %i)', async (seed) => {
    const fleet = await relayed({ seed, network: { loss: 0.03 } });
    await exchange(fleet, await pairIn(fleet), 3 * MiB).expectWhole();
  });

  test.each(seeds(3).flatMap((seed) => ['kill', 'powerOff'].map((fault) => [fault, seed])))(
    'goes on within 3 s of a %s of its relay (seed %i)',
    async (fault, seed) => {
      const fleet = await relayed({ seed, network: THIN });
      const { readers, expectWhole } = exchange(fleet, await pairIn(fleet), 4 * MiB);
      await fleet.until(() => readers[0].bytes > MiB * (0.1 + fleet.random()));
      const [relay] = await hopsOf(fleet, '/a', '/b');
      fleet.host(relay)[fault]();
      const before = readers.map(({ bytes }) => bytes);
      await fleet.until(() => readers.every(({ bytes }, at) => bytes > before[at] + 600_000), 3000);
      await expectWhole();
    },
  );

  test.each(seeds(4))('is whole while the direct way comes and goes (seed %i)', async (seed) => {
    const fleet = await relayed({ seed, network: { delayMs: 5, bytesPerSecond: MiB / 8 } });
    const { readers, expectWhole } = exchange(fleet, await pairIn(fleet), 3 * MiB);
    while (readers[0].bytes < 3 * MiB) {
      fleet.network.heal();
      await fleet.advance(6000 * fleet.random());
      fleet.network.partition([fleet.host('/a')], [fleet.host('/b')], { oneWay: fleet.random() < 0.5 });
      await fleet.advance(4000 * fleet.random());
      expect(fleet.now).toBeLessThan(120_000);
    }
    await expectWhole();
  });

  test.each(['/a', '/b'])('to %s waits for a reader that stops, and holds up nothing else', async (path) => {
    const fleet = await relayed();
    const [writer, reader] = await pairIn(fleet, '/a', path);
    const sent = noise(6 * MiB);
    const writing = pour(writer, sent);
    await fleet.advance(90_000);
    expect(writing.bytes).toBeGreaterThan(WINDOW_BYTES);
    expect(writing.bytes).toBeLessThan(WINDOW_BYTES + 100_000);
    await exchange(fleet, await pairIn(fleet, '/a', path), 100_000).expectWhole();
    expect(await fleet.run(drain(reader).done)).toBe(hashOf(sent));
  });

  test('finishes only when the other program has read it all', async () => {
    const fleet = await startFleet(['/a', '/b']);
    const [writer, reader] = await pairIn(fleet);
    writer.end('unread');
    reader.end();
    await fleet.advance(1000);
    expect(writer.writableFinished).toBe(false);
    reader.destroy();
    expect(await fleet.run(closing(writer))).toMatchObject({ code: 'reset' });
  });

  const restart = (host) => {
    host.kill();
    return host.start();
  };
  test.each([
    ['resets it', (_, end) => end.destroy(), 'reset', /by \/b: its program closed it/, 500],
    ['closes', (host) => host.agent.close(), 'reset', /by \/b: its agent has stopped/, 500],
    ['restarts', restart, 'reset', /by \/b: its agent has restarted/, 7000],
    ['is powered off', (host) => host.powerOff(), 'unreachable', /\/b has not answered for 30 s/, 31_000],
  ])('ends with an error when the other end %s', async (_, fault, code, message, withinMs) => {
    const fleet = await relayed();
    const [near, far] = await pairIn(fleet);
    const reading = drain(near);
    far.write('some');
    await fleet.until(() => reading.bytes === 4);
    const faulting = fault(fleet.host('/b'), far);
    expect(await fleet.run(reading.done, withinMs)).toMatchObject({ code, message: expect.stringMatching(message) });
    await fleet.run(faulting);
  });

  test('outlasts 20 s with no way at all, and not its own agent', async () => {
    const fleet = await startFleet(['/a', '/b'], { network: THIN });
    const [idle] = await pairIn(fleet);
    const { expectWhole } = exchange(fleet, await pairIn(fleet), MiB);
    await fleet.advance(100);
    fleet.network.partition([fleet.host('/a')], [fleet.host('/b')]);
    await fleet.advance(20_000);
    fleet.network.heal();
    await expectWhole();
    await fleet.run(fleet.agent('/a').close());
    expect(await closing(idle)).toMatchObject({ code: 'closed' });
  });

  test('is reset if the program that takes it throws', async () => {
    const fleet = await startFleet(['/a', '/b']);
    await fleet.agent('/b').bind('p', { onConnection: () => JSON.parse('{') });
    const connection = await fleet.run(fleet.agent('/a').connect('/b', 'p'));
    expect(await fleet.run(closing(connection))).toMatchObject({ code: 'reset' });
    expect(fleet.host('/b').logs.at(-1).message).toMatch(/the program on port p threw/);
  });

  test('is refused past 512, until others have closed', async () => {
    const fleet = await startFleet(['/a', '/b', '/c']);
    await fleet.agent('/b').bind('p', { onConnection: (connection) => connection.pipe(connection) });
    const connect = (from) => fleet.agent(from).connect('/b', 'p');
    const open = await fleet.run(Promise.all(Array.from({ length: 512 }, () => connect('/a'))));
    for (const from of ['/a', '/b', '/c']) {
      await expect(fleet.run(connect(from), 100)).rejects.toMatchObject({ code: 'busy' });
    }
    open[0].destroy();
    open[1].end();
    await fleet.advance(500);
    await fleet.run(Promise.all([connect('/a'), connect('/a')]));
  });
});

test('datagrams arrive once, with their sender, also through a relay', async () => {
  const fleet = await relayed();
  const heard = [];
  await fleet.agent('/b').bind('p', { onDatagram: (it) => heard.push([it.from, it.port, it.text()]) });
  for (const from of ['/a', '/b']) await fleet.run(fleet.agent(from).sendDatagram('/b', 'p', `é${from}`));
  expect(heard).toEqual([
    ['/a', 'p', 'é/a'],
    ['/b', 'p', 'é/b'],
  ]);
  const send = (length) => fleet.run(fleet.agent('/a').sendDatagram('/b', 'p', new Uint8Array(length)));
  await send(65_536);
  await expect(send(65_537)).rejects.toMatchObject({ code: 'limit' });
  fleet.host('/b').powerOff();
  await expect(send(1)).rejects.toMatchObject({ code: 'unreachable' });
});

test('each mistake has its own prompt error', async () => {
  const fleet = await startFleet(['/a', '/b', { path: '/mute', rights: [] }]);
  const [a, b, mute] = fleet.hosts.map(({ agent }) => agent);
  const codeOf = (call) =>
    fleet.run(
      call.catch(({ code }) => code),
      100,
    );
  const onDatagram = () => {};
  const binding = await b.bind('taken', { onDatagram });
  for (const reach of [(from, ...to) => from.connect(...to), (from, ...to) => from.sendDatagram(...to, '')]) {
    expect(await codeOf(reach(a, '/nobody', 'p'))).toBe('not_found');
    expect(await codeOf(reach(a, '/b', 'p'))).toBe('refused');
    expect(await codeOf(reach(a, '/a', 'p'))).toBe('refused');
    expect(await codeOf(reach(a, '/b', 'no port'))).toBe('usage');
    expect(await codeOf(reach(mute, '/b', 'taken'))).toBe('permission');
  }
  expect(await codeOf(a.connect('/b', 'taken'))).toBe('refused');
  expect(await codeOf(b.bind('TAKEN', { onDatagram }))).toBe('conflict');
  expect(await codeOf(b.bind('p', {}))).toBe('usage');
  await binding.close();
  await b.bind('taken', { onDatagram });
  await binding.close();
  await fleet.run(a.sendDatagram('/b', 'taken', ''));
  for (let count = 1; count < 1024; count++) await b.bind(`${count}`, { onDatagram });
  expect(await codeOf(b.bind('more', { onDatagram }))).toBe('busy');
  await exchange(fleet, await pairIn(fleet, '/a', '/mute'), 10).expectWhole();
});

test('the accepting agent checks the right, and takes bytes only from the host that called', async () => {
  const fleet = await startFleet(['/b']);
  const [b] = fleet.hosts;
  const accepted = [];
  await b.agent.bind('p', { onConnection: (it) => accepted.push(it), onDatagram: (it) => accepted.push(it) });
  const linkAs = async (path, rights) => linksOf(await fleet.add(path, { rights })).to(b);
  const [caller, mute] = [await linkAs('/caller', ['send']), await linkAs('/mute', [])];
  const call = async (link, method, request) => (await fleet.run(link.call(method, () => request, {}))).body;
  const post = (link, offset, bytes) =>
    fleet.run(link.post(SEGMENT, () => ({ id: 7, offset, bytes: bytes && Buffer.from(bytes) }), {}));

  expect(await call(mute, OPEN, { id: 7, port: 'p' })).toBe('forbidden');
  expect(await call(mute, DATAGRAM, { port: 'p', bytes: Buffer.from('x') })).toBe('forbidden');
  expect((await b.agent.status()).refused.rights).toBe(2);
  for (const _ of ['once', 'again']) expect(await call(caller, OPEN, { id: 7, port: 'p' })).toBe('taken');
  expect(accepted).toHaveLength(1);

  await post(mute, 0, 'other');
  expect(await call(mute, SYNC, { id: 7, received: 0, read: 0, reset: 'closed' })).toMatchObject({ reset: 'unknown' });
  await post(caller, 0, 'abc');
  await post(caller, 9, 'early');
  await post(caller, 1, 'bcde');
  await post(caller, 5, null);
  expect(await fleet.run(text(accepted[0]))).toBe('abcde');
});

test('a writer keeps no bytes that the peer says it has read, though it never says that it has received them', async () => {
  const fleet = await startFleet(['/a', '/b']);
  const { exchange: hear } = Session.prototype;
  onTestFinished(() => void vi.restoreAllMocks());
  vi.spyOn(Session.prototype, 'exchange').mockImplementation(function (position) {
    return hear.call(this, { ...position, received: 0 });
  });
  const release = vi.spyOn(Pages.prototype, 'release');
  const length = 2 * WINDOW_BYTES;
  await exchange(fleet, await pairIn(fleet), length).expectWhole();
  const released = new Map(release.mock.calls.map(([offset], at) => [release.mock.contexts[at], offset]));
  // Each end has pages for what it writes, and pages for what it reads.
  expect([...released.values()].map((offset) => offset >= length)).toEqual([true, true, true, true]);
});
