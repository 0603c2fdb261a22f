import { once } from 'node:events';
import { existsSync, readFileSync, renameSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/index.js';
import { eventually, MAIN, Sandbox } from '../support/processes.js';

const entriesOf = ({ stderr }) =>
  stderr
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));

async function configured(box, text) {
  const daemon = await box.launch(await box.issue('/a'), '--config', box.write('agent.yaml', text));
  const client = await connect({ dir: daemon.dir });
  onTestFinished(() => client.close());
  return {
    process: daemon.process,
    client,
    attributes: async () => (await client.hosts())[0].attributes,
    ask: async (handler) => (await client.ask(handler)).replies[0],
    /** Resolves to what the reload logs. */
    async reload(next) {
      box.write('agent.yaml', next);
      const seen = entriesOf(daemon.process).length;
      const messages = () =>
        entriesOf(daemon.process)
          .slice(seen)
          .map(({ message }) => message)
          .join('\n');
      daemon.process.child.kill('SIGHUP');
      await eventually(() => expect(messages()).toContain('reloaded'));
      return messages();
    },
  };
}

test('SIGHUP reloads attributes, handlers and the certificate, lets a run finish, and keeps everything after a bad file', async () => {
  const box = Sandbox.forThisTest();
  const {
    process: agent,
    client,
    attributes,
    ask,
    reload,
  } = await configured(
    box,
    `attributes: { changed: 1, removed: 1, overridden: 1, retaken: 1 }
handlers: { slow: 'touch began; until [ -e go ]; do sleep 0.05; done; echo old', removed: 'true' }`,
  );
  await client.set({ overridden: 'set', retaken: 'set' });
  const running = ask('slow');
  await eventually(() => expect(existsSync(box.at('began'))).toBe(true));

  const good = 'attributes: { changed: 2, overridden: 1, retaken: 2 }\nhandlers: { slow: echo new }\nrelay: false\n';
  expect(await reload(good)).toMatch(/restart is needed for the change of relay\n.*changed: attributes, handlers$/);
  box.write('go', '');
  expect((await running).stdout).toBe('old\n');
  expect(await ask('removed')).toMatchObject({ error: 'no_handler' });

  expect(await reload('attributes: { changed: 3 }\nhandlers:\n  slow: { comand: x }')).toMatch(/line 3: .*comand/);
  expect(await reload('attributes: { changed: 3 }\noutbound_only: true')).toMatch(/old settings stay: .*outbound-only/);
  expect((await ask('slow')).stdout).toBe('new\n');
  expect(await attributes()).toMatchObject({ changed: 2, overridden: 'set', retaken: 2 });
  expect(await attributes()).not.toHaveProperty('removed');

  await box.issue('/a');
  await reload(good);
  expect(agent.stderr).toContain('loaded a new certificate');
});

test('the values of a command that a reload removes make room for its attributes', async () => {
  const box = Sandbox.forThisTest();
  const { attributes, reload } = await configured(box, 'attributes_command: seq -f m%g=1 200');
  await eventually(async () => expect(await attributes()).toHaveProperty('m200'));
  const many = Object.fromEntries(Array.from({ length: 200 }, (_, index) => [`c${index}`, 1]));
  expect(await reload(JSON.stringify({ attributes: many }))).toMatch(/^reloaded the settings/);
  expect(await attributes()).toMatchObject(many);
  expect(await attributes()).not.toHaveProperty('m200');
});

test('a command that finds no agent says that it has not read SELECTCAST_CONFIG, unless a folder was named', async () => {
  const box = Sandbox.forThisTest();
  box.env.SELECTCAST_CONFIG = box.write('agent.yaml', 'dir: elsewhere');
  const [unnamed, named] = await Promise.all([box.run('hosts'), box.run('hosts', '--dir', 'a')]);
  expect(unnamed.stderr).toMatch(/no agent is running.*\n.*SELECTCAST_CONFIG.*--dir/);
  expect(named).toMatchObject({ code: unnamed.code, stderr: expect.stringMatching(/^.*no agent is running.*\n$/) });
});

test('a SIGHUP during the start is answered after it', async () => {
  const box = Sandbox.forThisTest();
  const silent = createServer((socket) => socket.on('error', () => {}).resume());
  onTestFinished(() => void silent.close());
  await once(silent.listen(0, '127.0.0.1'), 'listening');
  box.env.SELECTCAST_DIR = await box.issue('/a');
  box.env.SELECTCAST_LISTEN = '127.0.0.1:0';
  box.env.SELECTCAST_JOIN = `127.0.0.1:${silent.address().port}`;
  box.env.SELECTCAST_CONFIG = box.write('agent.yaml', '');
  const agent = box.start('agent', '--timeout', '500ms');
  await once(silent, 'connection');
  box.write('agent.yaml', 'attributes: { role: web }');
  agent.child.kill('SIGHUP');
  await agent.printed('stderr', /is ready.*changed: attributes/s);
  expect(await agent.stop('SIGTERM')).toMatchObject({ code: 0 });
});

test("a command's attributes are there from the start, follow its output, and outlast its failures", async () => {
  const box = Sandbox.forThisTest();
  const script = (text) => renameSync(box.write('next', `echo >> runs; ${text}`), box.at('facts.sh'));
  const moreRuns = () => {
    const before = readFileSync(box.at('runs')).length;
    return eventually(() => expect(readFileSync(box.at('runs')).length).toBeGreaterThan(before + 2));
  };
  script('echo a=1; echo b=1; echo role=measured');
  const base = 'attributes: { role: web }\nattributes_command: [sh, facts.sh]\nattributes_interval: 100ms\n';
  const { process: agent, attributes, reload } = await configured(box, base);
  expect(await attributes()).toMatchObject({ a: 1, b: 1, role: 'web' });

  script(`echo '{"a": 0.50}'`);
  await eventually(async () => expect(await attributes()).toMatchObject({ a: 0.5 }));
  expect(await attributes()).not.toHaveProperty('b');

  script('echo a=3; echo no disk >&2; exit 7');
  await moreRuns();
  expect(agent.stderr.match(/last values stay: it ended with code 7: no disk/g)).toHaveLength(1);
  script('yes a=1 | head -c 3000000');
  expect(await reload(base)).toContain('more than 64 KiB');
  script('sleep 60 & echo $! >> children; wait');
  await reload(`${base}attributes_timeout: 500ms`);
  await agent.printed('stderr', /stopped at its timeout of 500 ms/);
  expect(await attributes()).toMatchObject({ a: 0.5 });

  await reload('');
  expect(await attributes()).not.toHaveProperty('a');
  for (const pid of readFileSync(box.at('children'), 'utf8').trim().split('\n')) {
    expect((await box.spawn(['ps', '-o', 'stat=', '-p', pid]).exited).stdout).toMatch(/^(Z.*)?\s*$/);
  }
});

test("logs keep others' text to one harmless line in both formats, from the level that is asked for", async () => {
  const box = Sandbox.forThisTest();
  const odd = 'SELECTCAST_"<script>\n\u001b[2J\u009b\u202e';
  box.env[odd] = 'x';
  const dir = await box.issue('/a');
  const json = await box.launch(dir, '--metrics', '127.0.0.1:0');
  expect((await fetch(`http://${json.process.jsonLines()[0].metrics}/metrics`)).status).toBe(200);
  expect(await json.process.stop('SIGTERM')).toMatchObject({ code: 0 });
  expect(entriesOf(json.process)[0]).toEqual({
    time: expect.stringMatching(/^\d{4}-.*Z$/),
    level: 'warn',
    message: expect.stringContaining(odd),
  });
  const text = await box.launch(dir, '--log-format', 'text', '--log-level', 'warn');
  const { stderr } = await text.process.stop('SIGTERM');
  expect(stderr).toMatch(/^\S+Z warn SELECTCAST_"<script>\\n\\u001b\[2J\\u009b\\u202e is not a setting.*\n$/);
  expect(json.process.stderr.replaceAll('\n', '')).toMatch(/^[ -~]+$/);
});

test.runIf(process.platform === 'linux' && existsSync('/usr/bin/script'))('logs are text on a terminal', async () => {
  const box = Sandbox.forThisTest();
  const command = `exec "${process.execPath}" "${MAIN}" agent --dir ${await box.issue('/a')} --listen 127.0.0.1:0`;
  const terminal = box.spawn(['script', '-qec', command, '/dev/null']);
  try {
    await terminal.printed('stdout', /is ready/);
  } finally {
    terminal.child.stdin.write('\u0003');
  }
  expect((await terminal.exited).stdout).toMatch(/^\S+Z info agent \/a is ready/m);
});

test('commands that print much end quietly when their reader has gone', async () => {
  const box = Sandbox.forThisTest();
  const { dir } = await box.launch(await box.issue('/a'), '--handler', 'count=seq 100000');
  box.env.SELECTCAST_DIR = dir;
  const commands = [
    ['--help'],
    ['completion', 'bash'],
    ['status'],
    ['hosts', '--json'],
    ['aggregation', 'list'],
    ['report', 'SELECT * FROM hosts'],
  ];
  await Promise.all(
    commands.map(async (words) => {
      const command = box.start(...words);
      // As a `head` that is done before the first write, so that even a short output meets a closed pipe.
      command.child.stdout.destroy();
      expect(await command.exited, words.join(' ')).toMatchObject({ code: 0, stderr: '' });
    }),
  );
  const piped = await box.shell('set -o pipefail; selectcast ask count x | head -n 1').exited;
  expect(piped).toEqual({
    code: 0,
    stdout: expect.stringMatching(/^.+\n$/),
    stderr: expect.stringMatching(/^(1 host replied.*\n)?$/),
  });
});

test('a command that finds no agent in the default folder says how to name another', async () => {
  const { code, stderr } = await Sandbox.forThisTest().run('hosts');
  expect([code, stderr]).toEqual([1, expect.stringMatching(/no agent is running.*\n.*default folder.*--dir/)]);
});
