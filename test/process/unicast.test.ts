import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { type Daemon, Sandbox } from '../support/processes.js';
import { hashOf, MiB, noise } from '../support/unicast.js';

let box: Sandbox;
let a: Daemon;
let b: Daemon;
const [UP, DOWN] = [noise(5 * MiB, 1), noise(3 * MiB, 2)];

beforeAll(async () => {
  box = new Sandbox();
  [a, b] = await box.fleet({ '/eu/a': [], '/us/b': [] });
  box.write('up', UP);
  box.write('down', DOWN);
});
afterAll(() => box.dispose());

async function accepting(port, redirections) {
  const accept = box.shell(`set -o pipefail; selectcast accept ${port} --dir ${b.dir} ${redirections}`);
  await accept.printed('stderr', /^listening/);
  return accept;
}

const connect = (port, redirections) =>
  box.shell(`set -o pipefail; selectcast connect /us/b ${port} --dir ${a.dir} ${redirections}`).exited;

test('accept and connect carry bytes both ways, and name the caller', async () => {
  const accept = await accepting('both', '< down > got-up');
  expect(await connect('both', '< up > got-down')).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(await accept.exited).toMatchObject({
    code: 0,
    stderr: 'listening on /us/b port both\nconnection from /eu/a\n',
  });
  expect(['got-up', 'got-down'].map((name) => hashOf(readFileSync(box.at(name))))).toEqual([UP, DOWN].map(hashOf));
});

test('a reader that has had enough ends quietly, and the writer is told', async () => {
  const accept = await accepting('head', '< up');
  expect(await connect('head', '< /dev/null | head -c 10 | wc -c')).toMatchObject({ code: 0, stderr: '' });
  expect(await accept.exited).toMatchObject({ code: 1, stderr: expect.stringMatching(/reset by \/eu\/a/) });
});

test.runIf(existsSync('/dev/full'))('both fail if the last bytes cannot be written', async () => {
  const accept = await accepting('full', '< /dev/null > /dev/full');
  expect(await connect('full', '<<< short')).toMatchObject({ code: 1, stderr: expect.stringMatching(/reset by/) });
  expect(await accept.exited).toMatchObject({ code: 1, stderr: expect.stringMatching(/cannot write the output/) });
});

test('both fail if only a part of the last bytes fits in the file', async () => {
  const accept = box.shell(`ulimit -f 1; selectcast accept part --dir ${b.dir} < /dev/null > part`);
  await accept.printed('stderr', /^listening/);
  box.write('short', noise(3000));
  expect(await connect('part', '< short')).toMatchObject({ code: 1, stderr: expect.stringMatching(/reset by/) });
  expect(await accept.exited).toMatchObject({ code: 1, stderr: expect.stringMatching(/cannot write the output/) });
});

test('a block device is copied to another (needs root)', async (context) => {
  box.write('blank', Buffer.alloc(DOWN.length));
  const [from, to] = ['down', 'blank'].map((name) => {
    const { status, stdout } = spawnSync('losetup', ['--find', '--show', box.at(name)], { encoding: 'utf8' });
    if (status !== 0) context.skip();
    onTestFinished(() => void spawnSync('losetup', ['--detach', stdout.trim()]));
    return stdout.trim();
  });
  const accept = await accepting('disk', `< /dev/null > ${to}`);
  expect(await connect('disk', `< ${from}`)).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(await accept.exited).toMatchObject({ code: 0 });
  expect(hashOf(readFileSync(to))).toBe(hashOf(DOWN));
});

test('each mistake has its own message, and a killed writer is no clean end', async () => {
  const accept = box.start('accept', 'busy', '--dir', b.dir);
  await accept.printed('stderr', /^listening/);
  const outcomes = await Promise.all([
    box.run('accept', 'busy', '--dir', b.dir),
    box.run('connect', '/us/c', 'busy', '--dir', a.dir),
    box.run('connect', '/us/b', 'other', '--dir', a.dir),
  ]);
  expect(outcomes.map(({ code, stderr }) => `${code} ${stderr}`)).toEqual([
    '1 selectcast: port busy is in use on /us/b\n',
    '1 selectcast: there is no host /us/c\n',
    '1 selectcast: no program on /us/b takes connections on port other\n',
  ]);
  const writer = box.start('connect', '/us/b', 'busy', '--dir', a.dir);
  writer.child.stdin.write('half');
  await accept.printed('stdout', /half/);
  await writer.stop('SIGKILL');
  expect(await accept.exited).toMatchObject({ code: 1, stderr: expect.stringMatching(/reset by \/eu\/a/) });
});

test.each(['connect /us/b folder', 'accept folder'])('%s refuses a folder as its input', async (command) => {
  const outcome = await box.shell(`selectcast ${command} --dir ${a.dir} < .`).exited;
  expect(outcome).toMatchObject({ code: 2, stderr: expect.stringMatching(/input is a folder/) });
});

test('route shows the hops', async () => {
  const [table, { json }] = await Promise.all([
    box.run('route', '/us/b', '--dir', a.dir),
    box.ask(a, 'route', '/us/b'),
  ]);
  expect(table.stdout).toMatch(/^HOP +PATH +DELAY\n1 +\/us\/b +\d+\.\d\d ms\n$/);
  expect(json).toEqual({ path: '/us/b', hops: [{ path: '/us/b', delay: json.delay }], delay: expect.any(Number) });
});
