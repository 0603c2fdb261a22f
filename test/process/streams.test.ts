import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { type Agent, connect, createAuthority, startAgent } from '../../src/index.js';
import { type Daemon, eventually, PROJECT, Sandbox } from '../support/processes.js';

const MiB = 2 ** 20;
const box = new Sandbox();
let source: Daemon;
let sink: Daemon;
let watcher: Agent;

beforeAll(async () => {
  [source, sink] = await box.fleet({ '/eu/source': [], '/us/sink': ['role=sink'] });
  watcher = await connect({ dir: sink.dir });
});
afterAll(async () => {
  await watcher.close();
  await box.dispose();
});

const publish = (...args) => box.start('publish', ...args, '--dir', source.dir, '--json');
const numbered = (count, bytes, prefixOf = () => '') =>
  Array.from({ length: count }, (_, n) => `${prefixOf(n)}${`${n}`.padEnd(bytes)}\n`).join('');
const received = async () => (await watcher.status()).counters.received;

/** A `subscribe` whose output nobody reads until `resume`. */
async function stalledSubscriber(...args) {
  const subscriber = await box.subscribe(sink, ...args);
  subscriber.child.stdout.pause();
  return { subscriber, resume: () => subscriber.child.stdout.resume() };
}

test('with the pace slowest, a slow pipe holds the publisher back and loses nothing', async () => {
  const input = numbered(4000, 10_000);
  const { subscriber, resume } = await stalledSubscriber('copy', '--count', '4000');
  const before = await received();
  const publisher = publish('copy', '--pace', 'slowest');
  publisher.child.stdin.end(input);
  await eventually(async () => expect((await received()) - before).toBeGreaterThan(700));

  // Other streams go on. In the time that this takes, one that was not held back would pass its window.
  expect((await box.pipe('x', 'publish', 'other', '--dir', source.dir)).code).toBe(0);
  expect(((await received()) - before) * 10_000).toBeLessThan(14 * MiB);
  expect(publisher.child.stdin.writableFinished).toBe(false);

  resume();
  expect(await publisher.exited).toMatchObject({ code: 0, stderr: '' });
  const { code, stdout, stderr } = await subscriber.exited;
  expect([code, stderr, stdout.length, stdout === input]).toEqual([0, 'subscribed\n', input.length, true]);
});

test.each([
  ['--timeout', ['--timeout', '700ms']],
  ['Ctrl-C', ['--timeout', '2s']],
])('%s ends the wait for a stuck subscriber, which is named', async (how, flags) => {
  const { subscriber } = await stalledSubscriber(`stuck.${flags[1]}`);
  const publisher = publish(`stuck.${flags[1]}`, '--pace', 'slowest', ...flags);
  const before = await received();
  publisher.child.stdin.end(numbered(3000, 10_000));
  // The count alone may be the rest of an earlier stream.
  await eventually(() => expect(subscriber.child.stdout.readableLength).toBeGreaterThan(0));
  await eventually(async () => expect((await received()) - before).toBeGreaterThan(700));
  if (how === 'Ctrl-C') publisher.child.kill('SIGINT');
  expect(await publisher.exited).toMatchObject({ code: 3, stderr: expect.stringMatching(/end of the input\n.*sink/) });
  expect(publisher.stderr.includes('closing the stream')).toBe(how === 'Ctrl-C');
  expect(publisher.jsonLines()).toMatchObject([{ complete: false, unreachable: ['/us/sink'] }]);
  subscriber.child.stdout.resume();
  await subscriber.stop('SIGKILL');
});

test('with the pace live, a slow pipe is shed layers and is told, and the base layer stays whole', async () => {
  const { subscriber, resume } = await stalledSubscriber('live', '--json');
  const publisher = publish('live', '--layers', '2', '--rate', '400');
  publisher.child.stdin.end(numbered(1201, 4000, (n) => `${n % 2} `));
  expect(await publisher.exited).toMatchObject({ code: 0, stderr: '' });
  resume();
  await eventually(() => expect(subscriber.stdout.includes('"text":"1200 ')).toBe(true));

  const lines = subscriber.jsonLines();
  const at = lines.findIndex(({ type }) => type !== 'message');
  expect(lines[at]).toEqual({ type: 'layers', from: '/eu/source', topic: 'live', intact: [0] });
  const numbersOf = (part) => part.map(({ text }) => Number(text));
  expect(numbersOf(lines.slice(0, at)).every((n, index) => n === index)).toBe(true);
  expect(numbersOf(lines.slice(at + 1)).every((n, index) => n === at + (at % 2) + 2 * index)).toBe(true);
});

test('Ctrl-C closes the stream, and lines carry their serials to the hosts that match', async () => {
  const [there, here] = [await box.subscribe(sink, 'trades', '--json'), await box.subscribe(source, 'trades')];
  const publisher = publish('trades', '--feed', 'nyse', '--serials', '--where', "role = 'sink'", '--compress');
  publisher.child.stdin.write('7001 IBM\n7002\tHP\n');
  await there.printed('stdout', /HP.*\n/);
  expect(await publisher.stop('SIGINT')).toMatchObject({ code: 0, stderr: 'closing the stream\n' });
  expect(publisher.jsonLines()).toMatchObject([{ topic: 'trades', published: 2, complete: true, unreachable: [] }]);
  expect(there.jsonLines()).toMatchObject([
    { text: 'IBM', serial: 7001 },
    { text: 'HP', serial: 7002 },
  ]);
  expect(here.stdout).toBe('');
});

test.each([
  [2, /line 1: there is no layer 2/, ['--layers', '2'], '2 x\n'],
  [3, /line 2: a line starts with its layer/, ['--layers', '2'], '1 x\nx\n'],
  [2, /--serials needs --feed/, ['--serials'], ''],
  [2, /needs the delivery "reliable"/, ['--pace', 'slowest', '--delivery', 'ordered'], ''],
])('publish exits with %d and says %s', async (code, reason, flags, input) => {
  const outcome = await box.pipe(input, 'publish', 't', ...flags, '--dir', source.dir);
  expect(outcome).toMatchObject({ code, stderr: expect.stringMatching(reason) });
});

test('publish names a subscriber that has had a gap', async () => {
  const config = box.write('small.yaml', 'buffers: { subscriber: 2MiB }');
  const daemon = await box.launch(await box.issue('/us/small'), '--config', config, '--join', source.address);
  (await box.subscribe(daemon, 'flood')).child.stdout.pause();
  const { code, stderr } = await box.pipe(numbered(80, 100_000), 'publish', 'flood', '--dir', source.dir);
  expect([code, stderr]).toEqual([3, 'warning: incomplete (were told of a gap): /us/small\n']);
});

test('a daemon takes stages and buffers from its file, and when it dies its subscribers are told', async () => {
  const stages = [{ module: join(PROJECT, 'examples/stages/meter.mjs'), options: { by: 'topic', seconds: 0.05 } }];
  const config = box.write('agent.json', JSON.stringify({ stages, buffers: { repair: 0 } }));
  const daemon = await box.launch(await box.issue('/eu/metered'), '--config', config, '--join', source.address);
  const subscriber = await box.subscribe(sink, 'news', '--order', 'layer');
  const publisher = box.start('publish', 'news', '--heartbeat-max', '100ms', '--dir', daemon.dir);
  publisher.child.stdin.write('hello\n');
  await subscriber.printed('stdout', /hello/);
  await daemon.process.printed('stdout', /"traffic".*"news".*"outbound":\{"packets":[1-9]/);
  expect((await box.run('status', '--dir', daemon.dir)).stdout).toMatch(/^naks +0\nbuffered +0 B for repairs/m);

  await daemon.process.stop('SIGKILL');
  expect(await publisher.exited).toMatchObject({ code: 1, stderr: expect.stringContaining('lost the agent') });
  await subscriber.printed('stderr', /warning: \/eu\/metered on news has gone silent/);
});

test('an audience with no host is exit code 4, and one with no subscriber is not', async () => {
  const run = (...args) => box.pipe('x', 'publish', 'nobody', '--dir', source.dir, ...args);
  const results = await Promise.all([run('--zone', '/ue'), run('--where', "role = 'db'"), run('--zone', '/us')]);
  expect(results.map(({ code }) => code)).toEqual([4, 4, 0]);
  expect(results[0].stderr).toContain('there is no zone /ue');
});

test('the exit code of publish does not depend on anyone reading its result', async () => {
  const publisher = publish('nobody', '--where', 'FALSE');
  publisher.child.stdout.destroy();
  publisher.child.stdin.end('x');
  expect((await publisher.exited).code).toBe(4);
});

test('half a line is input that was left over', async () => {
  const subscription = await watcher.subscribe('halves');
  const publisher = publish('halves');
  publisher.child.stdin.write('whole\nhal');
  for await (const _ of subscription) break;
  expect(await publisher.stop('SIGTERM')).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('stopped after 1 message, before the end of the input'),
  });
});

test('publish says how far it had come when its agent is lost', async () => {
  const daemon = await box.launch(await box.issue('/eu/lost'), '--join', source.address);
  const subscriber = await box.subscribe(sink, 'resumed');
  const publisher = box.start('publish', 'resumed', '--dir', daemon.dir, '--json');
  // One request travels at a time, so the arrival of the last line shows that the agent has answered for those before.
  for (const lines of ['1\n2\n', '3\n']) {
    publisher.child.stdin.write(lines);
    await subscriber.printed('stdout', new RegExp(lines));
  }
  await daemon.process.stop('SIGKILL');
  const { code, stderr } = await publisher.exited;
  const [{ taken, ...rest }] = publisher.jsonLines();
  expect([code, rest]).toEqual([1, { topic: 'resumed', complete: false, written: 3 }]);
  expect([2, 3]).toContain(taken);
  expect(stderr).toContain(`stopped after 3 messages, of which the agent is known to have taken ${taken};`);
});

test('publish does not count as taken what its agent has refused', async () => {
  const authority = await createAuthority();
  await authority.issue('/a', { dir: box.at('refusing') });
  const agent = await startAgent({ dir: box.at('refusing'), listen: '127.0.0.1:0', log() {} });
  onTestFinished(() => agent.close());
  const subscriber = await box.subscribe({ dir: box.at('refusing') }, 't');
  const publisher = box.start('publish', 't', '--dir', box.at('refusing'), '--json');
  publisher.child.stdin.write('1\n2\n');
  await subscriber.printed('stdout', /2/);
  await authority.rotate();
  await authority.issue('/a', { dir: box.at('refusing') });
  await eventually(async () => expect((await agent.status()).certificate.authority).toBe(authority.id));
  await agent.revoke(await authority.retire());
  publisher.child.stdin.end('3\n');
  expect(await publisher.exited).toMatchObject({ code: 1, stderr: expect.stringContaining('open it again') });
  expect(publisher.jsonLines()).toEqual([{ topic: 't', complete: false, written: 3, taken: 2 }]);
});

test('subscribe warns of a topic that is written as for MQTT, and takes it literally', async () => {
  const subscriber = await box.subscribe(sink, 'habits.#', '--count', '1');
  await box.pipe('x', 'publish', 'habits.#', '--dir', source.dir);
  expect(await subscriber.exited).toMatchObject({
    code: 0,
    stdout: 'x\n',
    stderr: expect.stringMatching(/^warning: .*'habits\.>'\n/),
  });
});
