import { expect, onTestFinished, test, vi } from 'vitest';
import { sleep } from '../../src/base/time.js';
import { Inbox } from '../../src/cast/inbox.js';
import { CatchUp } from '../../src/log/durable/catch-up.js';
import { Cursor } from '../../src/log/durable/cursor.js';
import { MAX_POSITIONS } from '../../src/log/durable/positions.js';
import { LogReader } from '../../src/log/reader.js';
import { decodeUnchecked, encode } from '../../src/wire/codec.js';
import { startFleet } from '../support/fleets.js';
import { durable, expectToGet, publishLog } from '../support/logs.js';

/** Log servers /k0 and up, a publisher /p and a subscriber /s. */
function withKeepers(count, options = {}) {
  const keepers = Array.from({ length: count }, (_, at) => ({ path: `/k${at}`, logServer: true, ...options }));
  return startFleet([...keepers, '/p', '/s']);
}

test.each([
  ['the oldest', 'oldest'],
  ['a time', new Date(0)],
])('one that begins at %s while only stand-ins answer gets what the first keepers have', async (_, from) => {
  const fleet = await withKeepers(4);
  const stream = await fleet.run(fleet.agent('/p').stream('t', { delivery: 'logged' }));
  stream.write('early');
  await fleet.run(stream.flush());
  const first = stream.keepers.map(fleet.host);
  for (const keeper of first) keeper.kill();
  stream.write('late');
  await fleet.run(stream.close());
  await fleet.advance(15_000);
  const follower = await durable(fleet, '/s', { from });
  await fleet.run(Promise.all(first.map((keeper) => keeper.start())));
  await expectToGet(fleet, follower, ['early', 'late']);
});

test("a callback's promise counts, of whatever kind it is", async () => {
  const fleet = await withKeepers(2);
  // biome-ignore lint/suspicious/noThenProperty: as the promises of database libraries are
  const onMessage = vi.fn(() => ({ then: (_, reject) => reject(new Error('the database is down')) }));
  const failing = await fleet.run(fleet.agent('/s').subscribe('t', { durable: 'd', onMessage }));
  await publishLog(fleet, '/p', ['a', 'b']);
  await fleet.until(() => onMessage.mock.calls.length >= 2);
  await fleet.run(failing.close());
  await expectToGet(fleet, await durable(fleet, '/s'), ['a', 'b']);
});

test('a keeper that is away is waited for once, and not for each stream that has been dropped', async () => {
  const fleet = await withKeepers(2, { retention: { age: 60_000 } });
  await fleet.run((await durable(fleet, '/s')).subscription.close());
  for (let at = 0; at < 20; at++) await publishLog(fleet, '/p', ['old']);
  await fleet.advance(100_000);
  fleet.host('/k1').kill();
  await fleet.advance(15_000);
  const heard = [];
  const take = { onMessage: (message) => heard.push(message.text()), onNotice: ({ type }) => heard.push(type) };
  await fleet.run(fleet.agent('/s').subscribe('t', { durable: 'd', ...take }));
  await publishLog(fleet, '/p', ['fresh']);
  expect(await fleet.until(() => heard.length > 0)).toBeGreaterThan(25_000);
  await fleet.until(() => heard.length === 21, 10_000);
  expect(heard.toSorted()).toEqual(['fresh', ...Array(20).fill('gap')]);
});

test('at the limit of places, new subscriptions open, and streams that are still in the log are not repeated', async () => {
  const fleet = await withKeepers(2);
  const first = await durable(fleet, '/s');
  await publishLog(fleet, '/p', ['a']);
  await expectToGet(fleet, first, ['a']);
  const host = fleet.host('/s');
  // A start puts the moves into the snapshot.
  host.kill();
  await fleet.run(host.start());
  host.kill();
  const file = decodeUnchecked(host.storage.read('durables'));
  for (let at = 1; at < MAX_POSITIONS; at++) file.content[0].positions.push([`gone-${at}`, 1]);
  host.storage.write('durables', encode(file));
  await fleet.run(host.start());

  const second = await durable(fleet, '/s');
  await expectToGet(fleet, await durable(fleet, '/s', { durable: 'new', from: 'oldest' }), ['a']);
  await publishLog(fleet, '/p', ['b']);
  await expectToGet(fleet, second, ['b']);
  await fleet.run(second.subscription.close());
  await expectToGet(fleet, await durable(fleet, '/s'), []);
  expect((await host.agent.durables()).reduce((sum, { streams }) => sum + streams, 0)).toBe(MAX_POSITIONS);
});

test('taking up many streams of one publisher compares each with only a few', () => {
  const catchUp = new CatchUp({ clock: { now: () => 0 } }, undefined, undefined);
  const cursors = Array.from({ length: 2000 }, (_, at) =>
    Object.assign(new Cursor({ stream: `${at}`, topic: 't', from: '/p', rank: [1, at] }, at < 1000 ? 1 : 0), {
      known: 1,
    }),
  );
  const precedes = vi.spyOn(Cursor.prototype, 'precedes');
  for (const cursor of cursors) catchUp.add(cursor);
  const due = cursors.filter((cursor) => catchUp.isDue(cursor));
  const comparisons = precedes.mock.calls.length;
  precedes.mockRestore();
  expect(due).toEqual(cursors.slice(0, 1001));
  expect(comparisons).toBeLessThan(3 * cursors.length);
});

test('one that is closed lets go of what it has not read, which comes again', async () => {
  const end = vi.spyOn(Inbox.prototype, 'end');
  onTestFinished(() => end.mockRestore());
  const fleet = await withKeepers(2);
  const unread = await fleet.run(fleet.agent('/s').subscribe('t', { durable: 'd' }));
  await publishLog(fleet, '/p', ['a', 'b']);
  await fleet.advance(1000);
  await fleet.run(unread.close());
  const [{ queued, fullness }] = end.mock.contexts;
  expect({ queued, fullness }).toEqual({ queued: 2, fullness: 0 });
  await expectToGet(fleet, await durable(fleet, '/s'), ['a', 'b']);
});

test('the time that a slow reader takes does not count as waiting for keepers', async () => {
  const fleet = await withKeepers(2);
  await fleet.run((await durable(fleet, '/s')).subscription.close());
  await publishLog(fleet, '/p', ['first']);
  await publishLog(fleet, '/p', ['second']);
  // The first stream's keepers miss one request, and then are a little slower than those of the second.
  const { read } = LogReader.prototype;
  let firstStream: string | undefined;
  const reads = vi.spyOn(LogReader.prototype, 'read').mockImplementation(async function (want) {
    if (firstStream === undefined) {
      firstStream = want.stream;
      room.mockReturnValue(false);
      return { packets: [], lack: { why: 'unknown', to: null } };
    }
    if (want.stream === firstStream) await sleep(fleet.host('/s').world.clock, 50);
    return read.call(this, want);
  });
  const room = vi.spyOn(Inbox.prototype, 'hasRoom', 'get');
  onTestFinished(() => void [reads.mockRestore(), room.mockRestore()]);
  const follower = await durable(fleet, '/s');
  await fleet.advance(40_000);
  room.mockRestore();
  await expectToGet(fleet, follower, ['first', 'second']);
});

test('nor does it count toward giving up a message that no keeper seems to have', async () => {
  const fleet = await withKeepers(2);
  await fleet.run((await durable(fleet, '/s')).subscription.close());
  await publishLog(fleet, '/p', ['a']);
  const nothing = { packets: [], lack: { why: 'unknown', to: null } };
  const room = vi.spyOn(Inbox.prototype, 'hasRoom', 'get');
  const reads = vi
    .spyOn(LogReader.prototype, 'read')
    .mockImplementationOnce(async () => {
      room.mockReturnValue(false);
      return nothing;
    })
    .mockResolvedValueOnce(nothing);
  onTestFinished(() => void [reads.mockRestore(), room.mockRestore()]);
  const follower = await durable(fleet, '/s');
  await fleet.advance(11 * 60_000);
  room.mockRestore();
  await expectToGet(fleet, follower, ['a']);
});

test('streams whose keepers are away are overtaken, also when asking for them all takes longer than a pause', async () => {
  const servers = ['/k0', '/k1', '/k2', '/k3'].map((path) => ({ path, logServer: true }));
  const fleet = await startFleet([...servers, '/p', '/s'], { network: { delayMs: 100 } });
  await fleet.run((await durable(fleet, '/s')).subscription.close());
  let keepers = [];
  for (let at = 0; at < 30; at++) keepers = await publishLog(fleet, '/p', ['old']);
  const room = vi.spyOn(Inbox.prototype, 'hasRoom', 'get').mockReturnValue(false);
  onTestFinished(() => room.mockRestore());
  const follower = await durable(fleet, '/s');
  for (const path of keepers) fleet.host(path).kill();
  await fleet.advance(10_000);
  room.mockRestore();
  await publishLog(fleet, '/p', ['fresh']);
  await expectToGet(fleet, follower, ['fresh'], 60_000);
  await fleet.run(Promise.all(keepers.map((path) => fleet.host(path).start())));
  await expectToGet(fleet, follower, ['fresh', ...Array(30).fill('old')]);
});

test('a read is not told that a message is dropped because another, at the same moment, names fewer keepers', async () => {
  const servers = [{ path: '/k0', retention: { age: 10_000 } }, { path: '/k1' }];
  const fleet = await startFleet([...servers.map((server) => ({ ...server, logServer: true })), '/p', '/s']);
  await publishLog(fleet, '/p', ['a']);
  await fleet.advance(20_000);
  const reads = vi.spyOn(LogReader.prototype, 'read');
  onTestFinished(() => reads.mockRestore());
  await expectToGet(fleet, await durable(fleet, '/s', { from: 'oldest' }), ['a']);
  const [[reader], [[want]]] = [reads.mock.contexts, reads.mock.calls];
  const narrow = { ...want, keepers: want.keepers.filter(({ path }) => path === '/k0') };
  const pages = await fleet.run(Promise.all([reader.read(narrow), reader.read(want)]));
  expect(pages.map(({ lack }) => lack?.why)).toEqual(['dropped', undefined]);
});
