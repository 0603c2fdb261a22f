import { expect, test } from 'vitest';
import { eventually, Sandbox } from '../support/processes.js';

const INVENTORY = [
  { Path: '/eu/ams/web1', Owner: 'ann' },
  { Path: '/eu/ams/web2', Owner: 'ann' },
  { Path: '/ap/lost', Owner: 'bob\u001b[2J' },
];

test('a report sets an inventory against the fleet, and says when a zone is missing', async () => {
  const box = Sandbox.forThisTest();
  const [web1, web2, db] = await box.fleet({
    '/eu/ams/web1': ['role=web'],
    '/eu/ams/web2': ['role=web'],
    '/us/db1': ['role=db', 'roles=["gpu"]'],
  });
  box.write('inventory.json', Buffer.from(`\ufeff${JSON.stringify(INVENTORY)}\r\n`, 'utf16le'));
  box.write('audit.sql', 'SELECT path, state, owner\r\nFROM inventory FULL JOIN hosts USING (path) ORDER BY 1;\r\n');
  const audit = () => box.ask(web1, 'report', '--file', 'audit.sql', '--table', 'inventory=inventory.json');

  expect(await audit()).toMatchObject({
    code: 0,
    stderr: '',
    json: {
      columns: ['path', 'state', 'owner'],
      rows: [
        { path: '/ap/lost', state: null, owner: INVENTORY[2].Owner },
        { path: '/eu/ams/web1', state: 'alive', owner: 'ann' },
        { path: '/eu/ams/web2', state: 'alive', owner: 'ann' },
        { path: '/us/db1', state: 'alive', owner: null },
      ],
      complete: true,
      unreachable: [],
    },
  });
  const gpus = `SELECT z.path, COUNT(h.path) AS gpus FROM zones z
    LEFT JOIN hosts h ON h.zone = z.path AND 'gpu' = ANY(h.roles) GROUP BY 1 ORDER BY 1`;
  expect((await box.run('report', gpus, '--dir', web2.dir)).stdout).toBe(
    'path     gpus\n/        0\n/eu      0\n/eu/ams  0\n/us      1\n',
  );

  await Promise.all([web2.process.stop('SIGKILL'), db.process.stop('SIGKILL')]);
  await eventually(async () =>
    expect(await audit()).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('no answer from /us'),
      json: { rows: [{}, { state: 'alive' }, { state: 'failed' }], complete: false, unreachable: ['/us'] },
    }),
  );
});

test('a report over files needs no agent, and mistakes are found without one', async () => {
  const box = Sandbox.forThisTest();
  box.write('i.json', JSON.stringify(INVENTORY));
  const [owners, noAgent, ...mistakes] = await Promise.all([
    box.run('report', 'SELECT owner, COUNT(*) AS total FROM i GROUP BY owner ORDER BY 2', '--table', 'I=i.json'),
    box.run('report', 'SELECT * FROM hosts'),
    box.run('report', 'SELECT * FROM hosts WHERE ``true``'),
    box.run('report', 'SELECT * FROM hosst'),
    box.run('report', 'SELECT * FROM hosts, i', '--table', 'i=missing.json'),
    box.run('report', 'SELECT 1', '--table', 'i.json'),
    box.run('report', 'SELECT 1', '--table', 'hosts=i.json'),
  ]);
  expect(owners).toEqual({ code: 0, stderr: '', stdout: 'owner         total\nbob\\u001b[2J  1\nann           2\n' });
  expect(noAgent.code).toBe(1);
  expect(mistakes).toMatchObject(
    [/"`"/, /Did you mean hosts/, /cannot read missing.json/, /NAME=FILE/, /another name/].map((cause) => ({
      code: 2,
      stdout: '',
      stderr: expect.stringMatching(cause),
    })),
  );
});

test('--json has the warnings about files too', async () => {
  const box = Sandbox.forThisTest();
  box.write('one.json', '{"a": 1, "b": [{"c": 2}]}');
  const { stdout } = await box.run('report', 'SELECT a FROM one', '--table', 'one=one.json', '--json');
  expect(JSON.parse(stdout).warnings).toEqual([expect.stringContaining('read as one row')]);
});
