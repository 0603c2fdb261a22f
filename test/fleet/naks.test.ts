import { expect, test } from 'vitest';
import { PACKET } from '../../src/transport/stream/forwarder.js';
import { NAK } from '../../src/transport/stream/repair.js';
import { grid, listen, startFleet } from '../support/fleets.js';
import { linksOf } from '../support/relays.js';
import { dropping, follow, naksOf, openFeed } from '../support/streams.js';

// `SEEDS=10` makes it a thousand subscribers.
const WIDTHS = Number(process.env.SEEDS ?? 1) >= 10 ? [10, 10, 10] : [5, 5, 5];

test('one packet lost above all subscribers brings the source no more NAKs than it has links', async () => {
  let isLosing = false;
  const links = new Set();
  const stages = [dropping(({ isRepair }, peer) => links.add(peer) && isLosing && !isRepair)];
  const [first, ...others] = grid(...WIDTHS);
  const fleet = await startFleet([{ path: first, stages }, ...others]);
  const heard = await listen(fleet, fleet.hosts.slice(1), 't');
  const feed = await openFeed(fleet, first);
  for (const lose of [false, true, false]) {
    isLosing = lose;
    await feed.run(1, 100);
  }
  await fleet.advance(1000);
  expect(heard).toHaveLength(3 * others.length);
  expect(await naksOf(fleet.hosts)).toBeGreaterThanOrEqual(others.length);
  expect(await naksOf([fleet.host(first)])).toBeLessThanOrEqual(links.size);
}, 600_000);

/** A member that runs no agent, and sends the source whatever NAKs the test likes. */
async function withRogue() {
  const streams = new Set();
  const fleet = await startFleet([{ path: '/a', stages: [dropping(({ stream }) => !streams.add(stream))] }, '/b']);
  const follower = await follow(fleet, fleet.host('/b'));
  const feed = await openFeed(fleet, '/a');
  await feed.run(1500, 1);
  const { world, credentials } = await fleet.add('/rogue', { rights: [] });
  const links = linksOf({ world, credentials });
  const resent = [];
  links.serve(PACKET, ({ body }) => resent.push(body) && null);
  const nak = (spans, path = '/rogue') =>
    links.to(fleet.host('/a')).call(NAK, () => ({ stream: [...streams][0], path, spans }), { timeoutMs: 5000 });
  return { fleet, feed, follower, resent, nak };
}

test('a NAK for an absurd range is answered with a bounded part, and one for another host with nothing', async () => {
  const { fleet, resent, nak } = await withRogue();
  expect(await fleet.run(nak([[0, 0, 10]], '/b'))).toBeUndefined();
  const answer = await fleet.run(nak([[200, 0, 5], [0, 9, 3], ...Array(254).fill([0, 0, 2 ** 53 - 1])]));
  await fleet.advance(1000);
  expect([answer.body, resent.length]).toEqual([{ skipped: [], expired: [] }, 1024]);
});

test('a flood of NAKs is mostly refused, and the stream goes on', async () => {
  const { fleet, feed, follower, resent, nak } = await withRogue();
  const answers = await fleet.run(Promise.all(Array.from({ length: 5000 }, () => nak([[0, 0, 1500]]))));
  await feed.run(10, 100);
  expect(answers.filter(Boolean).length).toBeLessThan(100);
  expect(resent.length).toBeLessThan(3000);
  expect(follower.events).toEqual(feed.texts());
});
