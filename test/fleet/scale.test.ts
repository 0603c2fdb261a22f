// Small runs of the benchmark's own measurements. Each has a control that shows it can miss its target.
import { expect, test } from 'vitest';
import { countCopies, spreadTopics, TOPICS, topicOf } from '../../bench/questions/false-copies.js';
import { bytesToAsker } from '../../bench/questions/query-bytes.js';
import { balancedTree } from '../../src/sim/layout.js';
import { Station } from '../../src/transport/stream/station.js';
import { grid, listen, startFleet } from '../support/fleets.js';

test('ten times the hosts bring the asker of a grouped query less than three times the bytes', async () => {
  const measure = async (paths) => {
    const roles = balancedTree(paths.length).map(({ attributes }) => attributes.role);
    const fleet = await startFleet(paths.map((path, at) => ({ path, attributes: { role: roles[at] } })));
    await fleet.advance(2000);
    return { byRole: await bytesToAsker(fleet, 'role'), byHost: await bytesToAsker(fleet, 'path') };
  };
  // As from 10 × 10 hosts to 10 × 10 × 10, the tree gets deeper and no wider: the asker hears from each child zone.
  const [small, large] = [await measure(grid(5, 5)), await measure(grid(2, 5, 5, 5))];
  expect(large.byRole / small.byRole).toBeLessThan(3);
  expect(large.byHost / small.byHost).toBeGreaterThan(3);
});

test('with 10,000 topics in use, under 1% of the copies on links are false positives', async () => {
  const fleet = await startFleet(grid(3, 2, 2));
  const owners = await spreadTopics(fleet);
  const falseShare = async (count) => {
    const topics = Array.from({ length: count }, (_, at) => [topicOf(at), topicOf(TOPICS + at)]).flat();
    const copies = await countCopies(fleet, Station.prototype, owners, topics);
    expect(copies.all).toBeGreaterThan(count);
    return copies.false / copies.all;
  };
  expect(await falseShare(1000)).toBeLessThan(0.01);

  // A pattern that starts with a wildcard makes the filters pass everything.
  await listen(fleet, [fleet.host('/z1/z1/h1')], '*.nothing');
  expect(await falseShare(50)).toBeGreaterThan(0.3);
});
