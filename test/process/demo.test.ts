import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { eventually, Sandbox } from '../support/processes.js';

const SMALL = `hosts:
  /lab/a/pi1: { board: pi }
  /lab/b/pi2: { board: pi }
  /shed/nuc{1..2}: { board: "it's a nuc", rack: 4 }
`;

function agentsOf(box) {
  const processes = execFileSync('ps', ['-A', '-ww', '-o', 'args='], { encoding: 'utf8' }).split('\n');
  return processes.filter((args) => args.includes(`--dir ${box.at('tmp')}`));
}

function leftovers(box) {
  const state = box.at('home/.local/state');
  return [...agentsOf(box), ...readdirSync(box.at('tmp')), ...(existsSync(state) ? readdirSync(state) : [])];
}

test('the tour shows each feature on a dozen agents, and leaves nothing behind', async () => {
  const box = Sandbox.forThisTest();
  const { code, stdout, stderr } = await box.run('demo');
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  const [, tree, query, send, topics, questions, failover] = stdout.split(/^\d\. /m);
  expect(new Set(tree.match(/127\.0\.0\.1:\d+/g)).size).toBe(12);
  expect(query).toMatch(/\/ +nmembers=12 +cores=\d+ +matches=2/);
  expect(send.match(/\w+(?= +✓ got it)/g)).toEqual(['db1', 'db1']);
  expect(send.match(/\w+(?= +skipped\n)/g)).toEqual(['ap', 'fra', 'sfo']);
  expect(topics.match(/got "disk full" from \/eu\/ams\/web1/g)).toHaveLength(2);
  expect(questions).toMatch(/\/eu\/ams +4 +\d+\n/);
  expect(questions).toMatch(/✓ 12 hosts: .*\n +\w+/);
  const [, victim] = /kill -9 \d+ +# (\S+),/.exec(failover);
  for (const host of ['/us/nyc/db1', '/us/nyc/web1', '/us/nyc/web2', '/us/sfo/cache1']) {
    expect(failover).toContain(`${host === victim ? '✗' : '✓'} ${host}`);
  }
  expect(/routes through (.*)/.exec(failover)[1]).not.toContain(victim);
  expect(leftovers(box)).toEqual([]);
});

test.each([
  ['SIGINT', 130],
  ['SIGKILL', null],
])('%s while the agents start leaves nothing behind', async (signal, code) => {
  const box = Sandbox.forThisTest();
  const demo = box.start('demo', '--zones', box.write('small.yaml', SMALL), '--keep');
  await eventually(() => expect(agentsOf(box).length).toBeGreaterThan(1));
  expect(await demo.stop(signal)).toMatchObject({ code, stderr: '' });
  await eventually(() => expect(leftovers(box)).toEqual([]));
});

test('a kept demo that is killed takes its agents, folder and link with it', async () => {
  const box = Sandbox.forThisTest();
  const demo = box.start('demo', '--zones', box.write('two.yaml', 'hosts:\n  /h{1..2}: {}\n'), '--keep');
  await demo.printed('stdout', /until Ctrl-C/);
  expect(leftovers(box)).toContain('selectcast.demo');
  await demo.stop('SIGKILL');
  await eventually(() => expect(leftovers(box)).toEqual([]));
});

test('a demo that is piped into head ends quietly, and leaves nothing behind', async () => {
  const box = Sandbox.forThisTest();
  const pipeline = box.shell(`set -o pipefail; selectcast demo --zones ${box.write('small.yaml', SMALL)} | head -n 3`);
  expect(await pipeline.exited).toMatchObject({ code: 0, stderr: '' });
  await eventually(() => expect(leftovers(box)).toEqual([]));
});

test("--keep serves commands with no flag, yields to a real agent and never touches that agent's folder", async () => {
  const box = Sandbox.forThisTest();
  const realDir = await box.issue('/real/host', { dir: box.at('home/.local/state/selectcast') });
  const filesBefore = readdirSync(realDir);
  const demo = box.start('demo', '--zones', box.write('small.yaml', SMALL), '--keep');
  await demo.printed('stdout', /until Ctrl-C.*selectcast hosts\n/s);
  expect(demo.stdout).toContain(`--where "board = 'pi'"`);
  const status = async () => JSON.parse((await box.run('status', '--json')).stdout);
  expect(await status()).toMatchObject({ path: '/lab/a/pi1', hosts: 4 });
  expect(readdirSync(realDir)).toEqual(filesBefore);

  await box.ready(realDir, box.start('agent', '--listen', '127.0.0.1:0', '--json'));
  expect(await status()).toMatchObject({ path: '/real/host' });
  expect(await demo.stop('SIGINT')).toMatchObject({ code: 0, stderr: '' });
  expect(leftovers(box)).toEqual(['selectcast']);
  expect(await status()).toMatchObject({ path: '/real/host' });
});

test("a fleet of one host gets the parts of the tour that it can, whatever the user's own settings", async () => {
  const box = Sandbox.forThisTest();
  box.env.SELECTCAST_CONFIG = box.at('missing.yaml');
  const { code, stdout } = await box.run('demo', '--zones', box.write('one.yaml', 'hosts:\n  /solo: {}\n'));
  expect(code).toBe(0);
  expect(stdout).toMatch(/solo +✓ got it/);
  expect(stdout).not.toContain('Kill a router');
});
