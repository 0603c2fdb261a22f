import { expect, test } from 'vitest';
import { sleep } from '../../src/base/time.js';
import { pathsOf, startFleet } from '../support/fleets.js';

/** An asker, and a zone whose hosts run `job`. `router` is the one that a request enters by. */
async function withJob(job, paths = ['/z/h0', '/z/h1', '/z/h2', '/z/h3']) {
  const fleet = await startFleet(['/a/asker', ...paths].map((path) => ({ path, attributes: { state: 'todo' } })));
  await fleet.advance(5000);
  const [asker, hosts, runs] = [fleet.agent('/a/asker'), fleet.within('/z'), []];
  const wait = (ms) => sleep(fleet.host('/a/asker').world.clock, ms);
  for (const host of hosts) await host.agent.handle('job', () => runs.push(host) && job(host, wait));
  const router = fleet.host((await fleet.run(asker.zone('/z'))).attributes.routers[0]);
  return { fleet, asker, hosts, router, runs, wait };
}

const stopping = ({ agent }, wait) => {
  void agent.close();
  return wait(10_000);
};

test('a router that runs the job and leaves the fleet is unreachable, and not unknown', async () => {
  const { fleet, asker, router } = await withJob(stopping);
  const answers = await fleet.run(asker.ask('job', '', { to: router.path }));
  expect(answers).toMatchObject({ complete: false, unreachable: [router.path], warnings: [] });
});

test('a roll ends with the first host that its job has stopped', async () => {
  const { fleet, asker, runs } = await withJob(stopping);
  const { unreachable, not_asked } = await fleet.run(asker.ask('job', '', { zone: '/z', batch: 1 }));
  expect([pathsOf(runs), unreachable, not_asked.length]).toEqual([['/z/h0'], ['/z/h0'], 3]);
});

test.each([
  ['one level', undefined],
  ['two levels', ['/z/x/h0', '/z/x/h1', '/z/y/h2', '/z/y/h3']],
])('hosts that the job has made stop matching still reply when their router dies: %s', async (_, paths) => {
  const job = async ({ agent }, wait) => {
    await agent.set({ state: 'busy' });
    await wait(10_000);
    return { code: 1 };
  };
  const { fleet, asker, router, runs } = await withJob(job, paths);
  await fleet.run(router.agent.set({ state: 'other' }));
  await fleet.advance(2000);
  const asking = asker.ask('job', '', { zone: '/z', where: "state = 'todo'" });
  await fleet.advance(4000);
  router.kill();
  const { hosts, failed, complete } = await fleet.run(asking);
  expect([hosts, failed, complete]).toEqual([pathsOf(runs), 3, true]);
});

test("a job that is still running keeps its reply, however large others' replies are", async () => {
  const { fleet, asker, hosts, router } = await withJob((_, wait) => wait(20_000).then(() => 'done'));
  const { agent, path } = hosts.find((host) => host !== router);
  await agent.handle('large', () => Buffer.alloc(2 ** 20));
  const asking = asker.ask('job', '', { to: path });
  await fleet.advance(500);
  for (let left = 66; left > 0; left--) await fleet.run(agent.ask('large', '', { to: path }));
  router.kill();
  expect((await fleet.run(asking)).replies).toMatchObject([{ ok: true, stdout: 'done' }]);
});

test('a roll that finds its agent too busy for the next batch gives the replies so far', async () => {
  const { fleet, asker, runs, wait } = await withJob((_, wait) => wait(2000));
  await asker.handle('slow', () => wait(20_000), { concurrency: 64 });
  const rolling = asker.ask('job', '', { zone: '/z', batch: 2 });
  await fleet.advance(1000);
  for (let left = 64; left > 0; left--) asker.ask('slow', Buffer.alloc(2 ** 20), { to: asker.path }).catch(() => {});
  const { hosts, not_asked, warnings } = await fleet.run(rolling);
  expect([hosts, not_asked]).toEqual([pathsOf(runs), ['/z/h2', '/z/h3']]);
  expect(warnings).toEqual([expect.stringContaining('batch 2 was not started')]);
});
