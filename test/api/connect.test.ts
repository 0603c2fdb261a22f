import { once } from 'node:events';
import { renameSync, rmSync } from 'node:fs';
import { createConnection, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { inspect } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import * as selectcast from '../../src/index.js';
import { socketPath } from '../../src/node/socket-path.js';
import { eventually, Sandbox } from '../support/processes.js';
import { connected, servedAgent } from './served.js';

const { BusyError, ClosedError, connect, LimitError, PermissionError, UnreachableError, UsageError } = selectcast;

test('the package exports three functions, the quote encoder and its errors', () => {
  const others = Object.entries(selectcast).filter(([, value]) => !(value.prototype instanceof Error));
  expect(others.map(([name]) => name).sort()).toEqual(['QuoteEncoder', 'connect', 'createAuthority', 'startAgent']);
});

test('a connection sees what the agent itself sees, bytes included', async () => {
  const { agent, remote } = await connected();
  const attributes = { key: Buffer.from([0, 255]), keys: [Buffer.from([1]), 'a'], base64: 'AA==', n: 1.5 };
  await remote.set(attributes);
  await remote.unset('role');
  await remote.install('n', 'SELECT SUM(n) AS total');
  expect(remote).toMatchObject({ path: agent.path, address: agent.address, joined: agent.joined });
  expect(await remote.status()).toEqual(await agent.status());
  expect(await remote.aggregations()).toEqual(await agent.aggregations());
  expect(await remote.zone('/eu')).toMatchObject({ attributes: { total: 1.5 }, children: [{ attributes }] });
  const hosts = await remote.hosts({ where: 'role IS NULL' });
  expect(hosts).toMatchObject([{ path: '/eu/web1', attributes }]);
  expect([hosts.unreachable, Object.keys(hosts)]).toEqual([[], ['0']]);
  await remote.uninstall('n');
  expect((await agent.aggregations()).map(({ name }) => name)).not.toContain('n');
});

test('a connection refuses what the agent itself refuses, with the same class of error', async () => {
  const { agent, remote } = await connected(['send']);
  for (const mistake of [
    (a) => a.send('', { where: 'role = ' }),
    (a) => a.send('', { wher: 'FALSE' }),
    (a) => a.send('', { timeout: -1 }),
    (a) => a.send('', { timeout: '30s' }),
    (a) => a.ask('job', '', { timeout: '5m' }),
    (a) => a.send('', { signal: new AbortController() }),
    // A forgotten `await` must not address the whole fleet.
    (a) => a.send('', Promise.resolve({ where: 'FALSE' })),
    (a) => a.ask('job', '', Promise.resolve({ where: 'FALSE' })),
    (a) => a.stream('t', Promise.resolve({ where: 'FALSE' })),
    (a) => a.subscribe('t', Promise.resolve({ match: 'FALSE' })),
    (a) => a.query('SELECT path', Promise.resolve({ zone: '/eu' })),
    (a) => a.hosts(Promise.resolve({ where: 'FALSE' })),
    (a) => a.send('', new Map([['where', 'FALSE']])),
    (a) => a.set(Promise.resolve({ role: 'web' })),
    (a) => a.send({ not: 'bytes' }),
    (a) => a.send(new Uint8Array(2 ** 20 + 1)),
    (a) => a.set({ when: new Date() }),
    (a) => a.set({ nothing: undefined }),
    (a) => a.zone('/mars'),
    (a) => a.zone('mars'),
    (a) => a.hosts({ wher: 'FALSE' }),
    (a) => a.subscribe('a', { onMesage() {} }),
    (a) => a.subscribe('a b'),
    (a) => a.install('n', 'SELECT COUNT(*) AS n'),
  ]) {
    const [local, viaSocket] = await Promise.all([agent, remote].map((a) => mistake(a).catch((error) => error)));
    expect(local, String(mistake)).toBeInstanceOf(selectcast.SelectCastError);
    expect(viaSocket, `${mistake}: ${inspect(viaSocket)}`).toBeInstanceOf(local.constructor);
  }
});

test('published messages arrive in order, as they were when published', async () => {
  const { remote } = await connected();
  const heard = [];
  await remote.subscribe('t.*', { onMessage: (message) => heard.push([message.topic, message.text()]) });
  const reused = Buffer.alloc(100);
  const sent = Array.from({ length: 20_000 }, (_, n) => [`t.${n % 2}`, String(n).padEnd(100)]);
  for (const [topic, text] of sent) remote.publish(topic, reused.fill(text));
  await remote.flush();
  await eventually(() => expect(heard.length).toBe(sent.length));
  for (const topic of ['t.0', 't.1']) {
    expect(heard.filter(([t]) => t === topic)).toEqual(sent.filter(([t]) => t === topic));
  }
});

test('the largest message passes, even when JSON escapes every byte', async () => {
  const { remote } = await connected();
  const messages = (await remote.subscribe('big'))[Symbol.asyncIterator]();
  const text = '\0'.repeat(2 ** 20);
  remote.publish('big', text);
  expect((await messages.next()).value.text() === text).toBe(true);
});

test('retain is in milliseconds only, as it is for an agent in the process', async () => {
  const { agent, remote } = await connected();
  for (const sender of [agent, remote]) await expect(sender.send('', { retain: '1h' })).rejects.toThrow(UsageError);
});

test('publish refuses at once what it can, and has a bounded queue', async () => {
  const { remote } = await connected();
  expect(() => remote.publish('a.*', '')).toThrow(UsageError);
  expect(() => remote.publish('a', '', { delivery: 'pigeon' })).toThrow(UsageError);
  expect(() => remote.publish('a', new Uint8Array(2 ** 20 + 1))).toThrow(LimitError);
  const megabyte = 'x'.repeat(2 ** 20);
  for (let n = 0; n < 64; n++) remote.publish('a', megabyte);
  expect(() => remote.publish('a', megabyte)).toThrow(BusyError);
  await remote.flush();
  expect(() => remote.publish('a', megabyte)).not.toThrow();
});

test('flush reports what only the daemon could refuse', async () => {
  const { remote } = await connected([]);
  remote.publish('a', 'hello');
  await expect(remote.flush()).rejects.toThrow(PermissionError);
});

test('close hands over what was published, ends subscriptions and leaves the daemon running', async () => {
  const { agent, remote } = await connected();
  const local = (await agent.subscribe('a'))[Symbol.asyncIterator]();
  const waiting = (await remote.subscribe('b'))[Symbol.asyncIterator]().next();
  remote.publish('a', 'last words');
  await Promise.all([remote.close(), remote.close()]);
  expect((await local.next()).value.text()).toBe('last words');
  expect(await waiting).toMatchObject({ done: true });
  expect(await remote.closed).toBeUndefined();
  await expect(remote.status()).rejects.toThrow(ClosedError);
  expect(await agent.status()).toMatchObject({ hosts: 1 });
});

test('close gives a slow daemon as long as an agent gives its links', async () => {
  const { remote } = await connected();
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  remote.publish('a', 'last words');
  const closing = remote.close();
  vi.advanceTimersByTime(9999);
  vi.useRealTimers();
  await expect(closing).resolves.toBeUndefined();
});

test('a signal stops the wait with its reason', async () => {
  const { agent, remote } = await connected();
  const controller = new AbortController();
  const reason = new Error('enough');
  vi.spyOn(agent, 'send').mockImplementation(() => new Promise(() => controller.abort(reason)));
  await expect(remote.send('', { signal: controller.signal })).rejects.toBe(reason);
});

test('a burst of calls waits its turn', async () => {
  const { remote } = await connected();
  const statuses = await Promise.all(Array.from({ length: 1500 }, () => remote.status()));
  expect(new Set(statuses.map(({ path }) => path))).toEqual(new Set(['/eu/web1']));
});

test('when the daemon is killed, subscriptions throw and `closed` gives the cause', async () => {
  const box = Sandbox.forThisTest();
  const [daemon] = await box.fleet({ '/a': [] });
  const remote = await connect({ dir: daemon.dir });
  const next = (await remote.subscribe())[Symbol.asyncIterator]().next();
  daemon.process.child.kill('SIGKILL');
  await expect(next).rejects.toThrow(UnreachableError);
  expect(await remote.closed).toBeInstanceOf(UnreachableError);
  await daemon.process.exited;
  await expect(connect({ dir: daemon.dir })).rejects.toThrow(`no agent is running in ${daemon.dir}`);
});

test('a daemon that has started in place of a dead one does not answer for it', async () => {
  const [daemon] = await Sandbox.forThisTest().fleet({ '/a': [] });
  const remote = await connect({ dir: daemon.dir });
  const { agent, socket } = await servedAgent();
  // The calls are made before the connection knows, as by a program that was paused during the restart.
  renameSync(socket, socketPath(daemon.dir));
  for (const name of ['flush', 'subscribe']) {
    const answer = agent[name].bind(agent);
    vi.spyOn(agent, name).mockImplementation((...args) => remote.closed.then(() => answer(...args)));
  }
  daemon.process.child.kill('SIGKILL');
  const outcomes = await Promise.allSettled([remote.flush(), remote.subscribe('t')]);
  expect(outcomes.map(({ reason }) => reason)).toEqual([expect.any(ClosedError), expect.any(ClosedError)]);
  await eventually(async () => expect((await agent.send('', { topic: 't' })).delivered).toBe(0));
});

test.each([
  ['stream', (remote) => remote.stream('t')],
  ['handle', (remote) => remote.handle('h', () => {})],
  ['bind', (remote) => remote.bind('p', { onConnection() {} })],
  ['connect', (remote) => remote.connect('/eu/web1', 'taken')],
])("nor does a daemon's successor keep what %s opens", async (_, call) => {
  const [daemon] = await Sandbox.forThisTest().fleet({ '/a': [] });
  const remote = await connect({ dir: daemon.dir });
  const { agent, socket } = await servedAgent();
  await agent.bind('taken', { onConnection() {} });
  // It passes requests on once the connection knows of the death.
  const passing = [];
  const proxy = createServer(async (client) => {
    passing.push(client);
    await remote.closed;
    pipeline(client, createConnection(socket), client, () => {});
  });
  onTestFinished(() => void proxy.close());
  rmSync(socketPath(daemon.dir));
  await once(proxy.listen(socketPath(daemon.dir)), 'listening');
  daemon.process.child.kill('SIGKILL');
  await expect(call(remote)).rejects.toThrow(ClosedError);
  await eventually(() => expect(new Set(passing.map(({ destroyed }) => destroyed))).toEqual(new Set([true])));
});

test('a daemon that does not answer is given up on', async () => {
  const box = Sandbox.forThisTest();
  const [daemon] = await box.fleet({ '/a': [] });
  const remote = await connect({ dir: daemon.dir });
  daemon.process.child.kill('SIGSTOP');
  remote.publish('a', 'stuck');
  await expect(remote.flush({ timeout: 1 })).rejects.toThrow(UnreachableError);
  await expect(connect({ dir: daemon.dir, timeout: 1 })).rejects.toThrow('did not answer in time');
});

test.each([
  ['all of them', undefined],
  ['those that a filter leaves', 'n % 7 < 4'],
])('messages that were published together reach a client as they reach the agent: %s', async (_, match) => {
  const { agent, remote } = await connected();
  const seen = (m) => [m.id, m.from, m.topic, m.delivery, m.layer, m.serial, m.text()];
  const [direct, called, iterated] = [[], [], []];
  await agent.subscribe('t', { match, onMessage: (message) => direct.push(seen(message)) });
  await remote.subscribe('t', { match, onMessage: (message) => called.push(seen(message)) });
  const subscription = await remote.subscribe('t', { match });

  const stream = await agent.stream('t', { feed: 'f' });
  for (let n = 0; n < 3000; n++) stream.write(JSON.stringify({ n, pad: 'é'.repeat(n % 90) }), { serial: 10 + n });
  await stream.close();
  expect(direct.length).toBe(match ? 1716 : 3000);
  for await (const message of subscription) if (iterated.push(seen(message)) === direct.length) break;
  expect(iterated).toEqual(direct);
  await eventually(async () => expect(called).toEqual(direct));
});
