import { existsSync, readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/index.js';
import { isRunning } from '../node/scratch.js';
import { type Daemon, eventually, Sandbox } from '../support/processes.js';

const linesIn = (file) => (existsSync(file) ? readFileSync(file, 'utf8').split('\n').slice(0, -1) : []);

describe('on three hosts', () => {
  const box = new Sandbox();
  let admin: Daemon;
  let sender: Daemon;
  const run = (...args) => box.run(...args, '--dir', admin.dir);

  beforeAll(async () => {
    const config = box.write(
      'agent.yaml',
      `handlers:
        echo: cat
        flood: head -c 3000000 /dev/zero | tr '\\0' x
        open: { command: 'echo "$SELECTCAST_FROM"', allow: /eu }
        version: { command: echo from the file, allow: / }
        note: { command: 'echo "$SELECTCAST_TOPIC $(cat)" >> notes', topic: notes.> }
        gate: echo >> entered; until [ -e opened ]; do sleep 0.05; done
      `,
    );
    const flags = ['--config', config, '--set', 'role=web', '--handler', 'version=echo 1.4'];
    admin = await box.launch(await box.issue('/eu/web1'), ...flags, '--handler', 'roll=echo web1 >> rolled');
    flags.push('--join', admin.address, '--handler', 'roll=echo web2 >> rolled; echo broken >&2; exit 2');
    [sender] = await Promise.all([
      box.launch(await box.issue('/eu/web2', { rights: ['send'] }), ...flags),
      box.launch(await box.issue('/us/db1'), '--join', admin.address, '--handler', 'roll=echo db1 >> rolled'),
    ]);
  });
  afterAll(() => box.dispose());

  test('a payload stays text, whether it is typed or piped', async () => {
    const payload = '$(touch x); rm y `touch x`\n"\'';
    box.write('y', '');
    const words = ['--to', '/eu/web2', '--dir', admin.dir, '--json'];
    const outcomes = await Promise.all([
      box.run('ask', 'echo', payload, ...words),
      box.pipe(payload, 'ask', 'echo', ...words),
    ]);
    for (const { code, stdout } of outcomes) {
      expect(code).toBe(0);
      expect(JSON.parse(stdout).replies).toEqual([
        { path: '/eu/web2', ok: true, code: 0, stdout: payload, stderr: '' },
      ]);
    }
    expect([existsSync(box.at('x')), existsSync(box.at('y'))]).toEqual([false, true]);
  });

  test('identical output is grouped, and a host without the handler says so', async () => {
    const { code, stdout, stderr } = await run('ask', 'version');
    expect(stdout).toMatch(
      /^✓ 2 hosts: \/eu\/web\{1\.\.2\}\n +1\.4\n\n✗ 1 host failed \(no such handler\): \/us\/db1\n/,
    );
    expect({ code, stderr }).toEqual({ code: 3, stderr: '3 hosts replied: 2 ok, 1 failed\n' });
  });

  test('output past 1 MiB is cut and marked', async () => {
    const { code, json } = await box.ask(admin, 'ask', 'flood', '--to', '/eu/web2');
    const [{ stdout, truncated }] = json.replies;
    expect([code, stdout.length, truncated]).toEqual([0, 2 ** 20, true]);
  });

  test('a sender that is no admin is denied, unless the file allows it and no flag has replaced that', async () => {
    const outcomes = await Promise.all(
      ['echo', 'open', 'version'].map((name) => box.ask(sender, 'ask', name, '--to', '/eu/web1')),
    );
    expect(outcomes.map(({ code, json }) => [code, json.replies[0].error ?? json.replies[0].stdout])).toEqual([
      [3, 'denied'],
      [0, '/eu/web2\n'],
      [3, 'denied'],
    ]);
  });

  test('a handler that is bound to a topic runs for the messages of those it allows', async () => {
    await box.ask(sender, 'send', 'denied', '--topic', 'notes.a', '--to', '/eu/web1');
    await box.pipe('hello\n', 'publish', 'notes.b', '--dir', admin.dir);
    await eventually(() => expect(linesIn(box.at('notes'))).toEqual(['notes.b hello', 'notes.b hello']));
  });

  test('a dry run runs nothing, and --batch stops at a batch that fails', async () => {
    expect(await run('ask', 'roll', '--dry-run', '--batch', '2')).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/3 hosts\n.*batch 1 of 2: \/eu\/web\{1\.\.2\}\nbatch 2 of 2: \/us\/db1\n$/s),
    });
    const { code, json, stderr } = await box.ask(admin, 'ask', 'roll', '--batch', '1');
    expect({ code, json }).toMatchObject({ code: 3, json: { failed: 1, not_asked: ['/us/db1'] } });
    expect(stderr).toMatch(/^batch 1 of 3: \/eu\/web1\nbatch 2 of 3: \/eu\/web2\nwarning: not asked.*\/us\/db1\n$/);
    expect(linesIn(box.at('rolled'))).toEqual(['web1', 'web2']);
  });

  test('a dry run shows the batches that the agent would ask, and a timeout may be a day', async () => {
    const agent = await connected(admin);
    const words = ['ask', 'echo', '--batch', '60%', '--timeout', '24h', '--zone', '/eu'];
    const batches = [];
    const [dry, real] = await Promise.all([
      box.ask(admin, ...words, '--dry-run'),
      box.ask(admin, ...words, '--strict'),
      agent.ask('echo', '', { zone: '/eu', batch: '60%', onBatch: ({ hosts }) => batches.push(hosts) }),
    ]);
    expect(dry.json.batches).toEqual(batches);
    expect(real).toMatchObject({ code: 0, json: { hosts: batches.flat() } });
  });

  test('a host that does not exist makes the exit code 3, or 4 if there is no other', async () => {
    const outcomes = await Promise.all([
      box.ask(admin, 'ask', 'echo', '--to', '/eu/web1', '--to', '/eu/web9'),
      run('send', '--to', '/eu/web1', '--to', '/eu/web9'),
      run('send', '--to', '/eu/web9'),
    ]);
    expect(outcomes).toMatchObject([
      { code: 3, json: { hosts: ['/eu/web1'], unknown: ['/eu/web9'] }, stderr: expect.stringContaining('/eu/web9') },
      { code: 3, stdout: expect.stringContaining('/eu/web9  unknown') },
      { code: 4 },
    ]);
  });

  test('a wait for standard input is announced', async () => {
    const asking = box.start('ask', 'echo', '--to', '/eu/web1', '--dir', admin.dir);
    await asking.printed('stderr', /waiting for standard input.*<\/dev\/null/);
    asking.child.stdin.end('late');
    expect(await asking.exited).toMatchObject({ code: 0, stdout: expect.stringContaining('late') });
  });

  test('Ctrl-C says how far a rolling ask had come', async () => {
    const asking = box.start('ask', 'gate', '', '--batch', '1', '--dir', admin.dir);
    await eventually(() => expect(linesIn(box.at('entered'))).toHaveLength(1));
    await asking.printed('stderr', /batch 1/);
    const { code, stderr } = await asking.stop('SIGINT');
    box.write('opened', '');
    expect(code).toBe(3);
    expect(stderr).toMatch(/interrupted in batch 1 of 3; 0 hosts.*\n.*still be running the handler: \/eu\/web1\n/);
  });

  test('query prints a table or JSON', async () => {
    const sql = 'SELECT zone, COUNT(*) AS n, MIN(role) AS role GROUP BY zone ORDER BY zone';
    const file = box.write('q.sql', Buffer.from(`\ufeff${sql};\r\n`, 'utf16le'));
    const [table, { json }] = await Promise.all([
      run('query', sql),
      box.ask(admin, 'query', '--file', file, '--zone', '/eu'),
    ]);
    expect(table).toEqual({ code: 0, stdout: 'zone  n  role\n/eu   2  web\n/us   1  -\n', stderr: '' });
    expect(json).toMatchObject({ rows: [{ zone: '/eu', n: 2, role: 'web' }], complete: true, unreachable: [] });
  });

  test('filters and zone predicates choose the hosts', async () => {
    expect(await run('filter', 'install', 'second', "name = 'web2'")).toMatchObject({ code: 0 });
    const [list, filtered, zoned, nobody] = await Promise.all([
      run('filter', 'list'),
      box.ask(admin, 'ask', 'version', '--filter', 'second'),
      box.ask(admin, 'send', 'x', '--zone-where', "name IN ('us', 'db1', 'web1')"),
      run('ask', 'version', '--where', 'cpus < 0'),
    ]);
    expect(list.stdout).toMatch(/second +\/eu\/web1 +name = 'web2'/);
    expect([filtered.json.hosts, zoned.json.hosts, nobody.code]).toEqual([['/eu/web2'], ['/us/db1'], 4]);
    expect(await run('filter', 'remove', 'second')).toMatchObject({ code: 0, stdout: 'removed second\n' });
  });

  test('subscribe takes --match and --xpath', async () => {
    const subscribers = await Promise.all([
      box.subscribe(sender, 't', '--count', '1', '--match', 'n > 1 OR sym = "IBM"'),
      box.subscribe(sender, 't', '--count', '1', '--xpath', '/n > 1'),
    ]);
    await box.pipe('plain\n{"n":1}\n<n>1</n>\n{"n":2}\n<n>2</n>\n', 'publish', 't', '--dir', admin.dir);
    expect(await Promise.all(subscribers.map(({ exited }) => exited))).toMatchObject([
      { stdout: '{"n":2}\n', stderr: expect.stringContaining("single quotes: 'IBM'") },
      { stdout: '<n>2</n>\n' },
    ]);
  });
});

async function connected({ dir }) {
  const agent = await connect({ dir });
  onTestFinished(() => agent.close());
  return agent;
}

test('an agent that is killed just after handling a request does not handle it again', async () => {
  const box = Sandbox.forThisTest();
  const [asker] = await box.fleet({ '/eu/a': [] });
  const dir = await box.issue('/eu/b');
  // The asker sleeps through the restart, so that its retry finds the new agent and not a closed port.
  const crash = `kill -STOP ${asker.process.child.pid}; kill -9 $PPID`;
  const flags = ['--join', asker.address, '--handler', `job=echo "$(cat)" >> runs; [ -e spare ] || { ${crash}; }`];
  const victim = await box.launch(dir, ...flags);
  const agent = await connected(asker);
  const asking = agent.ask('job', 'first', { to: '/eu/b' });
  await victim.process.exited;
  box.write('spare', '');
  await box.launch(dir, '--listen', victim.address, '--timeout', '100ms', ...flags);
  asker.process.child.kill('SIGCONT');

  expect(await asking).toMatchObject({ replies: [{ ok: false, error: 'lost' }] });
  expect(await agent.ask('job', 'second', { to: '/eu/b' })).toMatchObject({ replies: [{ ok: true }] });
  expect(linesIn(box.at('runs'))).toEqual(['first', 'second']);
});

test('an ask that loses its own agent before any reply says that the handler may have run', async () => {
  const box = Sandbox.forThisTest();
  const daemon = await box.launch(await box.issue('/a'), '--handler', 'job=kill -9 $PPID');
  expect(await box.ask(daemon, 'ask', 'job')).toMatchObject({
    code: 1,
    json: { interrupted: true, complete: false, replies: [] },
    stderr: expect.stringMatching(/may still be running the handler\n.*lost the agent/),
  });
});

test('a send that loses its own agent says that the message may have arrived', async () => {
  const box = Sandbox.forThisTest();
  const [a, b] = await box.fleet({ '/a': [], '/b': [] });
  const subscriber = await box.subscribe(a, '--count', '1');
  // The receipt waits for this host.
  b.process.child.kill('SIGSTOP');
  const sending = box.ask(a, 'send', 'x', '--timeout', '1m');
  await subscriber.exited;
  await a.process.stop('SIGKILL');
  expect(await sending).toMatchObject({ code: 1, stderr: expect.stringContaining('may have got the message') });
});

test('of a thousand requests a few run at once, some wait, and the rest are refused', async () => {
  const box = Sandbox.forThisTest();
  const command = 'echo in >> log; until [ -e opened ]; do sleep 0.05; done; echo out >> log';
  const config = box.write('agent.json', JSON.stringify({ handlers: { job: { command, concurrency: 3 } } }));
  const agent = await connected(await box.launch(await box.issue('/a'), '--config', config));
  const outcomes = { ok: 0, busy: 0 };
  const asking = Array.from(
    { length: 1000 },
    async () => outcomes[(await agent.ask('job')).replies[0].error ?? 'ok']++,
  );
  await eventually(() => expect([outcomes.busy, linesIn(box.at('log')).length]).toEqual([1000 - 3 - 128, 3]));
  box.write('opened', '');
  await Promise.all(asking);

  expect(outcomes).toEqual({ ok: 3 + 128, busy: 1000 - 3 - 128 });
  let running = 0;
  expect(Math.max(...linesIn(box.at('log')).map((line) => (line === 'in' ? ++running : --running)))).toBe(3);
});

test('a hung handler is killed with its children, when its time is up and when its agent stops', async () => {
  const box = Sandbox.forThisTest();
  const command = 'trap "" TERM; echo begun; sleep 600 & printf "$$\\n$!\\n" >> pids; wait';
  const handlers = { brief: { command, timeout: '500ms' }, long: command };
  const daemon = await box.launch(
    await box.issue('/a'),
    '--config',
    box.write('agent.json', JSON.stringify({ handlers })),
  );
  const agent = await connected(daemon);
  const running = () => linesIn(box.at('pids')).filter(isRunning);

  agent.ask('long').catch(() => {});
  await eventually(() => expect(running()).toHaveLength(2));
  const ofLong = running();
  expect((await agent.ask('brief')).replies).toMatchObject([{ ok: false, error: 'timeout', stdout: 'begun\n' }]);
  expect(running()).toEqual(ofLong);
  expect(await daemon.process.stop('SIGTERM')).toMatchObject({ code: 0 });
  expect(running()).toEqual([]);
});

test('a host that does not answer is unreachable, and absent once it has been declared failed', async () => {
  const box = Sandbox.forThisTest();
  const a = await box.launch(await box.issue('/eu/a'), '--handler', 'job=true');
  const b = await box.launch(await box.issue('/eu/b'), '--handler', 'job=true', '--join', a.address);
  const outcomesOf = (...commands) => Promise.all(commands.map((words) => box.ask(a, ...words)));
  const count = ['query', 'SELECT COUNT(*) AS n'];
  const roll = ['ask', 'job', '--batch', '1'];
  const rolling = [...roll, '--timeout', '1s'];

  b.process.child.kill('SIGSTOP');
  expect(await outcomesOf(['ask', 'job', '--timeout', '1s'], [...count, '--timeout', '1s'], rolling)).toMatchObject([
    {
      code: 3,
      json: { hosts: ['/eu/a'], unreachable: ['/eu/b'], complete: false },
      stderr: expect.stringContaining('may have run the handler): /eu/b'),
    },
    { code: 3, json: { rows: [{ n: 1 }], unreachable: ['/eu/b'], complete: false } },
    {
      code: 3,
      json: { replies: [], not_asked: ['/eu/a'] },
      stderr: expect.not.stringMatching(/have run|batch failed/),
    },
  ]);

  await b.process.stop('SIGKILL');
  const agent = await connected(a);
  await eventually(async () => expect((await agent.status()).hosts).toBe(1));
  const named = { stderr: expect.stringMatching(/absent.*\/eu\/b/), json: { absent: ['/eu/b'], complete: true } };
  expect(await outcomesOf(['ask', 'job'], ['ask', 'job', '--strict'], count)).toMatchObject([
    { code: 0, ...named },
    { code: 3, ...named },
    { code: 0, ...named },
  ]);
  expect(await outcomesOf(roll, [...roll, '--strict'])).toMatchObject([
    { code: 0, json: { hosts: ['/eu/a'], not_asked: [] } },
    {
      code: 3,
      json: { replies: [], absent: ['/eu/b'], not_asked: ['/eu/a'] },
      stderr: expect.not.stringMatching(/batch 1|batch failed/),
    },
  ]);
});
