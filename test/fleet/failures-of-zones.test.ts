import { expect, test } from 'vitest';
import { buildFleet, grid } from '../support/fleets.js';

const FLAT = ['/a/1', '/a/2', '/a/3'];
const NESTED = ['/a/x/1', '/a/x/2', '/a/y/1', '/a/y/2'];

/** Starts the hosts in turn, so that the first of each zone signs for it. */
async function withZone(paths) {
  const fleet = await buildFleet(['/b/1', ...paths]);
  for (const host of fleet.hosts) await fleet.run(host.start());
  await fleet.advance(1000);
  const steps = {
    kill: async (host) => host.kill(),
    leave: (host) => host.agent.close(),
    start: (host) => host.start(),
    rebuild: (host) => host.start({ freshDisk: true }),
  };
  const play = async (story) => {
    for (const [step, path] of story.split(', ').map((words) => words.split(' '))) {
      await fleet.run(steps[step](fleet.host(path)));
      await fleet.advance(3000);
    }
  };
  const expectAbsent = async (absent, options = {}) => {
    for (const { path } of fleet.running) {
      expect(await fleet.send(path, options)).toMatchObject({ absent, complete: true });
    }
  };
  return Object.assign(fleet, { play, expectAbsent });
}

test.each([
  ['returns with no folder', FLAT, 'kill /a/2, leave /a/3, kill /a/1, rebuild /a/1', '/a/2'],
  ['does so twice', FLAT, 'kill /a/2, leave /a/3, kill /a/1, rebuild /a/1, kill /a/1, rebuild /a/1', '/a/2'],
  ['hands over after that', FLAT, 'kill /a/2, leave /a/3, kill /a/1, rebuild /a/1, rebuild /a/3, leave /a/1', '/a/2'],
  ['returns under a successor', FLAT, 'kill /a/2, leave /a/3, kill /a/1, rebuild /a/3, rebuild /a/1', '/a/2'],
  [
    'closes a part of it that it has forgotten',
    NESTED,
    'kill /a/y/1, leave /a/x/2, leave /a/x/1, leave /a/y/2, rebuild /a/y/2, start /a/x/1, leave /a/y/2',
    '/a/y/1',
  ],
])("a zone is absent until its failed host is back, if the zone's last signer %s", async (_, paths, story, failed) => {
  const fleet = await withZone(paths);
  await fleet.play(story);
  await fleet.expectAbsent(['/a']);
  await fleet.run(fleet.host(failed).start({ freshDisk: true }));
  await fleet.advance(8000);
  await fleet.expectAbsent([]);
});

test('such a zone is absent only for what its earlier row may match, and until it is forgotten', async () => {
  const fleet = await withZone(FLAT);
  await fleet.run(fleet.agent('/a/2').set({ role: 'db' }));
  await fleet.play('kill /a/2, kill /a/1, kill /a/3, rebuild /a/3');
  await fleet.expectAbsent(['/a'], { where: "role = 'db'" });
  await fleet.expectAbsent([], { where: "role = 'web'" });
  await fleet.run(fleet.agent('/b/1').forget('/a'));
  await fleet.advance(3000);
  await fleet.expectAbsent([]);
  expect(await fleet.converged()).toBe(true);
});

test('it is still absent after the whole fleet has restarted', async () => {
  const fleet = await withZone(FLAT);
  await fleet.play('kill /a/2, leave /a/3, kill /a/1, rebuild /a/1');
  for (const host of fleet.running) host.kill();
  await fleet.play('start /a/1, start /b/1');
  await fleet.expectAbsent(['/a']);
});

test('and if its hosts were too many for its row to list', async () => {
  const fleet = await withZone(grid(5).map((name) => `/a${name.padEnd(60, 'x')}`));
  for (const host of fleet.within('/a')) host.kill();
  await fleet.play(`rebuild ${fleet.hosts[1].path}`);
  await fleet.expectAbsent(['/a']);
});

test('also if all that were live come back, or are replaced under other names', async () => {
  const [failed, ...live] = grid(5).map((name) => `/a${name.padEnd(60, 'x')}`);
  const fleet = await withZone([...live, failed]);
  await fleet.play(`kill ${failed}`);
  for (const path of live) fleet.host(path).kill();
  await fleet.play(live.map((path) => `rebuild ${path}`).join(', '));
  await fleet.expectAbsent(['/a']);
  await fleet.run((await fleet.add('/a/new', { join: [fleet.host('/b/1')] })).start());
  await fleet.advance(3000);
  await fleet.expectAbsent(['/a']);
  await fleet.play(`rebuild ${failed}`);
  await fleet.expectAbsent([]);
});

test('a host that has left while the signer was restarting leaves no zone absent', async () => {
  const fleet = await withZone(NESTED);
  fleet.host('/a/x/1').kill();
  void fleet.agent('/a/y/2').close();
  await fleet.advance(100);
  await fleet.run(fleet.host('/a/x/1').start({ freshDisk: true }));
  await fleet.advance(3000);
  await fleet.expectAbsent([]);
});

test.each([
  ['/a/y/1', '/a/y/2'],
  ['/a/y/2', '/a/y/1'],
])('old folders that tell of an earlier run of %s do not hide that it has failed since', async (failed, other) => {
  const fleet = await withZone(NESTED);
  await fleet.play(`leave /a/x/2, leave /a/x/1, leave ${failed}, leave ${other}, start ${failed}, kill ${failed}`);
  await fleet.play(`start /a/x/1, start ${other}`);
  await fleet.expectAbsent(['/a']);
});

test('a zone is not absent for a last signer that has left, and of which no host remembers anything', async () => {
  const fleet = await withZone(FLAT);
  await fleet.play('kill /a/2, kill /a/3, leave /a/1, rebuild /a/2');
  await fleet.expectAbsent(['/a']);
  await fleet.play('rebuild /a/3');
  await fleet.expectAbsent([]);
});

test('nor for one that is forgotten, if the zone knows only an earlier run of it', async () => {
  const fleet = await withZone(FLAT);
  for (const host of fleet.within('/a')) host.kill();
  await fleet.play('rebuild /a/3, kill /a/3, start /a/1, start /a/2');
  await fleet.expectAbsent(['/a', '/a/3']);
  await fleet.run(fleet.agent('/b/1').forget('/a/3'));
  await fleet.advance(3000);
  await fleet.expectAbsent([]);
});

test.each(['/a/1', '/a/3'])(
  'a kept row that nobody has accused outlasts its lease and a restart of %s',
  async (keeper) => {
    const fleet = await withZone(FLAT);
    await fleet.play('kill /a/2, leave /a/3');
    fleet.host('/a/1').kill();
    await fleet.play(`rebuild /a/1${keeper === '/a/1' ? '' : ', rebuild /a/3, leave /a/1'}`);
    await fleet.expectAbsent(['/a']);
    for (const host of fleet.running) host.kill();
    for (const host of fleet.hosts) host.stepWallClock(3_600_000);
    await fleet.play(`start ${keeper}, start /b/1`);
    await fleet.advance(15_000);
    await fleet.expectAbsent(['/a']);
  },
);
