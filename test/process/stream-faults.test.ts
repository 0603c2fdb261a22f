import { describe, expect, test } from 'vitest';
import { grid } from '../support/fleets.js';
import { eventually } from '../support/processes.js';
import { busiestRouter, doAll, expectWhole, startStreamHosts } from '../support/stream-hosts.js';
import { expectFaithful } from '../support/streams.js';

const MiB = 2 ** 20;

describe('after kill -9 of the active router in mid-stream', () => {
  async function crashRouter(paths) {
    const hosts = await startStreamHosts(['/z0/h0', '/z1/h0', '/z1/h1', '/z1/h2', '/z1/h3'].map((path) => ({ path })));
    const [source, ...subscribers] = hosts;
    await doAll(subscribers, 'subscribe');
    await source.do('open', { paths });
    // Each has a signature of its own. Many more would fill two cores, and a path that lags then looks like a loss.
    await source.do('play', { perSecond: 100, bytes: 200 });
    await subscribers.at(-1).receivesMore(100);
    const router = await busiestRouter(hosts, '/z1');
    const survivors = subscribers.filter((host) => host !== router);
    await router.process.stop('SIGKILL');
    await survivors.at(-1).receivesMore(200);
    const { written } = await source.do('close');
    for (const report of await doAll(survivors, 'report')) expectWhole(report, written);
    return doAll([source, ...survivors], 'status');
  }

  test('nothing is lost, repeated or reordered', () => crashRouter(1));

  test('two paths need no repair', async () => {
    const statuses = await crashRouter(2);
    for (const { path, naks, counters } of statuses) expect([naks, counters.repaired_nak], path).toEqual([0, 0]);
    for (const { path, counters } of statuses.slice(1)) expect(counters.duplicates, path).toBeGreaterThan(0);
  });
});

test('subscribers that stop reading hold nobody up, fill no more than the buffers, and are told what they missed', async () => {
  const buffers = { repair: 2 * MiB, link: 2 * MiB, subscriber: 2 * MiB };
  const [count, bytes] = [25, 20_000];
  const hosts = await startStreamHosts(grid(2, 2).map((path) => ({ path, buffers })));
  // One program does not take its messages from its agent. Another process stops, and so does not read its sockets.
  const [source, frozen, healthy, idle] = hosts;
  await Promise.all([doAll([frozen, healthy], 'subscribe'), idle.do('subscribe', { reads: false })]);
  await source.do('open');
  await source.do('burst', { count, bytes });
  await frozen.receives(count);

  frozen.process.child.kill('SIGSTOP');
  for (let sent = 2 * count; sent * bytes < 12 * MiB; sent += count) {
    await source.do('burst', { count, bytes });
    await healthy.receives(sent);
    for (const { path, buffered } of await doAll([source, healthy, idle], 'status')) {
      expect(buffered.repair, path).toBeLessThanOrEqual(buffers.repair);
      expect(buffered.link, path).toBeLessThanOrEqual(buffers.link);
    }
  }
  frozen.process.child.kill('SIGCONT');
  await frozen.receives(2 * count);
  const { written, ...end } = await source.do('close');
  await idle.do('read');

  expect(end).toMatchObject({ complete: false, unreachable: [], incomplete: expect.arrayContaining([frozen.path]) });
  expect(end.incomplete).not.toContain(healthy.path);
  expectWhole(await healthy.do('report'), written);
  for (const host of [frozen, idle]) {
    await eventually(async () => {
      const { received, notices } = await host.do('progress');
      expect(received + notices.reduce((missed, { count = 0 }) => missed + count, 0), host.path).toBe(written.length);
    });
    const report = await host.do('report');
    expectFaithful(report, written, 1);
    expect(report.times.length, host.path).toBeLessThan(written.length);
  }
  expect((await idle.do('progress')).received * bytes).toBeLessThanOrEqual(buffers.subscriber);
});
