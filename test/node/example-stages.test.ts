import { expect, onTestFinished, test, vi } from 'vitest';
import { meter } from '../../examples/stages/meter.mjs';
import { rateLimit } from '../../examples/stages/rate-limit.mjs';
import { startFleet } from '../support/fleets.js';
import { expectFaithful, follow, followAll, openFeed } from '../support/streams.js';

const fleetWith = (stages, ...others) => startFleet([{ path: '/src', stages }, ...others.map((path) => ({ path }))]);

test('the meter counts both directions by peer, zone or topic, and reports while there is traffic', async () => {
  const reports = [];
  const meters = [meter(), meter({ by: 'zone' }), meter({ by: 'topic', onReport: (totals) => reports.push(totals) })];
  const fleet = await fleetWith(meters, '/eu/a');
  await follow(fleet, fleet.host('/eu/a'), 'out');
  await follow(fleet, fleet.host('/src'), 'in');
  await (await openFeed(fleet, '/src', { delivery: 'best-effort' }, 'out')).run(3, 10, 10_000);
  await (await openFeed(fleet, '/eu/a', { delivery: 'best-effort' }, 'in')).run(2, 10, 10_000);
  await fleet.advance(30_000);

  const none = { packets: 0, bytes: 0 };
  const [inbound, outbound] = [2, 3].map((packets) => ({ packets, bytes: expect.closeTo(packets * 10_500, -3.6) }));
  const byTopic = { in: { inbound, outbound: none }, out: { inbound: none, outbound } };
  expect(meters.map(({ read }) => read())).toEqual([
    { '/eu/a': { inbound, outbound } },
    { '/eu': { inbound, outbound } },
    byTopic,
  ]);
  expect(reports).toEqual([byTopic]);
});

test('behind the rate limit a stream loses its upper layers, and a zone with a like name does not', async () => {
  const fleet = await fleetWith([rateLimit({ zone: '/EU/', bytesPerSecond: 80_000 })], '/eu/a', '/europa/b');
  const [thin, full] = await followAll(fleet, [fleet.host('/eu/a'), fleet.host('/europa/b')]);
  const feed = await openFeed(fleet, '/src', { layers: 3 });
  await feed.run(500, 10, 1500);
  await feed.close();
  expectFaithful(thin, feed.written, 3);
  expect(thin.notices.at(-1).intact).toEqual([0]);
  expect([full.texts.length, full.notices]).toEqual([500, []]);
});

test.each([
  ['equally, whatever the size of their packets', 0, [50_000, 50_000]],
  ['and one that wants less leaves the rest to the other', 200, [75_000, 25_000]],
])('links share the limit %s', async (_, everyMs, expected) => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const clock = { now: () => Date.now(), after: (ms, task) => setTimeout(task, Math.ceil(ms)) };
  const limit = rateLimit({ zone: '/eu', bytesPerSecond: 100_000 });
  const sent = [0, 0];
  const keepSending = async (index, bytes, gapMs) => {
    const { outbound } = limit({ peer: `/eu/${index}`, clock });
    for (;;) {
      const gap = gapMs > 0 && new Promise((resolve) => clock.after(gapMs, resolve));
      await outbound({ bytes }, () => {
        sent[index] += bytes;
      });
      await gap;
    }
  };
  void keepSending(0, 500, 0);
  void keepSending(1, 5000, everyMs);
  await vi.advanceTimersByTimeAsync(20_000);
  expect(sent.map((bytes) => bytes / 20)).toEqual(expected.map((rate) => expect.closeTo(rate, -3.3)));
});

test('the examples name a mistake in their options', () => {
  expect(() => meter({ by: 'host' })).toThrow('peer, zone or topic');
  expect(() => rateLimit({ zone: 'eu', bytesPerSecond: 1 })).toThrow('"zone"');
  expect(() => rateLimit({ zone: '/eu', bytesPerSecond: '1MB' })).toThrow('"bytesPerSecond"');
  expect(() => rateLimit({ zone: '/eu', bytespersecond: 1 })).toThrow('no option "bytespersecond"');
});
