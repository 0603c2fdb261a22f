import { once } from 'node:events';
import { request } from 'node:http';
import { expect, test } from 'vitest';
import { ConflictError, NotFoundError, RefusedError, ResetError } from '../../src/index.js';
import { eventually } from '../support/processes.js';
import { closing, drain, hashOf, MiB, noise, openPair, pour } from '../support/unicast.js';
import { connected, linesOf, open } from './served.js';

test('a client echoes through the socket to itself, and to a program in the agent', async () => {
  const { agent, remote } = await connected();
  const sent = noise(5 * MiB);
  for (const ends of [
    [remote, remote],
    [remote, agent],
    [agent, remote],
  ]) {
    const [near, far] = await openPair(...ends);
    expect([near.peer, near.port, far.peer, far.port]).toEqual(['/eu/web1', 'p', '/eu/web1', 'p']);
    far.pipe(far);
    near.end(sent);
    expect(await drain(near).done).toBe(hashOf(sent));
    expect(await Promise.all([near, far].map(closing))).toEqual([null, null]);
  }
});

test('errors keep their classes, and datagrams their bytes', async () => {
  const { remote } = await connected();
  const heard = [];
  await remote.bind('p', { onDatagram: ({ from, data }) => heard.push([from, hashOf(data)]) });
  await expect(remote.bind('p', { onDatagram() {} })).rejects.toBeInstanceOf(ConflictError);
  await expect(remote.connect('/eu/nobody', 'p')).rejects.toBeInstanceOf(NotFoundError);
  await expect(remote.connect(remote.path, 'p')).rejects.toBeInstanceOf(RefusedError);
  await remote.sendDatagram(remote.path, 'p', noise(65_536));
  await eventually(() => expect(heard).toEqual([[remote.path, hashOf(noise(65_536))]]));
});

test('a client that goes frees its port, and resets a connection that it was not reading', async () => {
  const { agent, remote } = await connected();
  const [near, far] = await openPair(agent, remote);
  await remote.bind('held', { onConnection() {} });
  const writing = pour(near, noise(8 * MiB));
  await eventually(() => expect(writing.bytes).toBeGreaterThan(2 * MiB));
  await remote.close();
  expect(await closing(near)).toBeInstanceOf(ResetError);
  expect(await closing(far)).toMatchObject({ code: 'closed' });
  expect(writing.bytes).toBeLessThan(3 * MiB);
  await eventually(() => agent.bind('held', { onConnection() {} }));
});

test('a client that accepts nothing has a backlog of 128, which is reset when it goes', async () => {
  const { agent, socket } = await connected();
  const bound = await open(socket, '/v1/bind', { port: 'p' });
  const waiting = await Promise.all(Array.from({ length: 128 }, () => agent.connect(agent.path, 'p')));
  await expect(agent.connect(agent.path, 'p')).rejects.toMatchObject({ code: 'busy' });
  bound.destroy();
  for (const connection of waiting) expect(await closing(connection)).toBeInstanceOf(ResetError);
});

const DATA = { type: 'data', base64: noise(32_768).toString('base64') };

test.each([
  [Array(66).fill(DATA), /bytes ahead/],
  [[{ type: 'eof' }, DATA], /after the end/],
  [[{ type: 'read', count: 1 }], /more was read/],
  [[{ type: 'data', base64: '!' }], /base64/],
  [[{ kind: 'data' }], /"type" is missing/],
])('a client that breaks the rules is told which (%#)', async (lines, message) => {
  const { agent, socket } = await connected();
  await agent.bind('p', { onConnection() {} });
  const outgoing = request({ socketPath: socket, path: '/v1/connect', method: 'POST', agent: false });
  outgoing.on('error', () => {}).write(`${JSON.stringify({ path: agent.path, port: 'p' })}\n`);
  const heard = linesOf((await once(outgoing, 'response'))[0]);
  for (const line of lines) outgoing.write(`${JSON.stringify(line)}\n`);
  await eventually(() => expect(heard.at(-1)?.type).toBe('error'));
  expect(heard.at(-1).error).toEqual({ code: 'usage', message: expect.stringMatching(message) });
});
