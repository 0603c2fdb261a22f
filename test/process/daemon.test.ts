import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { networkInterfaces } from 'node:os';
import { expect, onTestFinished, test } from 'vitest';
import { eventually, MAIN, Sandbox } from '../support/processes.js';
import { needs } from '../support/programs.js';

const interfaceAddresses = Object.values(networkInterfaces())
  .flat()
  .map(({ address }) => address);

test('SIGTERM and leave both take a host out of the fleet, and end its process and its clients', async () => {
  const box = Sandbox.forThisTest();
  const [a, b, c] = await box.fleet({ '/eu/a': [], '/eu/b': [], '/us/c': [] });
  expect(b.process.stderr).toContain(`agent /eu/b is ready at ${b.address}"}\n`);
  const clients = [await box.subscribe(b), box.start('publish', 'silent', '--dir', b.dir)];
  clients[1].child.stdin.write('hello\n');
  const listener = await box.subscribe(c, 'silent');
  await eventually(() => {
    clients[1].child.stdin.write('hello\n');
    expect(listener.stdout).toContain('hello');
  });

  expect(await b.process.stop('SIGTERM')).toMatchObject({ code: 0 });
  for (const { exited } of clients) {
    expect(await exited).toMatchObject({ code: 1, stderr: expect.stringContaining('/eu/b has stopped') });
  }
  expect(await box.ask(c, 'leave')).toMatchObject({ code: 0, json: { complete: true } });
  expect(await c.process.exited).toMatchObject({ code: 0 });
  expect((await box.ask(a, 'hosts', '--all')).json).toMatchObject([{ path: '/eu/a' }]);
});

test('SIGINT ends an agent that is still waiting for its join address', async () => {
  const box = Sandbox.forThisTest();
  const silent = createServer((socket) => socket.on('error', () => {}).resume());
  onTestFinished(() => void silent.close());
  await once(silent.listen(0, '127.0.0.1'), 'listening');
  const join = `127.0.0.1:${silent.address().port}`;
  const dir = await box.issue('/a');
  const agent = box.start(
    'agent',
    '--dir',
    dir,
    '--listen',
    '127.0.0.1:0',
    '--join',
    join,
    '--timeout',
    '10m',
    '--json',
  );
  await once(silent, 'connection');
  expect(await agent.stop('SIGINT')).toMatchObject({ code: 0, stdout: '' });
});

test('an agent that has not found its fleet does not pass its own tables off as the fleet', async () => {
  const box = Sandbox.forThisTest();
  const closing = createServer((socket) => socket.destroy());
  onTestFinished(() => void closing.close());
  await once(closing.listen(0, '127.0.0.1'), 'listening');
  const join = `127.0.0.1:${closing.address().port}`;
  const alone = await box.launch(await box.issue('/a'), '--join', join, '--timeout', '100ms');
  const stderr = expect.stringContaining('has not found its fleet');

  expect(await box.ask(alone, 'zones')).toMatchObject({ code: 3, stderr, json: { attributes: { nmembers: 1 } } });
  for (const kind of ['aggregation', 'filter', 'retained']) {
    expect(await box.ask(alone, kind, 'list')).toMatchObject({ code: 3, stderr, json: expect.any(Array) });
  }
  expect(await box.ask(alone, 'zones', '/eu')).toMatchObject({ code: 1, stderr });
  expect(await box.ask(alone, 'route', '/eu/b')).toMatchObject({ code: 1, stderr });
});

test('a folder with a very long path works, takes one agent at a time, and is not held by a dead one', async () => {
  const box = Sandbox.forThisTest();
  const dir = await box.issue('/a', { dir: box.at('long'.repeat(50), 'er'.repeat(100)) });
  const first = await box.launch(dir);
  const second = await box.run('agent', '--dir', dir, '--listen', '127.0.0.1:0');
  expect(second).toMatchObject({ code: 1, stderr: expect.stringContaining('already running') });
  expect((await box.ask(first, 'status')).json.address).toBe(first.address);
  await first.process.stop('SIGKILL');
  const third = await box.launch(dir);
  expect((await box.ask(third, 'status')).json.address).toBe(third.address);
  expect(await third.process.stop('SIGTERM')).toMatchObject({ code: 0 });
});

test('flags win over the config file, and a misspelt key is named with its line', async () => {
  const box = Sandbox.forThisTest();
  const dir = await box.issue('/a');
  const misspelt = await box.run('agent', '--config', box.write('bad.yaml', 'dir: hosts/a\nlisen: 127.0.0.1:0\n'));
  expect(misspelt).toMatchObject({ code: 2, stderr: expect.stringMatching(/line 2.*lisen/) });
  const text = '\ufeffDir: hosts/a\r\nLISTEN: 127.0.0.1:0\r\nattributes: { Role: web, rack: 7 }\r\n';
  const file = box.write('agent.yaml', Buffer.from(text, 'utf16le'));
  const agent = await box.ready(dir, box.start('agent', '--config', file, '--set', 'role=db', '--json'));
  expect((await box.ask(agent, 'hosts')).json).toMatchObject([{ attributes: { role: 'db', rack: 7 } }]);
});

test.each(['localhost', ...(interfaceAddresses.includes('::1') ? ['[::1]'] : [])])(
  'an agent that listens on %s can be joined at the address it advertises',
  async (host) => {
    const box = Sandbox.forThisTest();
    const a = await box.launch(await box.issue('/a'), '--listen', `${host}:0`);
    const b = await box.launch(await box.issue('/b'), '--listen', `${host}:0`, '--join', a.address);
    expect((await box.ask(b, 'send', 'x')).json.hosts).toEqual(['/a', '/b']);
  },
);

test("an agent on all interfaces advertises one of the host's addresses, or says that it cannot tell", async () => {
  const box = Sandbox.forThisTest();
  const agent = box.start('agent', '--dir', await box.issue('/a'), '--listen', '0.0.0.0:0');
  await agent.printed('stderr', /(ready at|cannot tell).*\n/);
  const [, advertised] = /ready at (.*):\d+"}\n/.exec(agent.stderr) ?? [];
  if (advertised) expect(interfaceAddresses).toContain(advertised);
  else expect(agent.stderr).toContain('--advertise');
});

test('strangers are refused, counted and logged sparingly, and the would-be joiner is told why', async () => {
  const [box, otherBox] = [Sandbox.forThisTest(), Sandbox.forThisTest()];
  const [member] = await box.fleet({ '/a': [] });
  const [host, port] = member.address.split(':');
  for (let n = 0; n < 50; n++) {
    const scanner = connect(Number(port), host).on('error', () => {});
    await new Promise((resolve) => scanner.end('GET / HTTP/1.0\r\n\r\n').resume().on('close', resolve));
  }
  const dir = await otherBox.issue('/b');
  const stranger = otherBox.start('agent', '--dir', dir, '--listen', '127.0.0.1:0', '--join', member.address);
  await stranger.printed('stderr', /another fleet|other fleet|different fleet/);
  await eventually(async () => expect((await box.ask(member, 'status')).json.refused.connections).toBeGreaterThan(50));
  expect((await box.ask(member, 'status')).json.hosts).toBe(1);
  expect(member.process.stderr.split('\n').length).toBeLessThan(15);
});

test('a change that does not fit on the disk is refused, and what was stored before still opens', async () => {
  const box = Sandbox.forThisTest();
  const dir = await box.issue('/a');
  const command = `ulimit -f 8; exec "$0" "${MAIN}" agent --dir ${dir} --listen 127.0.0.1:0 --json`;
  const cramped = await box.ready(dir, box.shell(command));
  expect(await box.ask(cramped, 'set', 'kept=true')).toMatchObject({ code: 0 });
  const refused = await box.ask(cramped, 'set', `big=${'x'.repeat(12_000)}`);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining(dir) });
  const intact = ['hosts', '--where', 'kept AND big IS NULL'];
  expect((await box.ask(cramped, ...intact)).json).toHaveLength(1);
  await cramped.process.stop('SIGKILL');
  expect((await box.ask(await box.launch(dir), ...intact)).json).toHaveLength(1);
});

test('curl can subscribe and publish', async (context) => {
  needs(context, 'curl');
  const box = Sandbox.forThisTest();
  const [{ dir }] = await box.fleet({ '/a': [] });
  const curl = (route, ...args) =>
    box.spawn(['curl', '-sSN', '--unix-socket', `${dir}/agent.sock`, `http://localhost/v1/${route}`, ...args]);
  const subscriber = curl('subscribe?topics=alerts.*');
  await subscriber.printed('stdout', /"subscribed"/);
  const published = await curl('publish', '-d', '{"topic": "alerts.disk", "message": "full"}').exited;
  expect(published.stdout).toBe('{"published":1}\n');
  await curl('leave', '-X', 'POST').exited;
  expect(await subscriber.exited).toMatchObject({ code: 0 });
  expect(subscriber.jsonLines()).toMatchObject([{ type: 'subscribed' }, { text: 'full' }, { type: 'end' }]);
});

test("a stage's own timer does not keep the process of a stopped agent", async () => {
  const box = Sandbox.forThisTest();
  box.write('stage.mjs', 'setInterval(() => {}, 1000); export default () => () => undefined;');
  const daemon = await box.launch(await box.issue('/a'), '--config', box.write('agent.yaml', 'stages: [stage.mjs]'));
  expect(await daemon.process.stop('SIGTERM')).toMatchObject({ code: 0 });
});

test("a stage's own timer does not keep the process of an agent that cannot start", async () => {
  const box = Sandbox.forThisTest();
  box.write('stage.mjs', 'setInterval(() => {}, 1000); export default () => { throw new Error("no zone") };');
  const flags = ['--listen', '127.0.0.1:0', '--config', box.write('agent.yaml', 'stages: [stage.mjs]')];
  const outcome = await box.run('agent', '--dir', await box.issue('/a'), ...flags);
  expect(outcome).toMatchObject({ code: 2, stderr: expect.stringContaining('no zone') });
});

test('SIGTERM ends an agent whose stage is still loading', async () => {
  const box = Sandbox.forThisTest();
  box.write('stage.mjs', 'console.log("loading"); await new Promise(() => setInterval(() => {}, 1000));');
  const flags = ['--listen', '127.0.0.1:0', '--config', box.write('agent.yaml', 'stages: [stage.mjs]')];
  const agent = box.start('agent', '--dir', await box.issue('/a'), ...flags);
  await agent.printed('stdout', /loading/);
  expect(await agent.stop('SIGTERM')).toMatchObject({ code: 0 });
});
