import { existsSync, readdirSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { type Daemon, eventually, MAIN, Sandbox } from '../support/processes.js';

const box = new Sandbox();
let web: Daemon;
let db: Daemon;
let guest: Daemon;

beforeAll(async () => {
  await box.run('init', 'authority');
  const start = async (path, issueFlags, ...flags) => {
    await box.run('issue', path, '--authority', 'authority', '--out', box.at(path), ...issueFlags);
    return box.launch(box.at(path), ...flags);
  };
  web = await start('/eu/web1', ['--rights', 'admin'], '--set', 'role=web', '--set', 'disks=2');
  db = await start('/us/db1', ['--attr', 'role=db'], '--join', web.address, '--set', 'disks=8');
  guest = await start('/us/guest', ['--rights', 'none'], '--join', db.address);
});

afterAll(() => box.dispose());

test('a query that is installed at run time can be read in every zone, and removed', async () => {
  const file = box.write('disks.sql', Buffer.from('\ufeff-- Disks\r\nSELECT SUM(disks) AS all_disks;\r\n', 'utf16le'));
  expect(await box.ask(web, 'aggregation', 'install', 'disks', '--file', file)).toMatchObject({ code: 0 });
  expect((await box.ask(db, 'zones')).json).toMatchObject({
    path: '/',
    attributes: { all_disks: 10, nmembers: 3 },
    children: [
      { path: '/eu', attributes: { all_disks: 2 } },
      { path: '/us', attributes: { all_disks: 8 } },
    ],
  });
  expect((await box.run('zones', '/us', '--dir', web.dir)).stdout).toMatch(/all_disks +8\n/);
  expect((await box.run('aggregation', 'list', '--dir', db.dir)).stdout).toMatch(/disks +\/ +\/eu\/web1 +all_disks/);
  expect(await box.ask(web, 'aggregation', 'remove', 'disks')).toMatchObject({ code: 0 });
  expect((await box.ask(web, 'zones')).json.attributes).not.toHaveProperty('all_disks');
});

test('send reaches the hosts that match, and no others', async () => {
  const [onDb, onWeb] = await Promise.all([
    box.subscribe(db, '--count', '2', '--json'),
    box.subscribe(web, '--count', '1'),
  ]);
  const first = await box.ask(web, 'send', '007', '--where', "role = 'db'");
  expect(first).toMatchObject({ code: 0, json: { delivered: 1, hosts: ['/us/db1'], complete: true } });
  expect(await box.ask(web, 'send', 'unheard', '--dry-run')).toMatchObject({ code: 0, json: { delivered: 3 } });
  const second = await box.pipe(Buffer.from([255, 0]), 'send', '--where', 'uptime < 180', '--dir', web.dir);
  expect(second.stdout).toMatch(/to 3 hosts\n {2}\/eu\/web1\n {2}\/us\/db1\n {2}\/us\/guest\n$/);
  expect(await onWeb.exited).toMatchObject({ code: 0, stdout: '\ufffd\0\n' });
  await onDb.exited;
  expect(onDb.jsonLines()).toEqual([
    { type: 'message', id: first.json.id, from: '/eu/web1', topic: null, text: '007' },
    { type: 'message', id: expect.any(String), from: '/eu/web1', topic: null, base64: '/wA=' },
  ]);
});

test('lines that are published the instant after subscribe is ready all arrive, in order', async () => {
  const lines = Array.from({ length: 5000 }, (_, n) => `line ${n}`);
  const publisher = box.start('publish', 'logs.web', '--dir', web.dir, '--json');
  const subscriber = box.start('subscribe', 'logs.>', '--count', '5000', '--dir', guest.dir);
  subscriber.child.stderr.once('data', () => publisher.child.stdin.end(lines.join('\r\n')));
  expect(await subscriber.exited).toEqual({ code: 0, stdout: `${lines.join('\n')}\n`, stderr: 'subscribed\n' });
  expect(await publisher.exited).toMatchObject({ code: 0, stderr: '' });
  expect(publisher.jsonLines()).toEqual([
    { topic: 'logs.web', published: 5000, complete: true, unreachable: [], absent: [], incomplete: [], warnings: [] },
  ]);
});

test('publish --rate holds lines back', async () => {
  const subscriber = await box.subscribe(db, 'slow');
  const publisher = box.start('publish', 'slow', '--rate', '0.001', '--dir', web.dir);
  publisher.child.stdin.end('now\nin a quarter of an hour\n');
  await subscriber.printed('stdout', /now\n/);
  await box.pipe('marker', 'publish', 'slow', '--dir', web.dir);
  await subscriber.printed('stdout', /marker\n/);
  expect(subscriber.stdout).toBe('now\nmarker\n');
});

test('an attribute can be targeted once set returns, and keeps its spelling', async () => {
  const set = await box.ask(db, 'set', 'version=1.10', `notes=${'n'.repeat(10_000)}`);
  expect(set).toMatchObject({ code: 0, stderr: expect.stringContaining('1.10 stays text') });
  const { json: hosts } = await box.ask(web, 'hosts', '--where', "version = '1.10'");
  expect(hosts).toMatchObject([{ path: '/us/db1', address: db.address, state: 'alive' }]);
  expect(hosts[0].attributes.notes).toHaveLength(10_000);
  await box.ask(db, 'unset', 'version', 'notes');
  expect(await box.ask(web, 'hosts', '--where', 'version IS NOT NULL')).toMatchObject({ code: 4, json: [] });
});

test.each([
  ['upitme < 180', /upitme.*uptime/],
  ["disks = '8'", /write 8 instead/],
])('%s matches nobody, and the sender is told why', async (where, advice) => {
  const { code, json, stderr } = await box.ask(web, 'send', 'x', '--where', where);
  expect([code, json.delivered]).toEqual([4, 0]);
  expect(json.warnings.join()).toMatch(advice);
  expect(stderr).toMatch(advice);
});

test('each kind of mistake has its exit code and a reason, and prints no result', async () => {
  const tooLong = 'x'.repeat(2 ** 20 + 1);
  const mistakes = [
    [1, /no agent is running in .*nowhere/, { dir: 'nowhere' }, ['status']],
    [1, /send/, guest, ['send', 'x']],
    [1, /send/, guest, ['publish', 't'], 'x\n'],
    [1, /admin/, db, ['aggregation', 'install', 'n', 'SELECT COUNT(*) AS n']],
    [1, /\/mars/, web, ['zones', '/mars']],
    [2, /role =\n +\^/, web, ['send', 'x', '--where', 'role = ']],
    [2, /missing\.sql/, web, ['aggregation', 'install', 'n', '--file', 'missing.sql']],
    [2, /1 MiB/, web, ['send'], tooLong],
    [2, /line 1 .*1 MiB/, web, ['publish', 't'], tooLong],
    [2, /Unknown argument: wher/, web, ['send', 'x', '--wher', 'FALSE']],
  ];
  for (const [code, reason, { dir }, args, input = ''] of mistakes) {
    expect(await box.pipe(input, ...args, '--dir', dir), args.join(' ')).toEqual({
      code,
      stdout: '',
      stderr: expect.stringMatching(reason),
    });
  }
});

test('publish is partly done when it meets a line that is too long', async () => {
  expect(await box.pipe(`ok\n${'x'.repeat(2 ** 21)}\n`, 'publish', 't', '--dir', web.dir)).toEqual({
    code: 3,
    stdout: 'published 1 message to t\n',
    stderr: expect.stringContaining('line 2'),
  });
});

test('SELECTCAST_DIR names the agent', async () => {
  const { stdout } = await box.shell(`SELECTCAST_DIR=${db.dir} selectcast status --json`).exited;
  expect(JSON.parse(stdout)).toMatchObject({
    path: '/us/db1',
    address: db.address,
    hosts: 3,
    counters: { dropped: 0 },
  });
});

test('piping into head ends quietly', async () => {
  const pipeline = box.shell(`set -o pipefail; selectcast subscribe ticks --dir ${web.dir} | head -n 1`);
  await pipeline.printed('stderr', /subscribed/);
  await eventually(async () => {
    await box.run('send', 'tick', '--topic', 'ticks', '--dir', web.dir);
    expect(pipeline.child.exitCode).not.toBeNull();
  });
  expect(await pipeline.exited).toEqual({ code: 0, stdout: 'tick\n', stderr: 'subscribed\n' });
});

test.each(['send', 'publish t'])('%s refuses a folder as its input', async (command) => {
  const outcome = await box.shell(`selectcast ${command} --dir ${web.dir} < .`).exited;
  expect(outcome).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(/input is a folder/) });
});

test.runIf(existsSync('/dev/full'))('output that cannot be written is an error', async () => {
  const outcome = await box.shell(`selectcast status --dir ${web.dir} > /dev/full`).exited;
  expect(outcome).toMatchObject({ code: 1, stderr: expect.stringMatching(/cannot write the output.*no space/) });
});

test.runIf(process.platform === 'linux' && existsSync('/usr/bin/script'))(
  "on a terminal, others' control characters are escaped",
  async () => {
    const command = `"${process.execPath}" "${MAIN}" subscribe tty --count 1 --dir ${db.dir}`;
    const terminal = box.spawn(['script', '-qec', command, '/dev/null']);
    await terminal.printed('stdout', /subscribed/);
    await box.run('send', 'a\x1b[2J\nb', '--topic', 'tty', '--dir', web.dir);
    expect((await terminal.exited).stdout).toContain('/eu/web1  tty  a\\u001b[2J\\nb\r\n');
  },
);

test('issue --zones makes a folder for each host, or none at all', async () => {
  const issue = (file) => box.run('issue', '--zones', file, '--authority', 'authority', '--out', 'many', '--json');
  const misspelt = await issue(box.write('misspelt.yaml', '# a fleet\nhsots:\n  /ap/a: {}\n'));
  expect(misspelt).toMatchObject({ code: 2, stderr: expect.stringMatching(/line 2.*hsots/) });
  const clash = await issue(box.write('clash.yaml', 'hosts:\n  /ap/a: {}\n  /eu/web1/b: {}\n'));
  expect(clash.stderr).toContain('/eu/web1');
  expect(existsSync(box.at('many'))).toBe(false);

  const issued = await issue(box.write('fleet.yaml', '\ufeffHosts:\r\n  /ap/cache{1..2}: { Role: cache }\r\n'));
  expect(JSON.parse(issued.stdout)).toEqual(
    ['/ap/cache1', '/ap/cache2'].map((path) => ({
      path,
      dir: box.at('many', path),
      rights: ['send'],
      attributes: { role: 'cache' },
    })),
  );
  expect(readdirSync(box.at('many/ap'))).toEqual(['cache1', 'cache2']);
  const cache = await box.launch(box.at('many/ap/cache1'));
  expect(await box.ask(cache, 'set', 'role=db')).toMatchObject({ stderr: expect.stringMatching(/role.*certif/) });
  expect((await box.ask(cache, 'hosts')).json).toMatchObject([{ attributes: { role: 'cache' } }]);
});
