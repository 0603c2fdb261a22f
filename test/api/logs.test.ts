import { expect, onTestFinished, test } from 'vitest';
import { parseBeginning } from '../../src/api/beginning.js';
import { Outbox } from '../../src/api/outbox.js';
import { ConflictError, connect, NotFoundError, StorageError, startAgent, UsageError } from '../../src/index.js';
import { socketPath } from '../../src/node/socket-path.js';
import { eventually, Sandbox } from '../support/processes.js';
import { call, connected, linesOf, open } from './served.js';

async function log(agent, ...texts) {
  for (const text of texts) agent.publish('t', text, { delivery: 'logged' });
  await agent.flush();
}

/** The first message that the name would get next, which stays unhandled. */
async function nextFor(agent, durable) {
  for await (const message of await agent.subscribe('t', { durable })) return message.text();
}

test('a logged stream names its keepers, holds its writer back, and is on disk after flush', async () => {
  const { remote, agent } = await connected();
  const stream = await remote.stream('t', { delivery: 'logged' });
  expect([stream.keepers, stream.warnings]).toEqual([['/eu/web1'], [expect.stringMatching(/one copy/)]]);
  expect([stream.write(Buffer.alloc(600_000)), stream.write(Buffer.alloc(600_000))]).toEqual([true, false]);
  await stream.flush();
  expect((await agent.status()).log.bytes).toBeGreaterThan(1_200_000);
  expect(await stream.close()).toEqual({ complete: true, unreachable: [], absent: [], incomplete: [], warnings: [] });
  expect((await remote.status()).log.streams).toBe(1);
});

test('a loop has handled a message when it asks for the next, also after a close', async () => {
  const { remote } = await connected();
  await log(remote, 'a', 'b', 'c', 'd', 'e');
  for await (const message of await remote.subscribe('t', { durable: 'd', from: 'oldest' })) {
    expect(message.delivery).toBe('logged');
    if (message.text() === 'b') break;
  }
  expect(await nextFor(remote, 'd')).toBe('b');

  const subscription = await remote.subscribe('t', { durable: 'd' });
  await expect(remote.subscribe('t', { durable: 'd' })).rejects.toThrow(ConflictError);
  for await (const message of subscription) if (message.text() === 'c') await subscription.close();
  expect(await nextFor(remote, 'd')).toBe('d');

  expect(await remote.durables()).toEqual([{ name: 'd', topics: ['t'], streams: 1, open: false }]);
  await remote.removeDurable('d');
  await expect(remote.removeDurable('d')).rejects.toThrow(NotFoundError);
});

test('only the furthest logged id counts, and closing the connection waits for it', async () => {
  const { remote, agent, dir } = await connected();
  const client = await connect({ dir });
  const subscription = await client.subscribe('t', { durable: 'd', manualAck: true });
  await log(remote, 'a', 'b', 'c');
  await remote.send('plain', { topic: 't' });
  const messages = subscription[Symbol.asyncIterator]();
  const ids = {};
  while (Object.keys(ids).length < 4) await messages.next().then(({ value }) => (ids[value.text()] = value.id));
  for (const id of [ids.b, ids.a, ids.plain, 'nonsense']) subscription.ack(id);
  await client.close();
  expect(await nextFor(agent, 'd')).toBe('c');
});

test('onMessage is awaited, and gets a message again until it succeeds', async () => {
  const { remote } = await connected();
  await log(remote, 'a', 'b', 'c');
  const seen = [];
  const onMessage = async (message) => {
    seen.push(message.text());
    if (seen.length === 2) throw new Error('not now');
    if (message.text() === 'c') await new Promise(() => {});
  };
  const subscription = await remote.subscribe('t', { durable: 'd', from: new Date(0), onMessage });
  await eventually(() => expect(seen).toEqual(['a', 'b', 'b', 'c']));
  await subscription.close();
  expect(await nextFor(remote, 'd')).toBe('c');
});

test('any subscription tells its freshness', async () => {
  const { remote } = await connected();
  const subscription = await remote.subscribe('t');
  const stream = await remote.stream('t');
  stream.write('a');
  await stream.flush();
  expect(await subscription.freshness()).toEqual([
    { from: '/eu/web1', topic: 't', age: expect.any(Number), silent: false, behind: 0 },
  ]);
  for (const mistake of [{ manualAck: true }, { from: 'yesterday' }, { from: new Date(Number.NaN) }])
    await expect(remote.subscribe('t', mistake)).rejects.toThrow(UsageError);
});

test('over plain HTTP, messages and gaps come again until they are acknowledged', async () => {
  const dir = await Sandbox.forThisTest().issue('/a');
  const agent = await startAgent({ dir, listen: '127.0.0.1:0', retention: { bytes: 4 * 2 ** 20 }, log() {} });
  onTestFinished(() => agent.close());
  const socket = socketPath(dir);
  await (await agent.subscribe('t', { durable: 'd' })).close();
  for (let n = 0; n < 6; n++) await log(agent, `${n}`.padEnd(1e6));
  await eventually(async () => expect((await agent.status()).log.bytes).toBeLessThan(4 * 2 ** 20));

  const read = async (acknowledge) => {
    const lines = linesOf(await open(socket, '/v1/subscribe?topics=t&durable=d'));
    await eventually(() => expect(lines.at(-1).text[0]).toBe('5'));
    const [{ token }, first] = lines;
    if (acknowledge) await call(socket, '/v1/subscribe/ack', { token, id: first.id });
    await call(socket, '/v1/subscribe/close', { token });
    await eventually(() => expect(lines.at(-1).type).toBe('end'));
    return first.type === 'gap' ? `missed ${first.count}` : first.text[0];
  };
  const gap = await read(false);
  expect(gap).toMatch(/^missed [2-5]$/);
  const kept = gap.at(-1);
  expect([await read(true), await read(false), await read(false)]).toEqual([gap, kept, kept]);
  expect((await call(socket, '/v1/subscribe/ack', { token: 'x', id: 'y' })).status).toBe(404);
});

test('every flush that waited for refused messages is told', async () => {
  const outbox = new Outbox(() => Promise.reject(new StorageError('full')));
  outbox.add('"a"', 1);
  const outcomes = await Promise.allSettled([outbox.drain({}), outbox.drain({})]);
  expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
  await outbox.drain({});
});

test('a beginning is a word, an ISO 8601 time or a duration ago', () => {
  const read = (text) => parseBeginning(text, '--from');
  expect(read('Oldest')).toBe('oldest');
  for (const text of ['2026-03-01T09:30:00Z', '2026-03-01 10:30+01', '2026-03-01t04:30:00,000-0500'])
    expect(read(text)).toEqual(new Date(Date.UTC(2026, 2, 1, 9, 30)));
  expect(read('2026-03-01')).toEqual(new Date(2026, 2, 1));
  for (const text of ['2h', '2 hours ago']) expect(Math.round((Date.now() - read(text)) / 3_600_000)).toBe(2);
  for (const text of ['2026-02-30', '2026-13-01', '2026-03-01T25:00', '3/1/2026', '7', 'May', ''])
    expect(() => read(text), text).toThrow(/--from takes oldest, now/);
});
