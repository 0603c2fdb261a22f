import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/index.js';
import { eventually, freeAddress, Sandbox } from '../support/processes.js';

const FLEET = { '/eu/web1': ['role=web'], '/eu/web2': ['role=web'], '/us/db1': ['role=db'], '/us/web3': ['role=web'] };

async function connected({ dir }) {
  const agent = await connect({ dir });
  onTestFinished(() => agent.close());
  return agent;
}

const statesSeenBy = async (agent) => (await agent.hosts({ all: true })).map(({ path, state }) => `${path} ${state}`);
const ALL_ALIVE = Object.keys(FLEET).map((path) => `${path} alive`);

test('a pause of three seconds evicts nobody, and meanwhile the host is named as unreachable', async () => {
  const box = Sandbox.forThisTest();
  const daemons = await box.fleet(FLEET);
  const [web1, , db1, web3] = daemons;
  const neighbour = await connected(web3);
  const counts = new Set();
  let paused = true;

  db1.process.child.kill('SIGSTOP');
  const pause = sleep(3000).then(() => {
    db1.process.child.kill('SIGCONT');
    paused = false;
  });
  const receipt = (await connected(web1)).send('x', { where: "role = 'db'", timeout: 500 });
  while (paused) {
    counts.add((await neighbour.status()).hosts);
    await Promise.race([pause, sleep(50)]);
  }

  expect(await receipt).toMatchObject({ delivered: 0, complete: false, unreachable: [expect.stringMatching(/^\/us/)] });
  expect(counts).toEqual(new Set([4]));
  for (const daemon of daemons) expect(await statesSeenBy(await connected(daemon))).toEqual(ALL_ALIVE);
});

test('a silent host makes commands exit with 3', async () => {
  const box = Sandbox.forThisTest();
  const [a, b] = await box.fleet({ '/eu/a': [], '/us/b': [] });
  b.process.child.kill('SIGSTOP');
  const [send, hosts, hastySet, set] = await Promise.all([
    ...[['send', 'x'], ['hosts'], ['set', 'hasty=1']].map((args) => box.ask(a, ...args, '--timeout', '300ms')),
    box.ask(a, 'set', 'fresh=1'),
  ]);
  expect(hastySet).toMatchObject({ code: 3, stderr: expect.stringContaining('the whole fleet has not answered') });
  expect(send).toMatchObject({ code: 3, json: { hosts: ['/eu/a'], complete: false } });
  expect(hosts).toMatchObject({ code: 3, json: [{ path: '/eu/a' }] });
  expect(set).toMatchObject({ code: 3, json: { complete: false } });
  for (const { stderr } of [send, hosts, set]) expect(stderr).toContain('/us');
});

test('a killed host is named in receipts, and is a member again when it returns elsewhere or is rebuilt', async () => {
  const box = Sandbox.forThisTest();
  const [web1, , db1] = await box.fleet(FLEET);
  const operator = await connected(web1);
  await db1.process.stop('SIGKILL');
  const atOnce = await operator.send('x');
  expect(atOnce.hosts).toEqual(['/eu/web1', '/eu/web2', '/us/web3']);
  expect([...atOnce.unreachable, ...atOnce.absent]).toEqual(['/us/db1']);

  await eventually(async () => expect(await statesSeenBy(operator)).toContain('/us/db1 failed'));
  const later = await box.ask(web1, 'send', 'x');
  expect(later).toMatchObject({ code: 0, json: { absent: ['/us/db1'] }, stderr: expect.stringContaining('/us/db1') });
  expect(await box.ask(web1, 'send', 'x', '--strict')).toMatchObject({ code: 3 });
  expect(await box.ask(web1, 'send', 'x', '--where', "role = 'db'")).toMatchObject({ code: 4 });
  expect((await box.run('zones', '/us', '--dir', web1.dir)).stdout).toMatch(/\n\/us\/db1 +failed +0\n/);

  const isBackAt = async ({ address }) => {
    expect(await operator.hosts({ where: "name = 'db1'", all: true })).toMatchObject([{ address, state: 'alive' }]);
    expect((await operator.status()).hosts).toBe(4);
  };
  // With no --join: it remembers its peers.
  const restarted = await box.launch(db1.dir);
  await eventually(() => isBackAt(restarted));
  await restarted.process.stop('SIGKILL');
  const rebuilt = await box.launch(await box.issue('/us/db1', { dir: box.at('rebuilt') }), '--join', web1.address);
  await eventually(() => isBackAt(rebuilt));
  expect((await operator.send('x', { to: '/us/db1' })).hosts).toEqual(['/us/db1']);
});

test('forget drops a failed host', async () => {
  const box = Sandbox.forThisTest();
  const [a, b] = await box.fleet({ '/a': [], '/b': [] });
  const operator = await connected(a);
  await b.process.stop('SIGKILL');
  await eventually(async () => expect(await statesSeenBy(operator)).toEqual(['/a alive', '/b failed']));
  const status = async () => (await box.run('status', '--dir', a.dir)).stdout;
  expect(await status()).toMatch(/^failed +1 in \/;/m);
  expect(await box.ask(a, 'forget', '/b')).toMatchObject({ code: 0 });
  expect(await status()).not.toMatch(/^failed/m);
  expect(await statesSeenBy(operator)).toEqual(['/a alive']);
});

test('queries and attributes survive the death of every agent at once', async () => {
  const box = Sandbox.forThisTest();
  const daemons = await box.fleet(FLEET);
  await box.ask(daemons[0], 'aggregation', 'install', 'weights', 'SELECT SUM(weight) AS total_weight');
  await box.ask(daemons[1], 'set', 'weight=5');
  await box.ask(daemons[2], 'set', 'weight=7');
  await Promise.all(daemons.map(({ process }) => process.stop('SIGKILL')));
  const restarted = await Promise.all(daemons.map(({ dir, address }) => box.launch(dir, '--listen', address)));
  for (const agent of await Promise.all(restarted.map(connected))) {
    await eventually(async () =>
      expect((await agent.zone()).attributes).toMatchObject({ nmembers: 4, total_weight: 12 }),
    );
  }
});

test('an agent whose join address comes up last says so, and joins by itself', async () => {
  const box = Sandbox.forThisTest();
  const address = await freeAddress();
  const early = await box.launch(await box.issue('/eu/early'), '--join', address, '--timeout', '200ms');
  expect(early.process.jsonLines()).toMatchObject([{ joined: { complete: false, unreachable: [address] } }]);
  const late = await connected(await box.launch(await box.issue('/us/late'), '--listen', address));
  await eventually(async () => expect((await late.status()).hosts).toBe(2));
});

test('of two live agents that claim one path, one stays and the other stops and names both addresses', async () => {
  const box = Sandbox.forThisTest();
  const [a, first] = await box.fleet({ '/a': [], '/b': [] });
  const address = await freeAddress();
  const dir = await box.issue('/b', { dir: box.at('twin') });
  const second = box.start('agent', '--dir', dir, '--listen', address, '--join', a.address);
  const [loser, survivor] = await Promise.race([
    first.process.exited.then((outcome) => [outcome, address]),
    second.exited.then((outcome) => [outcome, first.address]),
  ]);
  const reason = loser.stderr.trimEnd().split('\n').at(-1);
  expect(loser.code).toBe(1);
  expect(reason).toContain(first.address);
  expect(reason).toContain(address);
  const operator = await connected(a);
  await eventually(async () =>
    expect(await operator.hosts({ all: true })).toMatchObject([{ path: '/a' }, { address: survivor, state: 'alive' }]),
  );
});
