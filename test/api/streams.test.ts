import { once } from 'node:events';
import { request } from 'node:http';
import { expect, test, vi } from 'vitest';
import {
  BusyError,
  ClosedError,
  PermissionError,
  SelectCastError,
  StorageError,
  UnreachableError,
} from '../../src/index.js';
import { eventually } from '../support/processes.js';
import { call, connected, linesOf, open, servedAgent } from './served.js';

const WHOLE = { complete: true, unreachable: [], absent: [], incomplete: [], warnings: [] };
const MiB = 2 ** 20;

async function listen(agent, topic = 't') {
  const heard = [];
  await agent.subscribe(topic, { onMessage: (m) => heard.push([m.text(), m.layer, m.serial]) });
  return heard;
}

/** Writes numbered messages until the stream has held one back for good, and returns how many. */
async function writeUntilStuck(stream) {
  for (let count = 1; count < 1024; count++) {
    if (stream.write(`${count - 1}`.padEnd(MiB / 16))) continue;
    const refusal = await stream.drained({ timeout: 500 }).catch((error) => error);
    if (refusal instanceof UnreachableError) return count;
  }
  throw new Error('64 MiB were taken, though nobody reads');
}

test('writes keep their order, layers and bytes across many requests', async () => {
  const { remote } = await connected();
  const heard = await listen(remote);
  const stream = await remote.stream('t', { layers: 3, compress: true, paths: 2, heartbeat: { min: 50 } });
  expect(stream).toMatchObject({ topic: 't', layers: 3, warnings: [] });
  const reused = Buffer.alloc(100);
  const layerOf = (n) => Math.floor(n / 100) % 3;
  for (let n = 0; n < 20_000; n++) stream.write(reused.fill(`${n}`.padEnd(100)), { layer: layerOf(n) });
  expect(await Promise.all([stream.close(), stream.close()])).toEqual([WHOLE, WHOLE]);
  expect(() => stream.write('late')).toThrow(ClosedError);
  await stream.flush();
  await eventually(() => expect(heard.length).toBe(20_000));
  expect(heard.findIndex(([text, layer], n) => Number(text) !== n || layer !== layerOf(n))).toBe(-1);
});

test('the publishers of a feed are one stream, with their serials', async () => {
  const { remote } = await connected();
  const heard = await listen(remote);
  for (const serials of [
    [7, undefined],
    [8, 9],
  ]) {
    const stream = await remote.stream('t', { feed: 'nyse' });
    for (const serial of serials) stream.write('x', { serial });
    expect(() => stream.write('x', { serial: 8 })).toThrow('"serial" is a whole number from');
    await stream.close();
  }
  await eventually(() => expect(heard.map(([, , serial]) => serial)).toEqual([7, 8, 9]));
});

test('a connection refuses what the agent itself refuses, and a write at once', async () => {
  const { agent, remote } = await connected();
  const streams = new Map([agent, remote].map((a) => [a, a.stream('t', { layers: 2 })]));
  const failureOf = (mistake) => async (a) => {
    const stream = await streams.get(a);
    try {
      await mistake(a, stream);
    } catch (error) {
      return error;
    }
  };
  for (const mistake of [
    (a) => a.stream('a.*'),
    (a) => a.stream('t', { layer: 2 }),
    (a) => a.stream('t', { layers: 257 }),
    (a) => a.stream('t', { paths: Number.NaN }),
    (a) => a.stream('t', { where: 'role = ' }),
    (a) => a.stream('t', { pace: 'slowest', delivery: 'ordered' }),
    (a) => a.send('', { paths: 9 }),
    (a) => a.subscribe('t', { order: 'random' }),
    (_, stream) => void stream.write('x', { layer: 2 }),
    (_, stream) => void stream.write('x', { serial: 1 }),
    (_, stream) => void stream.write('x', { level: 1 }),
    (_, stream) => void stream.write(new Uint8Array(MiB + 1)),
    (_, stream) => stream.close({ timeout: -1 }),
  ]) {
    const [local, viaSocket] = await Promise.all([agent, remote].map(failureOf(mistake)));
    expect(local, String(mistake)).toBeInstanceOf(SelectCastError);
    expect(viaSocket, String(mistake)).toBeInstanceOf(local.constructor);
  }
  expect((await streams.get(remote)).write('still open')).toBe(true);
  await expect((await connected([])).remote.stream('t')).rejects.toThrow(PermissionError);
});

test('options reach the agent', async () => {
  const { agent, remote } = await connected();
  const spies = ['stream', 'send', 'subscribe', 'publish'].map((name) => vi.spyOn(agent, name));
  const settings = { delivery: 'ordered', repairTimeout: 70, heartbeat: { max: 900, backoff: 1.5 }, zone: '/eu' };
  expect((await remote.stream('t', { ...settings, where: 'rol = 1' })).warnings.join()).toContain('role');
  await remote.send('', { paths: 2 });
  await remote.subscribe('t', { order: 'none' });
  remote.publish('t', 'a', { delivery: 'best-effort' });
  remote.publish('t', 'b');
  await remote.flush();
  expect(spies.flatMap((spy) => spy.mock.calls.map((args) => args.at(-1)))).toMatchObject([
    settings,
    { paths: 2 },
    { order: 'none' },
    { delivery: 'best-effort' },
    { delivery: undefined },
  ]);
});

test('with the pace slowest, a reader that stops holds the writer back, and then gets everything', async () => {
  const { remote } = await connected();
  const subscription = await remote.subscribe('t');
  const stream = await remote.stream('t', { pace: 'slowest' });
  const count = await writeUntilStuck(stream);
  expect(count / 16).toBeLessThan(20);
  await remote.flush();
  const closing = stream.close();
  let next = 0;
  for await (const message of subscription) if (Number(message.text()) !== next || ++next === count) break;
  expect([next, await closing]).toEqual([count, WHOLE]);
});

test('a writer that ignores back-pressure is refused, and a close with a timeout names who is stuck', async () => {
  const { remote } = await connected();
  await remote.subscribe('t');
  const stream = await remote.stream('t', { pace: 'slowest' });
  await writeUntilStuck(stream);
  const megabyte = 'x'.repeat(MiB);
  expect(() => Array.from({ length: 65 }, () => stream.write(megabyte))).toThrow(BusyError);
  const waiting = stream.drained().catch((error) => error);
  const stuck = { ...WHOLE, complete: false, unreachable: ['/eu/web1'] };
  expect(await Promise.all([stream.close(), stream.close({ timeout: 1000 })])).toEqual([stuck, stuck]);
  expect(await waiting).toBeInstanceOf(ClosedError);
});

test('a slow reader of a thin stream is shed layers, and is told in its place among the messages', async () => {
  const { agent, remote } = await connected();
  const events = [];
  const subscription = await remote.subscribe('t', { onNotice: (notice) => events.push(notice) });
  const stream = await agent.stream('t', { layers: 2 });
  const messages = subscription[Symbol.asyncIterator]();
  // Far too little to fill a socket: only credits can show the daemon that the reader is behind.
  for (let round = 0; !events.some(({ type }) => type); round++) {
    expect(round).toBeLessThan(500);
    for (const layer of round < 100 ? [0, 1, 1] : [0]) stream.write('x', { layer });
    await new Promise((resolve) => setTimeout(resolve, round < 100 ? 25 : 0));
    for (let n = round < 100 ? 1 : 3; n > 0; n--) events.push((await messages.next()).value.layer);
  }
  const at = events.findIndex(({ type }) => type);
  expect(events[at]).toEqual({ type: 'layers', from: '/eu/web1', topic: 't', intact: [0] });
  expect([events.slice(0, at).includes(1), events.slice(at).includes(1)]).toEqual([true, false]);
});

test('a slow reader still gets what its agent had when that stopped', async () => {
  const { agent, remote } = await connected();
  const subscription = await remote.subscribe('t');
  for (let n = 0; n < 5000; n++) agent.publish('t', `${n}`);
  await agent.close();
  await remote.closed;
  let count = 0;
  for await (const _ of subscription) count++;
  expect(count).toBe(5000);
});

test('a connection that closes hands over what was written, and ends its streams', async () => {
  const { agent, remote } = await connected();
  const heard = await listen(agent);
  const opening = vi.spyOn(agent, 'stream');
  (await remote.stream('t')).write('last words');
  const close = vi.spyOn(await opening.mock.results[0].value, 'close');
  await remote.close();
  await eventually(() => expect(close).toHaveResolvedWith(WHOLE));
  expect(heard).toEqual([['last words', 0, undefined]]);
});

test('over plain HTTP a stream has a token, and a refused write has written nothing', async () => {
  const { socket } = await servedAgent();
  const heard = linesOf(await open(socket, '/v1/subscribe?topics=t'));
  const lines = linesOf(await open(socket, '/v1/stream', { topic: 't', layers: 2, repair_timeout: '1s' }));
  await eventually(() => expect(lines).toHaveLength(1));
  const { token } = lines[0];
  const write = (fields) => call(socket, '/v1/stream/write', { token, ...fields });
  for (const [fields, cause] of [
    [{ messages: ['lost', { message: 'x', layer: 2 }] }, 'no layer 2'],
    [{ messages: ['lost', 7] }, '"message" must be text'],
    [{ messages: ['lost'], layer: 1 }, 'either'],
    [{}, '"message" is missing'],
  ]) {
    expect(await write(fields)).toMatchObject({
      status: 400,
      body: { error: { message: expect.stringMatching(cause) } },
    });
  }
  expect((await write({ messages: ['a', { base64: '/wA=' }] })).body).toEqual({ written: 2 });
  await write({ message: 'c', layer: 1 });
  expect((await call(socket, '/v1/stream/close', { token })).body).toEqual(WHOLE);
  await eventually(() => expect([lines.length, heard.length]).toEqual([3, 4]));
  expect(lines).toEqual([
    { type: 'opened', token, topic: 't', layers: 2, warnings: [] },
    { type: 'closed', ...WHOLE },
    { type: 'end' },
  ]);
  expect(heard.slice(1)).toMatchObject([{ text: 'a' }, { base64: '/wA=' }, { text: 'c', layer: 1 }]);
  expect((await write({ message: 'late' })).status).toBe(404);
});

test.each(['"plenty"', -1])('a duplex subscription sends what it has credit for, and ends at %s', async (bad) => {
  const { socket, agent } = await servedAgent();
  const outgoing = request({ socketPath: socket, path: '/v1/subscribe/duplex', method: 'POST' }).on('error', () => {});
  outgoing.write('{"topics": "t"}\n{"credit": 2}\n{"credit": 1}\n');
  const lines = linesOf((await once(outgoing, 'response'))[0]);
  for (let n = 0; n < 10; n++) agent.publish('t', `${n}`);
  await agent.flush();
  outgoing.write(`{"credit": ${bad}}\n`);
  await eventually(() => expect(lines.map(({ type, text }) => text ?? type).join()).toBe('subscribed,0,1,2,error'));
});

test('a client goes on waiting when others have taken the room that it waited for', async () => {
  const { agent, remote } = await connected();
  const heard = await listen(agent);
  const opening = vi.spyOn(agent, 'stream');
  const stream = await remote.stream('t');
  const busy = () => {
    throw new BusyError('no room');
  };
  for (const spy of [vi.spyOn(agent, 'publish'), vi.spyOn(await opening.mock.results[0].value, 'write')])
    spy.mockImplementationOnce(busy).mockImplementationOnce(busy);
  remote.publish('t', 'published');
  await remote.flush();
  stream.write('written');
  await stream.flush();
  expect(heard.map(([text]) => text)).toEqual(['published', 'written']);
});

test('a refused write fails its stream for good, and its connection once', async () => {
  const { agent, remote } = await connected();
  const opening = vi.spyOn(agent, 'stream');
  const stream = await remote.stream('t');
  vi.spyOn(await opening.mock.results[0].value, 'write').mockImplementationOnce(() => {
    throw new StorageError('the disk is full');
  });
  stream.write('lost');
  await expect(remote.flush()).rejects.toThrow(StorageError);
  await remote.flush();
  expect(() => stream.write('after the hole')).toThrow(StorageError);
  await expect(stream.flush()).rejects.toThrow(StorageError);
  await remote.leave();
});
