import { once } from 'node:events';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { createAuthority } from '../../src/node/authority.js';
import { socketPath } from '../../src/node/socket-path.js';
import { startAgent } from '../../src/node/start-agent.js';
import { failure, modeOf, runScript, scratchFolder } from './scratch.js';

const authority = await createAuthority();
const listen = '127.0.0.1:0';

async function start(options) {
  const agent = await startAgent({ listen, ...options });
  onTestFinished(() => agent.close());
  return agent;
}

async function issuedFolder(name = 'agent') {
  const dir = join(scratchFolder(), name);
  await authority.issue('/a', { dir });
  return dir;
}

function statusAt(dir) {
  return new Promise((resolve, reject) => {
    const request = { socketPath: socketPath(dir), path: '/v1/status', agent: false };
    get(request, (response) => resolve(json(response))).on('error', reject);
  });
}

test.each([
  ['a folder', 'agent'],
  ['a folder with a very long path', 'x'.repeat(200)],
])('%s serves one agent at a time, and a new one after kill -9', async (_, name) => {
  const dir = await issuedFolder(name);
  const first = runScript(`
    const agent = await (await load('node/start-agent')).startAgent(${JSON.stringify({ dir, listen })});
    console.log(agent.address);`);
  const address = await first.nextLine();
  await expect(start({ dir })).rejects.toThrow(failure('conflict', `process ${first.child.pid}`));
  expect(await statusAt(dir)).toMatchObject({ path: '/a', address });

  first.child.kill('SIGKILL');
  await first.exited;
  const second = await start({ dir });
  expect(await statusAt(dir)).toMatchObject({ path: '/a', address: second.address });
  expect(modeOf(socketPath(dir))).toBe(0o600);
  await second.close();
  expect(existsSync(socketPath(dir))).toBe(false);
});

test('a start that fails leaves the folder free', async () => {
  const dir = await issuedFolder();
  const other = await start({ identity: await authority.issue('/b') });
  await expect(start({ dir, listen: other.address })).rejects.toThrow(failure('conflict', /port \d+ is in use/));

  const controller = new AbortController();
  const aborted = start({ dir, signal: controller.signal });
  controller.abort(new Error('changed my mind'));
  await expect(aborted).rejects.toThrow('changed my mind');

  expect((await start({ dir })).path).toBe('/a');
});

test('an agent that is stopped while it joins does not say that it will keep trying', async () => {
  const controller = new AbortController();
  const silent = createServer((socket) => {
    socket.on('error', () => {}).resume();
    controller.abort(new Error('changed my mind'));
  });
  onTestFinished(() => void silent.close());
  await once(silent.listen(0, '127.0.0.1'), 'listening');

  const lines = [];
  const aborted = start({
    identity: await authority.issue('/a'),
    join: `127.0.0.1:${silent.address().port}`,
    signal: controller.signal,
    log: (_, line) => lines.push(line),
  });
  await expect(aborted).rejects.toThrow('changed my mind');
  expect(lines.filter((line) => line.includes('keep trying'))).toEqual([]);
});

test('an agent that cannot serve its API stops, and says why', async () => {
  const dir = await issuedFolder();
  mkdirSync(join(dir, 'agent.sock'));
  writeFileSync(join(dir, 'agent.sock/file'), '');
  // Twice, to show that the first attempt let go of the lock.
  await expect(start({ dir })).rejects.toThrow(failure('storage', /agent\.sock/));
  await expect(start({ dir })).rejects.toThrow(failure('storage', /agent\.sock/));
});

test('after close, nothing keeps the process alive', async () => {
  const options = { dir: await issuedFolder(), listen };
  const { exited } = runScript(`
    const { startAgent } = await load('node/start-agent');
    const first = await startAgent(${JSON.stringify(options)});
    const identity = ${JSON.stringify(await authority.issue('/b'))};
    const second = await startAgent({ identity, listen: '${listen}', join: first.address });
    await Promise.all([first.close(), second.close()]);`);
  expect(await exited).toEqual([0, null]);
});
