import { once } from 'node:events';
import { request } from 'node:http';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ClientHandlers } from '../../src/api/client-handlers.js';
import { ConflictError, connect, SelectCastError, startAgent } from '../../src/index.js';
import { eventually } from '../support/processes.js';
import { call, connected, linesOf, open } from './served.js';

const firstReply = async (agent, ...args) => (await agent.ask(...args)).replies[0];

/** A second host, whose path sorts after that of the served agent. */
async function neighbourOf({ box, agent }, handlers) {
  const other = await startAgent({
    dir: await box.issue('/us/db1'),
    listen: '127.0.0.1:0',
    join: agent.address,
    handlers,
  });
  onTestFinished(() => other.close());
  return other;
}

/** Offers `job` with a body that stays open. */
async function openDuplex(socketPath) {
  const body = request({ socketPath, path: '/v1/handle/duplex', method: 'POST', agent: false }).on('error', () => {});
  body.write('{"name": "job"}\n');
  const [response] = await once(body, 'response');
  const lines = linesOf(response.on('error', () => {}));
  const tokenOf = async (text) => {
    await eventually(() => expect(lines.map((line) => line.text)).toContain(text));
    return lines.find((line) => line.text === text).token;
  };
  return { body, lines, tokenOf };
}

test('a connection that asks straight after handle is answered', async () => {
  const { remote } = await connected();
  remote.handle('echo', (request) => `${request.handler} ${request.from} ${request.topic} ${request.json().n}`);
  expect(await remote.ask('echo', '{"n": 1}')).toMatchObject({
    hosts: ['/eu/web1'],
    replies: [{ path: '/eu/web1', ok: true, code: 0, stdout: 'echo /eu/web1 null 1', stderr: '' }],
  });
});

test.each(['agent', 'remote'])(
  'a handler may take its request apart, and reuse the buffer of its reply: %s',
  async (side) => {
    const agent = (await connected())[side];
    const scratch = Buffer.alloc(1);
    await agent.handle('echo', ({ text }) => scratch.fill(text()), { concurrency: 6 });
    const replies = await Promise.all([...'abcdef'].map((letter) => firstReply(agent, 'echo', letter)));
    expect(replies.map(({ stdout }) => stdout).join('')).toBe('abcdef');
  },
);

test.each(['agent', 'remote'])(
  'an ask has read its arguments when it returns, while a handler registers: %s',
  async (side) => {
    const served = await connected();
    const agent = served[side];
    await neighbourOf(served, { echo: (request) => request.data });
    void agent.handle('echo', (request) => request.data);
    const [payload, options, told] = [Buffer.alloc(1), { to: [] }, []];
    const asks = ['/eu/web1', '/us/db1'].map((path, at) => {
      options.to[0] = path;
      options.onReply = (reply) => told.push([path, reply.path, reply.stdout]);
      return agent.ask('echo', payload.fill(`${at}`), options);
    });
    await Promise.all(asks);
    expect(told.sort()).toEqual([
      ['/eu/web1', '/eu/web1', '0'],
      ['/us/db1', '/us/db1', '1'],
    ]);
  },
);

test("a connection's handler that ignores its timeout keeps its place until it has ended", async () => {
  const { remote } = await connected();
  const ends = [];
  const handler = (request) => (request.text() === 'slow' ? new Promise((end) => ends.push(end)) : 'quick');
  await remote.handle('job', handler, { concurrency: 1, timeout: 100 });
  expect(await firstReply(remote, 'job', 'slow')).toMatchObject({ error: 'timeout' });
  expect(await firstReply(remote, 'job', '', { timeout: 500 })).toMatchObject({ error: 'busy' });
  ends[0]();
  expect(await firstReply(remote, 'job')).toMatchObject({ stdout: 'quick' });
});

test('a connection can be closed straight after handle', async () => {
  const { remote } = await connected();
  const handling = remote.handle('job', () => {});
  await remote.close();
  expect(await handling).toMatchObject({ complete: false });
});

test('a handler gives the same reply through a connection as in the agent itself', async () => {
  const { agent, remote } = await connected();
  const handlers = [
    () => {},
    ({ data }) => data,
    () => ({ code: 3, stdout: 'out', stderr: Buffer.from('err') }),
    () => ({ code: null }),
    () => '\0'.repeat(9 * 2 ** 20),
    () => ({ stdout: 'é'.repeat(2 ** 20), stderr: 'x'.repeat(2 ** 21) }),
    () => Promise.reject(new Error('no')),
    () => ({ version: 1 }),
    () => 42,
  ];
  const payload = Buffer.from([0, 255]);
  for (const [n, handler] of handlers.entries()) {
    await Promise.all([agent.handle(`here${n}`, handler), remote.handle(`there${n}`, handler)]);
    const [here, there] = await Promise.all([
      firstReply(agent, `here${n}`, payload),
      firstReply(remote, `there${n}`, payload),
    ]);
    expect(there, String(handler)).toEqual(here);
  }
});

test('a connection refuses the same mistakes as the agent itself', async () => {
  const { agent, remote } = await connected();
  for (const mistake of [
    (a) => a.ask('a b'),
    (a) => a.ask('a', '', { wher: 'FALSE' }),
    (a) => a.ask('a', '', { batch: '0%' }),
    (a) => a.ask('a', '', { zoneWhere: 'nmembers >' }),
    (a) => a.ask('a', '', { filter: 'unknown' }),
    (a) => a.send('', { routers: 'unknown' }),
    (a) => a.handle('a', 'cat'),
    (a) => a.handle('a', () => {}, { concurrency: 0 }),
    (a) => a.query('SELECT'),
    (a) => a.removeFilter('unknown'),
    (a) => a.subscribe('a', { match: 'price >' }),
    (a) => a.subscribe('a', { xpath: '/a[' }),
  ]) {
    const [local, viaSocket] = await Promise.all([agent, remote].map((a) => mistake(a).catch((error) => error)));
    expect(local, String(mistake)).toBeInstanceOf(SelectCastError);
    expect(viaSocket, String(mistake)).toBeInstanceOf(local.constructor);
  }
});

test("a connection's handler is told when its time is up, and its output so far is kept", async () => {
  const { remote } = await connected();
  remote.handle('slow', ({ signal }) => once(signal, 'abort').then(() => 'so far'), { timeout: 200 });
  expect(await firstReply(remote, 'slow')).toMatchObject({ ok: false, error: 'timeout', stdout: 'so far' });
});

test('closing a handler frees its name, and lets a run that has begun finish', async () => {
  const { remote } = await connected();
  let finish = null;
  const handling = await remote.handle('job', () => new Promise((resolve) => (finish = resolve)));
  await expect(remote.handle('job', () => {})).rejects.toThrow(ConflictError);
  const running = firstReply(remote, 'job');
  await eventually(() => expect(finish).not.toBeNull());
  await handling.close();
  await remote.handle('job', () => 'new');
  await handling.close();
  finish('old');
  expect([await running, await firstReply(remote, 'job')]).toMatchObject([{ stdout: 'old' }, { stdout: 'new' }]);
});

test('a client that goes fails its runs, and frees its names', async () => {
  const { agent, dir } = await connected();
  const leaving = await connect({ dir });
  const aborted = vi.fn();
  await leaving.handle('job', ({ signal }) => Promise.all([once(signal, 'abort'), leaving.close()]).then(aborted));
  expect(await firstReply(agent, 'job')).toMatchObject({ ok: false, stderr: expect.stringContaining('disconnected') });
  expect(await firstReply(agent, 'job')).toMatchObject({ error: 'no_handler' });
  await eventually(() => expect(aborted).toHaveBeenCalled());
});

test('large requests wait for a client that reads slowly', async () => {
  const { agent, remote } = await connected();
  await remote.handle('size', ({ data }) => String(data.length), { concurrency: 8 });
  // JSON spends six bytes on each of these, so together they pass what a stream may have unread.
  const replies = await Promise.all(Array.from({ length: 8 }, () => firstReply(agent, 'size', Buffer.alloc(2 ** 20))));
  expect(replies.map(({ stdout }) => stdout)).toEqual(Array(8).fill('1048576'));
});

test('any HTTP client can be a handler, and ask is plain JSON unless a stream is asked for', async () => {
  const { socket } = await connected();
  const lines = linesOf(await open(socket, '/v1/handle?name=job&concurrency=1', ''));
  const asking = call(socket, '/v1/ask', { handler: 'job', payload: 'hi', zone_where: 'TRUE' });
  await eventually(() => expect(lines).toHaveLength(2));
  const { token, id } = lines[1];
  expect(lines).toEqual([
    { type: 'handling', complete: true, unreachable: [] },
    { type: 'request', token, id, handler: 'job', from: '/eu/web1', topic: null, delivery: 'ask', text: 'hi' },
  ]);
  expect(await call(socket, '/v1/handle/reply', { token, code: 'bad' })).toMatchObject({ status: 400 });
  expect(await call(socket, '/v1/handle/reply', { token, stdout: 'hello' })).toEqual({ status: 200, body: {} });
  expect(await call(socket, '/v1/handle/reply', { token })).toMatchObject({ status: 404 });
  expect((await asking).body).toMatchObject({ id, failed: 0, replies: [{ ok: true, stdout: 'hello' }] });

  await call(socket, '/v1/handle/close', { name: 'job' });
  await eventually(() => expect(lines.at(-1)).toEqual({ type: 'end' }));
  const streamed = linesOf(await open(socket, '/v1/ask?handler=job&batch=1&stream=true', ''));
  await eventually(() => expect(streamed.at(-1)).toEqual({ type: 'end' }));
  expect(streamed.slice(0, -1)).toMatchObject([
    { type: 'batch', number: 1, of: 1, hosts: ['/eu/web1'] },
    { type: 'reply', path: '/eu/web1', error: 'no_handler' },
    { type: 'receipt', failed: 1, complete: true },
  ]);
});

test('replies may be lines on the body of the request that holds the name', async () => {
  const { agent, socket } = await connected();
  const { body, tokenOf } = await openDuplex(socket);
  const replies = Promise.all(['a', 'b', 'c'].map((text) => firstReply(agent, 'job', text)));
  const [a, b, c] = await Promise.all(['a', 'b', 'c'].map(tokenOf));
  body.write(`{"token": "too late"}\r\n\r\n{"token": "${b}", "code": 2}\n{"token": "${a}", `);
  body.end('"stdout": "A"}');
  await call(socket, '/v1/handle/reply', { token: c, stdout: 'C' });
  expect(await replies).toMatchObject([{ stdout: 'A' }, { code: 2 }, { stdout: 'C' }]);
});

test.each([
  ['not JSON', 'oops\n', 'usage'],
  ['misspelt', '{"token": "t", "stdot": ""}\n', 'usage'],
  ['too long', 'x'.repeat(64 * 1024 + 1), 'limit'],
])('a line that is %s ends the handler, and says why', async (_, line, code) => {
  const { agent, socket } = await connected();
  const { body, lines, tokenOf } = await openDuplex(socket);
  const running = firstReply(agent, 'job', 'a');
  await tokenOf('a');
  body.write(line);
  await eventually(() => expect(lines.at(-1)).toMatchObject({ type: 'error', error: { code } }));
  expect(await running).toMatchObject({ ok: false });
  expect(await firstReply(agent, 'job')).toMatchObject({ error: 'no_handler' });
});

test('a connection makes a request only for a reply, or options, that do not fit in a line', async () => {
  const { agent, remote } = await connected();
  const posted = vi.spyOn(ClientHandlers.prototype, 'reply');
  onTestFinished(() => posted.mockRestore());
  const echo = ({ data }) => data;
  await remote.handle('echo', echo);
  // In base64, these lie on both sides of the limit.
  const payloads = Array.from({ length: 20 }, (_, i) => 'x'.repeat(49_020 + 6 * i));
  for (const payload of payloads) expect((await firstReply(agent, 'echo', payload)).stdout).toBe(payload);
  expect(posted.mock.calls.length).toBeGreaterThan(0);
  expect(posted.mock.calls.length).toBeLessThan(payloads.length);

  const allow = ['/eu', ...Array.from({ length: 1000 }, (_, i) => `/${'z'.repeat(40)}/${'h'.repeat(40)}${i}`)];
  await remote.handle('picky', echo, { allow });
  expect(await firstReply(agent, 'picky', 'hi')).toMatchObject({ stdout: 'hi' });
});

test('a client that goes away stops a rolling ask', async () => {
  const served = await connected();
  const { agent, remote } = served;
  const later = vi.fn();
  await neighbourOf(served, { job: later });
  const ask = vi.spyOn(agent, 'ask');
  const stop = new AbortController();
  agent.handle('job', async () => {
    stop.abort(new Error('enough'));
    await ask.mock.results[0].value.catch(() => {});
  });
  await expect(remote.ask('job', '', { batch: 1, signal: stop.signal })).rejects.toThrow('enough');
  await expect(ask.mock.results[0].value).rejects.toThrow();
  expect((await agent.ask('job', 'by hand', { to: '/us/db1' })).failed).toBe(0);
  expect(later.mock.calls.map(([request]) => request.text())).toEqual(['by hand']);
});

test('queries, filters and content subscriptions work through a connection, bytes included', async () => {
  const { agent, remote } = await connected();
  const key = Buffer.from([0, 255]);
  await remote.set({ key, keys: [key, 'a'] });
  expect((await remote.query('SELECT key, keys, nothing', { zone: '/eu' })).rows).toEqual([
    { key, keys: [key, 'a'], nothing: null },
  ]);

  await remote.installFilter('db', "role = 'db'");
  expect(await remote.filters()).toEqual([{ name: 'db', sql: "role = 'db'", installed_by: '/eu/web1' }]);
  expect(await remote.send('', { filter: 'db' })).toMatchObject({ delivered: 0 });
  expect(await remote.send('', { zoneWhere: 'FALSE' })).toMatchObject({ delivered: 0 });
  await remote.removeFilter('db');
  expect(await agent.filters()).toEqual([]);

  const json = await remote.subscribe('t', { match: 'n > 1' });
  const xml = await remote.subscribe('t', { xpath: '/n > 1' });
  for (const message of ['{"n":1}', '<n>1</n>', '{"n":2}', '<n>2</n>']) await remote.send(message, { topic: 't' });
  const first = async (subscription) => (await subscription[Symbol.asyncIterator]().next()).value.text();
  expect([await first(json), await first(xml)]).toEqual(['{"n":2}', '<n>2</n>']);
});
