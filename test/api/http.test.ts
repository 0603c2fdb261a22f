import { once } from 'node:events';
import { existsSync, statSync } from 'node:fs';
import { request } from 'node:http';
import { connect } from 'node:net';
import { expect, test, vi } from 'vitest';
import { eventually } from '../support/processes.js';
import { call, linesOf, open, servedAgent } from './served.js';

test('only its owner can open the socket', async () => {
  const { socket } = await servedAgent();
  expect(statSync(socket).mode & 0o777).toBe(0o600);
});

test('reads take a query string, and changes a JSON body', async () => {
  const { socket } = await servedAgent();
  const attributes = { key: { base64: '/wA=' }, base64: 'just a name' };
  expect(await call(socket, '/v1/set', { attributes })).toEqual({
    status: 200,
    body: { complete: true, unreachable: [] },
  });
  const where = encodeURIComponent("role = 'web'");
  expect((await call(socket, `/v1/hosts?where=${where}&all=true&timeout=2s`)).body).toMatchObject({
    hosts: [{ path: '/eu/web1', state: 'alive', attributes }],
    complete: true,
    warnings: [],
  });
  await call(socket, '/v1/aggregation/install', { name: 'n', sql: 'SELECT COUNT(*) AS n' });
  expect((await call(socket, '/v1/zones?path=/eu')).body).toMatchObject({ path: '/eu', attributes: { n: 1 } });
});

test('a subscription says that it is ready, then carries text as text and other bytes as base64', async () => {
  const { socket } = await servedAgent();
  const lines = linesOf(await open(socket, '/v1/subscribe?topics=a.*&topics=b'));
  const { body: receipt } = await call(socket, '/v1/send', { topic: 'a.x', message: '\ufeffhé\n' });
  await call(socket, '/v1/publish', { topic: 'b', message: { base64: '/wA=' } });
  await eventually(() => expect(lines).toHaveLength(3));
  expect(lines).toEqual([
    { type: 'subscribed', token: expect.any(String), complete: true, unreachable: [] },
    { type: 'message', id: receipt.id, from: '/eu/web1', topic: 'a.x', text: '\ufeffhé\n' },
    { type: 'message', id: expect.any(String), from: '/eu/web1', topic: 'b', base64: '/wA=', delivery: 'reliable' },
  ]);
});

test('a bad request gets a fitting status and a message that names the cause, and sends nothing', async () => {
  const { socket, agent } = await servedAgent();
  const heard = [];
  await agent.subscribe(undefined, { onMessage: (message) => heard.push(message.text()) });
  await agent.subscribe('>', { onMessage: (message) => heard.push(message.text()) });
  const good = { topic: 'a', message: 'first' };
  for (const [path, body, status, code, cause] of [
    ['/v1/sned', {}, 404, 'not_found', '/v1/send'],
    ['/v1/send', undefined, 405, 'method', 'takes POST'],
    ['/v1/send', 'message=hi', 400, 'usage', 'not JSON'],
    ['/v1/send', '["hi"]', 400, 'usage', 'JSON object'],
    ['/v1/send', Buffer.from('{"message":"\xe9"}', 'latin1'), 400, 'usage', 'UTF-8'],
    ['/v1/send', { wher: 'FALSE' }, 400, 'usage', '"wher"'],
    ['/v1/send?wher=FALSE', {}, 400, 'usage', '"wher"'],
    ['/v1/send?where=FALSE', { where: 'TRUE' }, 400, 'usage', 'both'],
    ["/v1/send?where=name+NOT+LIKE+'%db1'", {}, 400, 'usage', '%25'],
    ['/v1/send?message=caf%E9', {}, 400, 'usage', 'UTF-8'],
    ['/v1/send', { where: null }, 400, 'usage', '"where" must be text'],
    ['/v1/send', { where: 'role = ' }, 400, 'sql', '^'],
    ['/v1/send', { message: { base64: 'no!' } }, 400, 'usage', 'base64'],
    ['/v1/send', { message: 'x'.repeat(2 ** 20 + 1) }, 413, 'limit', '1 MiB'],
    ['/v1/send', ' '.repeat(9 * 2 ** 20), 413, 'limit', '8 MiB'],
    ['/v1/publish', { topic: 'a' }, 400, 'usage', '"message" is missing'],
    ['/v1/publish', { messages: [good, { topic: 'a b', message: '' }] }, 400, 'usage', '"a b"'],
    ['/v1/set', { attributes: { a: { b: 1 } } }, 400, 'usage', '"a"'],
    ['/v1/subscribe?topics=a.>.b', undefined, 400, 'usage', 'a.>.b'],
    ['/v1/zones?path=/mars', undefined, 404, 'not_found', '/mars'],
  ]) {
    expect(await call(socket, path, body), `${path}: ${cause}`).toEqual({
      status,
      body: { error: { code, message: expect.stringContaining(cause) } },
    });
  }
  await call(socket, '/v1/publish', { topic: 'a', message: 'last' });
  await eventually(() => expect(heard).toEqual(['last']));
});

test('a request that is not valid HTTP gets an error like any other, but never inside another reply', async () => {
  const { socket } = await servedAgent();
  const get = (route) => `GET /v1/${route} HTTP/1.1\r\n\r\n`;
  const replyTo = async (route, earlier?) => {
    const client = connect(socket).on('error', () => {});
    let text = '';
    if (earlier) {
      client.write(get(earlier));
      await once(client, 'data');
    }
    client.on('data', (chunk) => {
      text += chunk;
    });
    client.write(get(route));
    await new Promise((resolve) => client.on('close', resolve));
    return text;
  };
  const unescaped = "hosts?where=city='Zürich'";
  const refusal = /^HTTP\/1.1 400 .*\r\n\r\n{"error":{"code":"usage","message":".*percent-encode.*"}}\n$/s;
  expect(await replyTo(unescaped)).toMatch(refusal);
  expect(await replyTo(unescaped, 'status')).toMatch(refusal);
  expect(await replyTo(unescaped, 'watch')).toBe('');
  expect(await replyTo(`hosts?where=${'x'.repeat(2 ** 18)}`)).toMatch(/^HTTP\/1.1 413 .*"code":"limit"/s);
});

test('a client that disconnects ends its subscription', async () => {
  const { socket, agent } = await servedAgent();
  const subscribers = async () => (await agent.send('', { topic: 'a', dryRun: true })).delivered;
  const response = await open(socket, '/v1/subscribe', { topics: 'a' });
  expect(await subscribers()).toBe(1);
  response.destroy();
  await eventually(async () => expect(await subscribers()).toBe(0));
});

test('a client that disconnects also ends the requests that it has pipelined behind another', async () => {
  const { socket, agent } = await servedAgent();
  const subscribers = async () => (await agent.send('', { topic: 'a', dryRun: true })).delivered;
  const client = connect(socket);
  client.write(['watch', 'subscribe?topics=a'].map((route) => `GET /v1/${route} HTTP/1.1\r\n\r\n`).join(''));
  await eventually(async () => expect(await subscribers()).toBe(1));
  client.destroy();
  await eventually(async () => expect(await subscribers()).toBe(0));
});

test('a client that disconnects ends its call', async () => {
  const { socket, agent } = await servedAgent();
  const send = vi.spyOn(agent, 'send').mockImplementation((_, { signal }) => once(signal, 'abort'));
  const outgoing = request({ socketPath: socket, path: '/v1/send', method: 'POST' }).on('error', () => {});
  outgoing.end();
  await eventually(() => expect(send).toHaveBeenCalled());
  const { signal } = send.mock.calls[0][1];
  expect(signal.aborted).toBe(false);
  outgoing.destroy();
  await eventually(() => expect(signal.aborted).toBe(true));
});

test('a client that stops reading holds a bounded backlog, and is told exactly what it missed', async () => {
  const { socket, agent } = await servedAgent();
  const response = await open(socket, '/v1/subscribe?topics=big');
  const sent = 100;
  for (let n = 0; n < sent; n++) await agent.send('x'.repeat(2 ** 20), { topic: 'big' });
  const lines = linesOf(response);
  const total = (type) => lines.filter((line) => line.type === type).reduce((sum, { count = 1 }) => sum + count, 0);
  await eventually(() => expect(total('message') + total('gap')).toBe(sent));
  expect(total('message')).toBeLessThan(70);
});

test('past the limit on open requests a client is told so, and is served again when one ends', async () => {
  const { socket } = await servedAgent();
  const watchers = await Promise.all(Array.from({ length: 1024 }, () => open(socket, '/v1/watch')));
  expect(await call(socket, '/v1/status')).toMatchObject({ status: 429, body: { error: { code: 'busy' } } });
  for (const watcher of watchers) watcher.destroy();
  await eventually(async () => expect((await call(socket, '/v1/status')).status).toBe(200));
});

test('leave is answered, ends every stream cleanly and removes the socket', async () => {
  const { socket, agent } = await servedAgent();
  const streams = [linesOf(await open(socket, '/v1/watch')), linesOf(await open(socket, '/v1/subscribe'))];
  expect(await call(socket, '/v1/leave', '')).toEqual({ status: 200, body: { complete: true, unreachable: [] } });
  expect(await agent.closed).toBeUndefined();
  await eventually(() => expect(streams.map((lines) => lines.at(-1))).toEqual([{ type: 'end' }, { type: 'end' }]));
  expect(existsSync(socket)).toBe(false);
});
