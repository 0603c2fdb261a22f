import fc from 'fast-check';
import { expect, test } from 'vitest';
import { changesBetween, MAX_ENTRIES, withChanges } from '../../src/transport/relay/vector-changes.js';

const host = fc.constantFrom('/a', '/b', '/c', '/d', '/e');
const vector = fc.uniqueArray(fc.record({ to: host, before: host, cost: fc.integer({ min: 1, max: 2 }) }), {
  selector: ({ to }) => to,
});

test('a neighbour that follows the changes has each vector, and is told nothing twice', () => {
  fc.assert(
    fc.property(fc.array(vector), (vectors) => {
      let [told, held] = [[], []];
      for (const next of vectors) {
        [told, held] = [next, withChanges(held, changesBetween(told, next))];
        expect(new Set(held)).toEqual(new Set(next));
        expect(changesBetween(held, next)).toEqual({ changed: [], withdrawn: [] });
      }
    }),
    { seed: 1 },
  );
});

test.each([
  ['entries', 1, MAX_ENTRIES],
  ['bytes', 1022, 768],
])('changes do not add up to a vector of too many %s', (_, length, most) => {
  let held = [];
  for (const round of ['a', 'b', 'c']) {
    const pathAt = (at) => `/${round}${at}`.padEnd(length, 'x');
    const changed = Array.from({ length: most / 2 }, (_, at) => ({ to: pathAt(at), before: '/z', cost: 1 }));
    held = withChanges(held, { changed, withdrawn: [] });
  }
  expect(held).toHaveLength(most);
});
