import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { runCommand } from '../../src/node/command-run.js';
import { folderHost } from './log-stores.js';
import { isRunning, scratchFile, scratchFolder, until } from './scratch.js';

async function run(command, { data = '', signal = new AbortController().signal, topic = null } = {}) {
  const request = { id: 'id1', from: '/ops/me', topic, handler: 'job', data: Buffer.from(data), signal };
  const { code, stdout = '', stderr = '' } = await runCommand(command, request);
  return { code, stdout: stdout.toString(), stderr: stderr.toString() };
}

test('the payload is standard input, and the rest of the request is in the environment', async () => {
  const command = 'echo "$SELECTCAST_FROM $SELECTCAST_TOPIC $SELECTCAST_ID $SELECTCAST_HANDLER $#"; cat >&2; exit 7';
  expect(await run(command, { data: '$(id) é', topic: 'a.b' })).toEqual({
    code: 7,
    stdout: '/ops/me a.b id1 job 0\n',
    stderr: '$(id) é',
  });
});

test('a list is run without a shell', async () => {
  expect(await run(['printf', '[%s]', '$HOME; *', ''])).toEqual({ code: 0, stdout: '[$HOME; *][]', stderr: '' });
});

test('a command need not read its input', async () => {
  expect(await run('exec <&-; echo done', { data: 'x'.repeat(2 ** 20) })).toMatchObject({ code: 0, stdout: 'done\n' });
});

test('output is kept to one byte past the limit, and the command still runs to its end', async () => {
  const { code, stdout, stderr } = await run('head -c 5000000 /dev/zero; head -c 5000000 /dev/zero >&2; exit 3');
  expect([code, stdout.length, stderr.length]).toEqual([3, 2 ** 20 + 1, 2 ** 20 + 1]);
});

test('a program that cannot be started fails as it would in a shell', async () => {
  expect(await run(['/no/such'])).toMatchObject({ code: 127, stderr: expect.stringMatching(/\/no\/such: no such/) });
  expect(await run([scratchFile('')])).toMatchObject({ code: 126, stderr: expect.stringMatching(/permission denied/) });
  expect(await run(['true', 'x'.repeat(2 ** 22)])).toMatchObject({ code: 126 });
});

test('death by a signal has no code, and is explained', async () => {
  expect(await run('printf half >&2; kill -KILL $$')).toMatchObject({
    code: null,
    stderr: 'half\nthe command was killed by SIGKILL\n',
  });
});

test.concurrent.for([
  ['holds the pipes', 'sleep 600 & echo $!'],
  ['has let go of them', 'sleep 600 >/dev/null 2>&1 & echo $!'],
])('a background job that %s is stopped', async ([, command], { expect }) => {
  const { code, stdout, stderr } = await run(command);
  expect({ code, stderr }).toEqual({ code: 0, stderr: expect.stringContaining('left in the background') });
  expect(isRunning(stdout)).toBe(false);
});

test.skipIf(process.platform !== 'linux')('a job in its own session lives on, and is not waited for', async () => {
  const result = await run('setsid sleep 600 & echo $!');
  onTestFinished(() => void process.kill(Number(result.stdout), 'SIGKILL'));
  expect(result).toMatchObject({ code: 0, stderr: '' });
  expect(isRunning(result.stdout)).toBe(true);
});

test('an abort asks first, then kills whatever ignores it, and keeps the output so far', async () => {
  const pidFile = join(scratchFolder(), 'pid');
  const stop = new AbortController();
  const stubborn = `sh -c 'trap "" TERM; echo $$ > ${pidFile}.new; mv ${pidFile}.new ${pidFile}; exec sleep 600'`;
  const running = run(`trap 'echo asked; exit 5' TERM; echo begun; ${stubborn} & wait`, { signal: stop.signal });
  await until(() => expect(existsSync(pidFile)).toBe(true));
  stop.abort();
  expect(await running).toEqual({ code: 5, stdout: 'begun\nasked\n', stderr: '' });
  expect(isRunning(readFileSync(pidFile, 'utf8'))).toBe(false);
});

test.skipIf(process.platform !== 'linux')('a command does not inherit the open log', async () => {
  const { open, close, dir } = folderHost();
  await open();
  const { code, stdout } = await run('ls -l /proc/self/fd');
  expect(code).toBe(0);
  expect(stdout).not.toContain(dir);
  expect(await run(['/no/such'])).toMatchObject({ code: 127, stderr: expect.stringContaining('cannot run') });
  await close();
  expect((await run('ls -l /proc/self/fd')).stdout).not.toContain('/dev/null');
});
