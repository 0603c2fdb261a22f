import { readdirSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import { pack } from 'msgpackr';
import { describe, expect, test } from 'vitest';
import { BloomFilter, bloomKey } from '../../src/base/bloom.js';
import { seededRandom } from '../../src/sim/random.js';
import { compileAggregation } from '../../src/sql/index.js';
import { mergeAsTree, mutationsOf, ODD_VALUES, overTheWire, row, times } from './helpers.js';

const lifted = (query, hosts) => hosts.map((host, i) => query.lift(row({ path: `/h${i}`, ...host })));

/** The outputs, which must be the same for a flat merge and for several trees. */
function run(text, hosts) {
  const query = compileAggregation(text);
  const partials = lifted(query, hosts);
  const outcome = (partial) => {
    const overflowed = query.overflowed(partial);
    return { ...Object.fromEntries(query.finish(partial)), ...(overflowed.length > 0 && { overflowed }) };
  };
  const flat = outcome(query.decode(overTheWire(query.merge(partials))));
  for (const seed of [1, 2]) {
    const merge = (some) => query.decode(overTheWire(query.merge(some)));
    expect(outcome(mergeAsTree(seededRandom(seed, 'tree'), partials, merge))).toEqual(flat);
  }
  return flat;
}

const xs = (...values) => values.map((x) => (x === null ? {} : { x }));
const filterOf = (...topics) => Buffer.from(BloomFilter.of(topics.map(bloomKey)).encode());

test('the queries that ship compile', () => {
  const folder = new URL('../../aggregations/', import.meta.url);
  const files = readdirSync(folder).filter((name) => name.endsWith('.sql'));
  const outputs = files.flatMap((name) => compileAggregation(readFileSync(new URL(name, folder), 'utf8')).outputs);
  expect(outputs).toEqual(expect.arrayContaining(['contacts', 'nmembers', 'routers', 'topics']));
});

test('a query describes itself', () => {
  const query = compileAggregation(
    'select sum(A) filter (where b) as Total, 1 as count from CHILDREN where c order by d;',
  );
  expect(query).toMatchObject({ source: 'children', outputs: ['total', 'count'] });
  expect([...query.names].sort()).toEqual(['a', 'b', 'c', 'd']);
});

test.each([
  ['COUNT(*)', [], 0],
  ['COUNT(DISTINCT x)', xs(1, '1', 1, [1], null), 3],
  ['SUM(x)', xs(null), undefined],
  ['COALESCE(SUM(x), 0) + COUNT(*)', xs(null), 1],
  ['FLOOR(MAX(x) / MIN(x))', xs(2, 7), 3],
  ['SUM(x)', xs(1, 'a', true, [5], 2), 3],
  ['SUM(x)', xs(1e100, 1, -1e100, 5e-324), 1],
  ['SUM(x)', xs(...times(10, () => 0.1)), 1],
  ['SUM(x)', xs(1e308, 1e308), undefined],
  ['AVG(x)', xs(1e308, 1e308, 'a'), 1e308],
  ['ARRAY[MIN(x), MAX(x)]', xs(3, 'a', true, -1), [true, 'a']],
  ['ARRAY[BIT_AND(x), BIT_OR(x)]', xs(2 ** 40 + 3, 6, 0.5), [2, 2 ** 40 + 7]],
  ['BIT_AND(x)', xs(1 - 2 ** 53, -2), -(2 ** 53)],
  ['ARRAY[FOLD(x, or), FOLD(x, AND), FOLD(x, +)]', xs(true, false, 2, 3), [true, false, 5]],
  ['UNION(x)', xs(['b', 'a'], 'c', ['a'], null), ['a', 'b', 'c']],
  ['INTERSECTION(x)', xs(['b', 'a', 1], ['a', 'b', '1'], null), ['a', 'b']],
  ['INTERSECTION(x)', xs(['a'], []), []],
  ['FIRST(3, x)', xs(null, ['b', 'a'], [], ['d', 'c']), ['b', 'a', 'd']],
  ['FIRST(2, path ORDER BY x DESC)', xs(1, null, 2), ['/h1', '/h2']],
  ['FIRST(2, path ORDER BY x DESC NULLS LAST)', xs(1, null, 2), ['/h2', '/h0']],
  ['BLOOM_UNION(x)', xs(filterOf('a'), 'junk', Buffer.from('junk'), filterOf('b')), filterOf('a', 'b')],
  ['BLOOM_UNION(x)', xs('junk', null), undefined],
])('%s, case %#', (output, hosts, result) => {
  expect(run(`SELECT ${output} AS result`, hosts)).toEqual({ result });
});

test('a sum of two numbers is rounded as the hardware rounds it', () => {
  const query = compileAggregation('SELECT SUM(x) AS sum');
  const number = fc.oneof(
    fc.double({ noNaN: true, noDefaultInfinity: true }),
    fc.integer().map((n) => n / 1000),
  );
  fc.assert(
    fc.property(number, number, (a, b) => {
      const sum = query.finish(query.merge(lifted(query, xs(a, b)))).get('sum');
      expect(sum).toBe(Number.isFinite(a + b) ? a + b + 0 : undefined);
    }),
    { seed: 1, numRuns: 2000 },
  );
});

test("FIRST takes the query's order unless it has its own", () => {
  const text = 'SELECT FIRST(1, x) AS most, FIRST(1, x ORDER BY x) AS least ORDER BY x DESC';
  expect(run(text, xs(2, 3, 1))).toEqual({ most: [3], least: [1] });
});

test('RANDOM keeps its sample while the hosts in it stay, and another query draws another', () => {
  const hosts = times(100, (i) => ({ path: `/h${i}`, x: [i, 100 + i] }));
  const { a } = run('SELECT RANDOM(5, x) AS a', hosts);
  expect(new Set(a).size).toBe(5);
  expect(
    run(
      'SELECT RANDOM(5, x) AS a',
      hosts.filter(({ x }, i) => i % 2 || x.some((n) => a.includes(n))),
    ),
  ).toEqual({ a });
  expect(run('SELECT RANDOM(5, x) AS b', hosts).b).not.toEqual(a);
});

describe('uptime', () => {
  const election = compileAggregation('SELECT FIRST(3, path) AS best, COUNT(*) AS n ORDER BY uptime DESC');
  const stateOf = (...uptimes) =>
    election.merge(
      lifted(
        election,
        uptimes.map((uptime) => ({ uptime })),
      ),
    );
  const bestOf = (partial) => election.finish(partial).get('best');

  test('within half a second of the best remaining is a tie, broken by path', () => {
    expect(bestOf(stateOf(100, 100.2, 100.4, 100.1))).toEqual(['/h0', '/h1', '/h2']);
    expect(bestOf(stateOf(100, 100.4, 100.8))).toEqual(['/h1', '/h2', '/h0']);
  });

  test('an older state competes once it has been aged', () => {
    const [old, fresh] = lifted(election, [{ uptime: 10 }, { uptime: 50 }]);
    expect(bestOf(election.merge([election.age(old, 60), fresh]))).toEqual(['/h0', '/h1']);
    expect(bestOf(election.merge([old, fresh]))).toEqual(['/h1', '/h0']);
    expect(election.age(election.age(old, 60), -60)).toEqual(old);
  });

  test('states are equivalent up to a second of drift, and in nothing else', () => {
    const state = stateOf(100, 50);
    expect(election.equivalent(state, stateOf(100.9, 49.1))).toBe(true);
    for (const other of [stateOf(101.1, 50), stateOf(50, 100), stateOf(100), stateOf()]) {
      expect(election.equivalent(state, other)).toBe(false);
    }
  });

  test('other keys are neither aged nor blurred', () => {
    const query = compileAggregation('SELECT FIRST(1, path) AS best ORDER BY x, uptime');
    const [a, b] = [0.1, 0].map((x) => query.lift(row({ path: '/a', x, uptime: 0 })));
    expect(query.equivalent(a, b)).toBe(false);
    expect(query.age(a, 5)).toEqual(query.lift(row({ path: '/a', x: 0.1, uptime: 5 })));
  });

  test.each([
    ['FIRST(3, path) AS a ORDER BY cpus, uptime DESC', false],
    ['FIRST(3, path ORDER BY uptime) AS a', false],
    ['FIRST(3, uptime) AS a ORDER BY uptime', true],
    ['FIRST(3, path) AS a ORDER BY -uptime', true],
    ['FIRST(3, path) AS a ORDER BY host_uptime', true],
    ['COUNT(*) FILTER (WHERE uptime < 180) AS a', true],
    ['COUNT(*) AS a WHERE uptime < 180', true],
  ])('SELECT %s changes with time: %s', (text, changes) => {
    expect(compileAggregation(`SELECT ${text}`).changesWithTime).toBe(changes);
  });
});

describe('bounds', () => {
  test('past 1,024 elements an output is NULL and named, and the others go on', () => {
    const text = 'SELECT CARDINALITY(UNION(x)) AS a, COALESCE(COUNT(DISTINCT x), 0) AS b, COUNT(*) AS n';
    expect(
      run(
        text,
        times(1024, (x) => ({ x })),
      ),
    ).toEqual({ a: 1024, b: 1024, n: 1024 });
    expect(
      run(
        text,
        times(1025, (x) => ({ x })),
      ),
    ).toEqual({ n: 1025, overflowed: ['a', 'b'] });
  });

  test('so is one past 16 KiB', () => {
    const hosts = times(20, (i) => ({ x: `${i}`.padEnd(1000) }));
    const text = 'SELECT UNION(x) AS a, FIRST(20, x) AS b, RANDOM(20, x) AS c, LENGTH(FIRST(10, x)) AS d';
    expect(run(text, hosts)).toEqual({ d: 10, overflowed: ['a', 'b', 'c'] });
  });

  test('a whole state, and a whole result, stay within 128 KiB', () => {
    const query = compileAggregation(
      `SELECT ${times(20, (i) => `MAX(x) AS a${i}, MAX(x) || MAX(x) AS b${i}`)}, COUNT(*) AS n`,
    );
    const partial = query.merge(lifted(query, xs('x'.repeat(10_000))));
    const values = query.finish(partial);
    expect(Math.max(pack(partial).length, pack([...values.values()]).length)).toBeLessThanOrEqual(128 * 1024);
    expect(values.get('n')).toBe(1);
    expect([...values.keys(), ...query.overflowed(partial)].sort()).toEqual(query.outputs.toSorted());
  });

  test('a row that takes too many steps is not silently left out', () => {
    const text = `SELECT COUNT(*) AS n WHERE x NOT LIKE '%${'x'.repeat(8000)}y'`;
    expect(run(text, xs('a', 'x'.repeat(16_000)))).toEqual({ overflowed: ['n'] });
  });
});

test.each([
  ...['COUNT(*)', 'COUNT(DISTINCT x)', 'SUM(x)', 'AVG(x)', 'MIN(x)', 'BOOL_OR(x > 1)', 'BIT_OR(x)', 'UNION(x)'],
  ...['INTERSECTION(x)', 'FIRST(2, x ORDER BY uptime, x)', 'RANDOM(2, x)', 'BLOOM_UNION(topics)'],
])('a damaged state of %s is refused, or is safe to use', (output) => {
  const query = compileAggregation(`SELECT ${output} AS a`);
  const good = query.merge(
    lifted(
      query,
      times(2, (x) => ({ x, uptime: x, topics: filterOf('a') })),
    ),
  );
  const mutations = [...mutationsOf(good, ODD_VALUES)];
  const accepted = mutations.map(query.decode).filter(Boolean);
  expect(accepted.length).toBeLessThan(mutations.length / 2);
  for (const partial of accepted) {
    for (const used of [partial, query.age(query.merge([partial, good, partial]), 1e308)]) {
      expect(query.equivalent(used, query.decode(overTheWire(used)))).toBe(true);
      const values = [...query.finish(used).values()].flat();
      expect(values.filter((value) => typeof value === 'number' && !Number.isFinite(value))).toEqual([]);
    }
  }
});
