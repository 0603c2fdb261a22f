import { expect, test, vi } from 'vitest';
import { UserStages } from '../../src/transport/pipeline.js';
import { grid, startFleet } from '../support/fleets.js';
import { expectFaithful, follow, openFeed } from '../support/streams.js';

async function between(sourceStages, sinkStages, options) {
  const fleet = await startFleet([
    { path: '/a', stages: sourceStages },
    { path: '/b', stages: sinkStages },
  ]);
  return { fleet, follower: await follow(fleet, fleet.host('/b')), feed: await openFeed(fleet, '/a', options) };
}

test('stages see each packet in turn, on both sides of a link, and are told when it closes', async () => {
  const seen = [];
  const noting =
    (name) =>
    ({ peer }) => {
      const note = (direction) => (packet, next) => {
        if (packet.messages > 0) seen.push([name, direction, peer, packet]);
        return next();
      };
      return { inbound: note('in'), outbound: note('out'), close: () => seen.push([name, 'closed']) };
    };
  const { fleet, feed } = await between([noting(1), () => undefined, noting(2)], [noting(3)], { layers: 2 });
  feed.write(1);
  feed.write(1);
  await fleet.advance(100);
  const packet = { from: '/a', topic: 't', delivery: 'reliable', layer: 1, messages: 2, isRepair: false };
  expect(seen.filter(([, what]) => what !== 'closed')).toMatchObject([
    [1, 'out', '/b', packet],
    [2, 'out', '/b', packet],
    [3, 'in', '/a', packet],
  ]);
  await fleet.run(fleet.agent('/a').close());
  expect(seen).toContainEqual([2, 'closed']);
});

test.each(['inbound', 'outbound'])(
  'an %s stage that holds packets thins a stream as a thin link would',
  async (direction) => {
    const slow = ({ clock }) => ({
      [direction]: (_, next) => new Promise((resolve) => clock.after(20, resolve)).then(next),
    });
    const { follower, feed } = await between([slow], [slow], { layers: 3 });
    await feed.run(400);
    await feed.close();
    expectFaithful(follower, feed.written, 3);
    expect(follower.notices.at(-1).intact).toEqual([0]);
  },
);

test.each([
  ['throws', () => JSON.parse('{')],
  ['rejects', () => Promise.reject(new Error('oops'))],
  ['passes a packet twice', (_, next) => next() ?? next()],
  ['forgets to return', (_, next) => void next()],
])('a stage that %s does no harm', async (_, stage) => {
  const faulty = [() => ({ inbound: stage, outbound: stage }), () => JSON.parse('{')];
  const { fleet, follower, feed } = await between(faulty, faulty);
  await feed.run(20, 0, 100_000);
  await feed.close();
  expect(follower.events).toEqual(feed.texts());
  expect((await fleet.agent('/b').status()).counters).toMatchObject({ received: 20, dropped: 0 });
});

test.each([
  [
    'a class instance',
    () =>
      new (class {
        outbound() {}
      })(),
    1,
  ],
  ['a promise', async () => ({ outbound() {} }), 1],
  ['a misspelt name', () => ({ outBound() {} }), 1],
  ['a bare stage', () => () => {}, 1],
  ['nothing', () => undefined, 0],
  ['stages and more', () => ({ name: 'meter', close() {} }), 0],
])('an interceptor that gives %s is warned of only if it would be ignored', (_, interceptor, warnings) => {
  const log = vi.fn();
  new UserStages([interceptor], { peer: '/b' }, log);
  expect(log.mock.calls).toEqual(Array(warnings).fill(['warn', expect.stringContaining('to /b is ignored')]));
});

test('bad buffers are refused', async () => {
  await expect(startFleet(grid(1).map((path) => ({ path, buffers: { link: 1 } })))).rejects.toThrow('"link"');
});

test.each([
  ['has thrown: oops', () => Promise.reject(new Error('oops'))],
  ['has held a packet for 10 s', () => new Promise(() => {})],
  ['called next after it had ended', (_, next) => void Promise.resolve().then(next)],
])('the log names a stage that %s', async (what, outbound) => {
  const { fleet, feed } = await between([() => undefined, () => ({ outbound })], []);
  feed.write();
  await fleet.advance(11_000);
  expect(
    fleet
      .host('/a')
      .logs.map(({ message }) => message)
      .join('\n'),
  ).toContain(`stage 2 on the link to /b ${what}`);
});
