import { expect, test } from 'vitest';
import { EMPTY_TALLY, mergeTallies, staysWithin } from '../../src/cast/tally.js';

const reached = (hosts) => ({ ...EMPTY_TALLY, delivered: hosts.length, hosts });

test('a host that two routers name counts once, and is not also missing', () => {
  const merged = mergeTallies([reached(['/a/x', '/a/y']), { ...reached(['/a/y']), absent: ['/a/x', '/a/z'] }]);
  expect(merged).toMatchObject({ delivered: 2, hosts: ['/a/x', '/a/y'], absent: ['/a/z'], truncated: false });
});

test('lists stop at 10,000 entries, and the count goes on', () => {
  const zone = (name) => reached(Array.from({ length: 5000 }, (_, at) => `/${name}/h${at}`));
  expect(mergeTallies(['a', 'b'].map(zone)).truncated).toBe(false);
  const merged = mergeTallies([mergeTallies(['a', 'b', 'c'].map(zone)), zone('d')]);
  expect([merged.delivered, merged.hosts.length, merged.truncated]).toEqual([20_000, 10_000, true]);
});

test('a router cannot answer for another zone', () => {
  expect([['/a/x'], ['/ab/x']].map((hosts) => staysWithin(reached(hosts), '/a'))).toEqual([true, false]);
});
