import { expect, onTestFinished, test, vi } from 'vitest';
import { Waiters } from '../../src/base/waiters.js';
import { grid, startFleet } from '../support/fleets.js';
import { openFeed } from '../support/streams.js';

test.each([
  ['the slowest subscriber', { pace: 'slowest' }],
  ['the log', { delivery: 'logged' }],
])('calls that have given up waiting for %s are forgotten, and one that waits on is answered', async (_, options) => {
  const fleet = await startFleet(grid(2));
  await fleet.run(fleet.agent('/h1').subscribe('t', { onMessage() {} }));
  const feed = await openFeed(fleet, '/h0', options);
  await feed.run(1);
  await fleet.run(feed.stream.flush());
  const until = vi.spyOn(Waiters.prototype, 'until');
  onTestFinished(() => until.mockRestore());

  fleet.network.shape(fleet.host('/h0'), fleet.host('/h1'), { delayMs: 400 });
  feed.write();
  const patient = feed.stream.flush();
  for (let turn = 0; turn < 20; turn++) {
    await expect(fleet.run(feed.stream.flush({ timeout: 1 }))).rejects.toMatchObject({ code: 'unreachable' });
    const caller = new AbortController();
    const aborted = feed.stream.flush({ signal: caller.signal });
    caller.abort(new Error('enough'));
    await expect(aborted).rejects.toThrow('enough');
  }
  expect(until.mock.contexts[0].size).toBeLessThanOrEqual(4);
  await fleet.run(patient);
});

test('many that wait at once are each looked at only a few times', () => {
  const [waiters, isMet] = [new Waiters(), vi.fn(() => false)];
  for (let at = 0; at < 1000; at++) void waiters.until(isMet);
  expect(waiters.size).toBe(1000);
  expect(isMet.mock.calls.length).toBeLessThan(3000);
});
