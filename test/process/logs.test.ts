import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { connect, StorageError } from '../../src/index.js';
import { seededRandom } from '../../src/sim/random.js';
import { seeds } from '../support/fleets.js';
import { type Daemon, eventually, Sandbox } from '../support/processes.js';

const lines = (from, to, bytes = 0) =>
  Array.from({ length: to - from }, (_, n) => `${`${from + n}`.padEnd(bytes)}\n`).join('');
const publish = (box, { dir }, input) => box.pipe(input, 'publish', 'orders', '--delivery', 'logged', '--dir', dir);
const read = (box, { dir }, ...flags) => box.run('subscribe', 'orders', '--dir', dir, ...flags);
const relaunch = (box, { dir, address }: Daemon, ...flags) => box.launch(dir, '--listen', address, ...flags);

/** The first starts alone, and the others join it together. */
async function fleetOf(box, flagsByPath): Promise<Daemon[]> {
  const [[path, flags], ...others] = Object.entries(flagsByPath);
  const first = await box.launch(await box.issue(path), ...flags);
  const joining = others.map(async ([path, flags]) =>
    box.launch(await box.issue(path), '--join', first.address, ...flags),
  );
  return [first, ...(await Promise.all(joining))];
}

/** Writes `NAME 0`, `NAME 1` and so on until its agent dies, and counts those that `flush` has confirmed. */
async function startWriter({ dir }, name) {
  const agent = await connect({ dir });
  const stream = await agent.stream('orders', { delivery: 'logged' });
  const writer = { name, stream, confirmed: 0, done: undefined };
  writer.done = (async () => {
    for (let written = 0; ; writer.confirmed = written) {
      for (let n = 0; n < 5; n++) stream.write(`${name} ${written++}`);
      await stream.flush();
    }
  })().catch(() => agent.close().catch(() => {}));
  return writer;
}

/** Lets the stream get on, and then picks a moment. */
async function goOn(writer, random) {
  const goal = writer.confirmed + 20 + random() * 100;
  await eventually(() => expect(writer.confirmed).toBeGreaterThan(goal));
  await delay(random() * 20);
}

/** A run of the subscriber may begin with repeats. It never skips, and never goes back. */
async function expectAllInOrder(runs, { name, confirmed }) {
  const numbersIn = ({ stdout }) =>
    [...stdout.matchAll(new RegExp(`^${name} (\\d+)\n`, 'gm'))].map(([, number]) => Number(number));
  await eventually(() =>
    expect(Math.max(...runs.map((run) => numbersIn(run).at(-1) ?? -1)) + 1).toBeGreaterThanOrEqual(confirmed),
  );
  let next = 0;
  for (const numbers of runs.map(numbersIn)) {
    const [first = 0] = numbers;
    expect(first).toBeLessThanOrEqual(next);
    expect(numbers.findIndex((number, at) => number !== first + at)).toBe(-1);
    next = Math.max(next, first + numbers.length);
  }
}

test.each(seeds(1))(
  'kill -9 of a subscriber, the primary and the publisher loses nothing confirmed (seed %i)',
  async (seed) => {
    const box = Sandbox.forThisTest();
    const random = seededRandom(seed, 'kills');
    const fleet = await fleetOf(box, {
      '/us/sink': [],
      '/eu/source': [],
      '/eu/log': ['--log-server'],
      '/us/log': ['--log-server'],
    });
    const [sink, source] = fleet;
    const runs = [await box.subscribe(sink, 'orders', '--durable', 'billing')];
    const writer = await startWriter(source, 'a');
    const primary = fleet.find(({ path }) => path === writer.stream.keepers[0]);
    expect(writer.stream.keepers.toSorted()).toEqual(['/eu/log', '/us/log']);

    const victims = random() < 0.5 ? [runs[0], primary.process] : [primary.process, runs[0]];
    for (const victim of victims) {
      await goOn(writer, random);
      await victim.stop('SIGKILL');
    }
    await goOn(writer, random);
    expect(writer.stream.keepers).not.toContain(primary.path);
    await source.process.stop('SIGKILL');
    await writer.done;

    runs.push(await box.subscribe(sink, 'orders', '--durable', 'billing'));
    await expectAllInOrder(runs, writer);
  },
);

test.each(seeds(1))('nor does kill -9 of every agent at once (seed %i)', async (seed) => {
  const box = Sandbox.forThisTest();
  const random = seededRandom(seed, 'kills');
  const fleet = await fleetOf(box, { '/us/sink': [], '/eu/source': [], '/eu/other': [] });
  const [sink, source] = fleet;
  const runs = [await box.subscribe(sink, 'orders', '--durable', 'billing')];
  const before = await startWriter(source, 'a');
  await goOn(before, random);
  // So that some of what is confirmed can only come from a disk.
  await runs[0].stop('SIGKILL');
  await goOn(before, random);
  await Promise.all([...fleet.map(({ process }) => process.stop('SIGKILL')), before.done]);

  const restarted = await Promise.all(fleet.map((daemon) => relaunch(box, daemon)));
  const after = await startWriter(source, 'b');
  runs.push(await box.subscribe(sink, 'orders', '--durable', 'billing'));
  await goOn(after, random);
  await restarted[1].process.stop('SIGKILL');
  await after.done;
  await expectAllInOrder(runs, before);
  await expectAllInOrder(runs, after);
  expect(runs[1].stdout.lastIndexOf('a ')).toBeLessThan(runs[1].stdout.indexOf('b '));
});

test('a damaged store is reported, set aside and filled again', async () => {
  const box = Sandbox.forThisTest();
  const [sound, harmed] = await fleetOf(box, { '/a': [], '/b': [] });
  expect(await publish(box, sound, lines(0, 500))).toMatchObject({ code: 0, stderr: '' });
  await harmed.process.stop('SIGKILL');
  const file = join(harmed.dir, 'log/format-1.mdb');
  const damaged = readFileSync(file).fill(0xa5, 8192);
  writeFileSync(file, damaged);

  const { process } = await relaunch(box, harmed);
  await process.printed('stderr', /the log store is damaged.*set aside as .*log\.damaged-1/);
  expect(readFileSync(join(harmed.dir, 'log.damaged-1/format-1.mdb')).equals(damaged)).toBe(true);
  const agent = await connect({ dir: harmed.dir });
  onTestFinished(() => agent.close());
  await eventually(async () => expect((await agent.status()).log.bytes).toBeGreaterThan(0));
  await sound.process.stop('SIGTERM');
  expect((await read(box, harmed, '--from', 'oldest', '--count', '500')).stdout).toBe(lines(0, 500));
});

test('a full disk refuses logged messages only, and loses none (needs root, to mount a small disk)', async ({
  skip,
}) => {
  const box = Sandbox.forThisTest();
  const disk = box.at('disk');
  mkdirSync(disk);
  if (spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=8m', 'tmpfs', disk]).status !== 0) skip('cannot mount a tmpfs');
  onTestFinished(() => void spawnSync('umount', ['--lazy', disk]));
  const host = await box.launch(await box.issue('/a', { dir: join(disk, 'a') }));
  expect(await publish(box, host, lines(0, 100))).toMatchObject({ code: 0, stderr: expect.stringMatching(/one copy/) });
  expect(() => writeFileSync(join(disk, 'filler'), Buffer.alloc(9e6))).toThrow(/ENOSPC/);

  const refused = await publish(box, host, lines(100, 130, 100_000));
  expect(refused).toMatchObject({ code: 1, stdout: '', stderr: expect.stringMatching(/no space left on device/) });
  const agent = await connect({ dir: host.dir });
  const news = (await agent.subscribe('news'))[Symbol.asyncIterator]();
  const stream = await agent.stream('other', { delivery: 'logged' });
  stream.write(Buffer.alloc(1e6));
  await expect(stream.flush()).rejects.toThrow(StorageError);
  await expect(stream.close()).rejects.toThrow(StorageError);
  agent.publish('news', 'still here');
  await agent.flush();
  expect((await news.next()).value.text()).toBe('still here');
  await agent.close();

  rmSync(join(disk, 'filler'));
  expect((await publish(box, host, lines(100, 200))).code).toBe(0);
  expect((await read(box, host, '--from', '1h', '--count', '200')).stdout).toBe(lines(0, 200));
});

test('subscribe --durable moves its place with what it has written', async () => {
  const box = Sandbox.forThisTest();
  const [host] = await fleetOf(box, { '/a': [] });
  const durable = ['--durable', 'billing', '--from', 'oldest'];
  const numbersIn = (text) => text.split('\n').slice(0, -1).map(Number);
  expect((await publish(box, host, lines(0, 20_000, 100))).stdout).toBe(
    'published 20000 messages to orders, logged on /a\n',
  );
  expect(numbersIn((await read(box, host, ...durable, '--count', '3')).stdout)).toEqual([0, 1, 2]);

  // Both end with more in hand than they could write.
  const stalled = box.start('subscribe', 'orders', ...durable, '--dir', host.dir);
  stalled.child.stdout.once('data', () => stalled.child.stdout.pause());
  await stalled.printed('stdout', /\n/);
  stalled.child.kill('SIGINT');
  await eventually(() => expect(stalled.child.signalCode).toBe('SIGINT'));
  stalled.child.stdout.resume();
  const written = numbersIn((await stalled.exited).stdout);
  const script = `set -o pipefail; selectcast subscribe orders --durable billing --dir ${host.dir} | head -1`;
  const head = await box.shell(script).exited;
  expect([written[0], head.code, head.stderr]).toEqual([3, 0, 'subscribed\n']);
  expect(Number(head.stdout)).toBeGreaterThan(3);
  expect(Number(head.stdout)).toBeLessThanOrEqual(written.at(-1) + 1);
  const next = Number((await read(box, host, ...durable, '--count', '1')).stdout);
  // No more than the pipe and `head` could take.
  expect(next - Number(head.stdout)).toBeLessThan(1500);

  expect((await box.run('durable', 'list', '--dir', host.dir)).stdout).toMatch(/^billing +closed +1 +orders$/m);
  expect((await box.run('durable', 'remove', 'billing', '--dir', host.dir)).code).toBe(0);
});

test('subscribe --durable gets again what has only partly fitted in its file', async () => {
  const box = Sandbox.forThisTest();
  const [host] = await fleetOf(box, { '/a': [] });
  await publish(box, host, lines(0, 1, 3000));
  const script = `ulimit -f 1; selectcast subscribe orders --durable d --from oldest --count 1 --dir ${host.dir} > part`;
  expect(await box.shell(script).exited).toMatchObject({ code: 1, stderr: expect.stringMatching(/cannot write/) });
  expect((await read(box, host, '--durable', 'd', '--count', '1')).stdout).toBe(lines(0, 1, 3000));
});

test('a retained send reaches a daemon that was down, once', async () => {
  const box = Sandbox.forThisTest();
  const [sender, away] = await fleetOf(box, { '/a': [], '/b': [] });
  await away.process.stop('SIGTERM');
  const { code, json } = await box.ask(sender, 'send', 'rotate', '--topic', 'keys', '--to', '/b', '--retain', '1h');
  expect([code, json.delivered]).toEqual([0, 0]);
  expect((await box.run('retained', 'list', '--dir', sender.dir)).stdout).toContain('topic keys; to /b');

  const returned = await relaunch(box, away, '--join', sender.address);
  expect((await box.ask(away, 'subscribe', 'keys', '--count', '1')).json).toMatchObject({
    id: json.id,
    text: 'rotate',
  });
  expect((await box.run('retained', 'show', json.id, '--dir', sender.dir)).stdout).toMatch(/1 host\n {2}\/b\n/);

  // One sender's come in order, so a repeat would come first.
  await box.ask(sender, 'send', 'again', '--topic', 'keys', '--retain', '1h');
  await returned.process.stop('SIGKILL');
  await relaunch(box, away);
  expect((await box.ask(away, 'subscribe', 'keys', '--count', '1')).json.text).toBe('again');
  expect((await box.ask(sender, 'retained', 'cancel', json.id)).code).toBe(0);
  expect((await box.ask(sender, 'retained', 'show', json.id)).code).toBe(1);
});

test('subscribe --count takes no more retained sends than it prints', async () => {
  const box = Sandbox.forThisTest();
  const [host] = await fleetOf(box, { '/a': [] });
  for (const text of 'abcd') await box.ask(host, 'send', text, '--topic', 'jobs', '--retain', '1h');
  const printed = [];
  for (const flags of [
    ['--count', '1'],
    ['--count', '2', '--durable', 'worker'],
    ['--count', '1'],
  ])
    printed.push((await box.run('subscribe', 'jobs', ...flags, '--dir', host.dir)).stdout);
  expect(printed).toEqual(['a\n', 'b\nc\n', 'd\n']);
});
