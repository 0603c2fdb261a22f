import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { REPORT_LIMITS } from '../../src/report/limits.js';
import { keyOf } from '../../src/report/relational.js';
import { tablesOf } from '../../src/report/report.js';
import { parseStatement } from '../../src/report/statement.js';
import { failure } from '../node/scratch.js';
import { cellsOf, report } from './helpers.js';

const TABLES = {
  hosts: [
    { path: '/eu/web1', role: 'web', cpus: 8, tags: ['gpu', 'ssd'], key: Buffer.from([1]) },
    { path: '/eu/web2', role: 'web', cpus: 4, tags: ['ssd'], key: Uint8Array.of(1) },
    { path: '/us/db1', role: 'db', cpus: 16 },
    { path: '/us/new' },
  ],
  inventory: [
    { path: '/eu/web1', owner: 'ann', cpus: '8' },
    { path: '/ap/lost', owner: 'bob', cpus: '2' },
  ],
  mixed: [{ x: 1 }, { x: '1' }, { x: true }, { x: [1] }, { x: null }, { x: 'null' }],
  empty: [],
};

const run = (sql) => report(sql, TABLES);
const numbers = (count) => Array.from({ length: count }, (_, n) => ({ n, one: 1 }));

describe('answers that SQLite cannot judge', () => {
  test.each([
    ["SELECT Path FROM HOSTS h WHERE 'gpu' = ANY(H.Tags)", [['/eu/web1']]],
    ["SELECT COUNT(*) FROM hosts WHERE role ILIKE 'W%' AND role NOT LIKE 'W%'", [[2]]],
    ['SELECT 7 / 2, 1 / 0', [[3.5, null]]],
    ['SELECT COUNT(*) FROM mixed a JOIN mixed b ON a.x = b.x', [[5]]],
    ['SELECT COUNT(*) FROM (SELECT DISTINCT x FROM mixed)', [[6]]],
    ['SELECT x FROM mixed ORDER BY x', [[true], [1], ['1'], ['null'], [[1]], [null]]],
    ["SELECT 1 IN (SELECT 'a'), 1 NOT IN (SELECT 'a'), 1 IN (SELECT 'a' UNION SELECT 1)", [[null, null, true]]],
    ['SELECT COUNT(*) FROM hosts a JOIN hosts b USING (key)', [[4]]],
    ['SELECT UNION(tags), INTERSECTION(tags), BOOL_AND(cpus > 4) FROM hosts', [[['gpu', 'ssd'], ['ssd'], false]]],
    ['SELECT FIRST(2, path ORDER BY cpus DESC NULLS LAST) FROM hosts', [[['/us/db1', '/eu/web1']]]],
    ['SELECT role AS r, COUNT(*) AS total FROM hosts GROUP BY r HAVING total > 1', [['web', 2]]],
    [
      "SELECT STRING_AGG(role, ', ' ORDER BY cpus DESC), STRING_AGG(DISTINCT role, '') FROM hosts",
      [['db, web, web', 'dbweb']],
    ],
    [
      "SELECT STRING_AGG(cpus, '+') FILTER (WHERE cpus > 4), STRING_AGG(role, '') FILTER (WHERE FALSE) FROM hosts",
      [['8+16', null]],
    ],
    [
      'SELECT role, ARRAY_AGG(h.cpus ORDER BY h.cpus) FROM hosts h GROUP BY 1 ORDER BY 1',
      [
        ['db', [16]],
        ['web', [4, 8]],
        [null, null],
      ],
    ],
    [
      "SELECT VARIANCE(cpus), VAR_POP(cpus), STDDEV_POP(cpus), STDDEV(0.1) FROM hosts WHERE role = 'web'",
      [[8, 4, 2, 0]],
    ],
    ["SELECT STDDEV(cpus), STDDEV_POP(cpus) FROM hosts WHERE role = 'db'", [[null, 0]]],
    [
      `SELECT PERCENTILE_CONT(0.75) WITHIN GROUP (ORDER BY cpus), PERCENTILE_CONT(0.75) WITHIN GROUP (ORDER BY cpus DESC),
       PERCENTILE_DISC(0.5) WITHIN GROUP (ORDER BY cpus), PERCENTILE_DISC(0) WITHIN GROUP (ORDER BY role) FROM hosts`,
      [[12, 6, 8, 'db']],
    ],
    [
      'SELECT ARRAY_AGG(tags ORDER BY cpus), ARRAY_AGG(DISTINCT tags), ARRAY_AGG(tags ORDER BY tags DESC) FROM hosts',
      [
        [
          ['ssd', 'gpu', 'ssd'],
          ['gpu', 'ssd'],
          ['ssd', 'ssd', 'gpu'],
        ],
      ],
    ],
    [
      "SELECT STRING_AGG(tags, ' ' ORDER BY path), STRING_AGG(DISTINCT tags, ' ' ORDER BY tags DESC) FROM hosts",
      [['gpu ssd ssd', 'ssd gpu']],
    ],
    ['SELECT 1 UNION SELECT 2 INTERSECT SELECT 3', [[1]]],
    ['WITH t (n) AS (SELECT 1), hosts AS (SELECT n + 1 AS n FROM t) SELECT n FROM hosts;', [[2]]],
    ['SELECT path FROM hosts WHERE cpus = ((SELECT 4) UNION (SELECT 4))', [['/eu/web2']]],
    ["SELECT e.owner, rack FROM hosts h LEFT JOIN empty e ON e.path = h.path WHERE role = 'db'", [[null, null]]],
    ['SELECT COUNT(*) FROM hosts LEFT JOIN empty USING (path)', [[4]]],
    ["SELECT (SELECT MAX(cpus) FROM empty), (SELECT COUNT(path) FROM empty) FROM hosts WHERE role = 'db'", [[null, 0]]],
    ['SELECT DISTINCT owner FROM empty e ORDER BY e.owner', []],
    [
      `SELECT COALESCE(e.role, h.role), COUNT(*) FROM hosts h LEFT JOIN empty e ON e.path = h.path
       WHERE h.role = 'web' GROUP BY COALESCE(e.role, h.role)`,
      [['web', 2]],
    ],
    [
      'SELECT role, (SELECT COUNT(*) FROM hosts o WHERE o.role = h.role) FROM hosts h GROUP BY 1 HAVING MAX(cpus) IN (SELECT 8)',
      [['web', 2]],
    ],
  ])('%s', (sql, rows) => expect(cellsOf(run(sql))).toEqual(rows));
});

test('STRING_AGG refuses to make more text than a report can hold', () => {
  const sql = `SELECT STRING_AGG(n, '${'x'.repeat(60_000)}') FROM t`;
  expect(() => report(sql, { t: numbers(10_000) })).toThrow(failure('limit', /steps/));
});

test('ARRAY_AGG refuses to make a longer list than a report can hold', () => {
  const tables = { t: numbers(2000), one: [{ list: Array(10_000).fill(1) }] };
  expect(() => report('SELECT ARRAY_AGG(list) FROM t, one', tables)).toThrow(failure('limit', /steps/));
});

test.each([
  ['SELECT 1 FROM hosts WHERE path IN (SELECT ARRAY_AGG(path) FROM inventory)', /is a list/],
  ["SELECT 1 FROM hosts HAVING FIRST(1, role) = 'web'", /is a list/],
  ["SELECT 1 FROM hosts HAVING STDDEV(cpus) > '1'", /STDDEV\(cpus\) is a number/],
  ["SELECT STRING_AGG(cpus, '') + 1 FROM hosts", /is text/],
  ['SELECT PERCENTILE_DISC(1) WITHIN GROUP (ORDER BY role) > 1 FROM hosts', /is text/],
])('the type of the aggregate is pointed out in %s', (sql, warning) => {
  expect(run(sql).warnings).toEqual([expect.stringMatching(warning)]);
});

test('columns of the same name are told apart', () => {
  expect(run('SELECT h.path, i.path, owner FROM hosts h, inventory i').columns).toEqual(['h.path', 'i.path', 'owner']);
  expect(run('SELECT h.path, i.path FROM hosts h LEFT JOIN empty i USING (path)').columns).toEqual([
    'h.path',
    'i.path',
  ]);
  expect(run('SELECT COUNT(*), COUNT(role), 1 + 1, 2 "Two" FROM hosts').columns).toEqual([
    'count',
    'count_2',
    '1 + 1',
    'Two',
  ]);
  expect(run('SELECT * FROM inventory JOIN inventory b USING (owner)').columns).toEqual(
    'owner inventory.path inventory.cpus b.path b.cpus'.split(' '),
  );
});

test.each([
  ['SELECT pth FROM hosts', /no column pth[\s\S]*Did you mean path\?/],
  ['SELECT i.onwer FROM inventory i', /i has no column onwer[\s\S]*Did you mean owner\?/],
  ['SELECT * FROM inventroy', /no table inventroy[\s\S]*Did you mean inventory\?/],
  ['SELECT hosts.path FROM hosts h', /no table hosts in FROM[\s\S]*are h\./],
  ['SELECT * FROM hosts WHERE role = "web"', /For text, use single quotes/],
  ['SELECT path FROM hosts, inventory', /Write hosts.path or inventory.path/],
  ['SELECT * FROM hosts, hosts', /in FROM twice/],
  ['SELECT path, COUNT(*) FROM hosts GROUP BY role', /Add it to GROUP BY/],
  ['SELECT (SELECT h.cpus) FROM hosts h GROUP BY role', /Add it to GROUP BY/],
  ['SELECT * FROM hosts WHERE COUNT(*) > 1', /HAVING/],
  ['SELECT MAX(COUNT(*)) FROM hosts', /cannot hold an aggregate/],
  ['SELECT (SELECT MAX(role) FROM inventory) FROM hosts', /only columns of the outer query/],
  ['SELECT (SELECT path FROM hosts)', /gives 4[\s\S]*LIMIT 1/],
  ['SELECT 1 IN (SELECT * FROM hosts)', /one column/],
  ['SELECT 1 UNION SELECT 1, 2', /found 1 and 2/],
  ['SELECT DISTINCT role FROM hosts ORDER BY cpus', /only what is selected/],
  ['SELECT path FROM hosts ORDER BY 2', /position from 1 to 1/],
  ['SELECT * FROM hosts JOIN inventory', /CROSS JOIN/],
  ['SELECT * FROM hosts NATURAL JOIN inventory', /USING/],
  ['SELECT * FROM hosts ANTI JOIN inventory ON TRUE', /NOT EXISTS/],
  ['SELECT * FROM mixed, hosts RIGHT JOIN inventory ON TRUE', /Write CROSS JOIN/],
  ['SELECT role ISNULL FROM hosts', /Write IS NULL/],
  ['SELECT COUNT(*) OVER () FROM hosts', /no window functions/],
  ['SELECT TOP 1 * FROM hosts', /LIMIT/],
  ['WITH RECURSIVE t AS (SELECT 1) SELECT 1', /STARTS_WITH/],
  ['SELECT RANDOM(1, path) FROM hosts', /no RANDOM/],
  ['SELECT STRING_AGG(path) FROM hosts', /Write STRING_AGG/],
  ["SELECT STRING_AGG(path, ',') WITHIN GROUP (ORDER BY path) FROM hosts", /Write STRING_AGG/],
  ['SELECT GROUP_CONCAT(path) FROM hosts', /has STRING_AGG/],
  ['SELECT STDEV(cpus) FROM hosts', /has STDDEV/],
  ['SELECT SUM(DISTINCT cpus) FROM hosts', /from a subquery/],
  ['SELECT PERCENTILE_CONT(95) WITHIN GROUP (ORDER BY cpus) FROM hosts', /from 0 to 1/],
  ['SELECT PERCENTILE_CONT(0.5) WITHIN GROUP (ORDER BY cpus, role) FROM hosts', /one key/],
  ['SELECT ROW_NUMBER() OVER (ORDER BY cpus) FROM hosts', /no window functions/],
  ['SELECT MEDIAN(cpus) FROM hosts', /PERCENTILE_CONT/],
  ['SELECT AVG(cpus)::numeric(10, 2) FROM hosts', /Write ROUND/],
  ['SELECT CAST(cpus AS decimal(10, 2)) FROM hosts', /Write ROUND/],
  ['SELECT role::date FROM hosts', /no dates/],
  ["SELECT role > DATE '2026-01-01' FROM hosts", /no dates/],
  ["SELECT DATE_TRUNC('month', role) FROM hosts", /no dates/],
  ["SELECT role !~ 'w' FROM hosts", /NOT LIKE/],
  ["SELECT * FROM hosts WHERE role SIMILAR TO 'w'", /Use LIKE/],
  ["SELECT role LIKE ANY(ARRAY['w%']) FROM hosts", /OR x LIKE/],
  ['SELECT SUBSTRING(path FROM 2) FROM hosts', /Put commas/],
  ["SELECT TRIM(BOTH '/' FROM path) FROM hosts", /Write TRIM/],
  ["SELECT tags @> ARRAY['gpu'] FROM hosts", /= ANY/],
  ["SELECT tags && ARRAY['gpu'] FROM hosts", /= ANY/],
  ['SELECT tags[1] FROM hosts', /no subscripts/],
  ['SELECT * FROM hosts, UNNEST(tags) t', /= ANY/],
  ['SELECT ARRAY_LENGTH(tags, 1) FROM hosts', /CARDINALITY/],
  ["SELECT owner->>'team' FROM inventory", /with a dot/],
  ['SELECT * FROM (VALUES (1), (2)) v', /UNION ALL/],
  ['SELECT COUNT(DISTINCT (role, cpus)) FROM hosts', /no row values/],
  ['SELECT role FROM hosts GROUP BY ROLLUP(role)', /UNION ALL/],
  ['SELECT * FROM hosts LIMIT ALL', /leave out LIMIT/],
  ['SELECT * FROM (SELECT 1', /close this parenthesis/],
])('%s is refused with advice', (sql, advice) => expect(() => run(sql)).toThrow(failure('sql', advice)));

test.each([
  'SELECT * FROM hosts WHERE ``1 + 1`` = 2',
  'SELECT path->toUpperCase() FROM hosts',
  'SELECT path.toUpperCase() FROM hosts',
  'SELECT NEW Date()',
  "REQUIRE 'plugin.js'",
  'CREATE FUNCTION f AS 1',
  "SELECT * FROM JSON('inventory.json')",
  "SELECT * FROM 'inventory.json'",
  "SELECT * INTO CSV('out.csv') FROM hosts",
  'SELECT 1; SELECT 2',
  'DELETE FROM hosts',
  'WITH t AS (DELETE FROM hosts) SELECT 1',
  'SELECT @x',
])("alasql's own %s is not SQL here", (sql) => expect(() => run(sql)).toThrow(failure('sql', /^expected/)));

test('names and values that mean something to JavaScript stay data', () => {
  for (const text of ['__proto__', 'constructor', "'];x['", '``1``', 'a"b\\', 'a.b']) {
    const [name, literal] = [`"${text.replaceAll('"', '""')}"`, `'${text.replaceAll("'", "''")}'`];
    const sql = `SELECT ${name} FROM t ${name} JOIN t b USING (${name}) WHERE b.${name} = ${literal} GROUP BY 1`;
    const { rows } = report(sql, { t: [{ [text]: text }, { [text]: 'other' }] });
    expect(rows.map(Object.entries)).toEqual([[[text, text]]]);
  }
});

test('a comparison of different types is pointed out', () => {
  const joined = run('SELECT 1 FROM hosts h JOIN inventory i ON h.cpus = i.cpus');
  expect(joined).toMatchObject({
    rows: [],
    warnings: [expect.stringMatching(/h.cpus is a number and i.cpus is text/)],
  });
  expect(run('SELECT SUM(cpus) FROM inventory').warnings).toEqual([expect.stringMatching(/cpus is text.*CAST/)]);
  expect(run('SELECT owner FROM hosts h JOIN inventory i ON h.cpus = i.cpus::int')).toMatchObject({
    rows: [{ owner: 'ann' }],
    warnings: [],
  });
});

test.each(['h.cpus IS DISTINCT FROM i.cpus', 'CASE h.cpus WHEN i.cpus THEN FALSE ELSE TRUE END'])(
  'different types are also pointed out in %s',
  (differs) => {
    const { warnings } = run(`SELECT 1 FROM hosts h JOIN inventory i USING (path) WHERE ${differs}`);
    expect(warnings).toEqual([expect.stringMatching(/h.cpus is a number and i.cpus is text/)]);
  },
);

test('the keys of long values are short, as a Map tells long texts apart only by comparing them', () => {
  const [a, same, b] = ['a', 'a', 'b'].map((end) => keyOf(['x'.repeat(20_000) + end]));
  expect(a).toBe(same);
  expect(a).not.toBe(b);
  expect(a.length).toBeLessThan(100);
});

test('only the tables that a statement reads are asked for', () => {
  const named = (sql) => [...tablesOf(parseStatement(sql), ['hosts', 'zones'])];
  expect(named("SELECT 'FROM hosts' AS hosts")).toEqual([]);
  expect(named('WITH hosts AS (SELECT 1) SELECT (SELECT * FROM hosts) FROM zones')).toEqual(['zones']);
  expect(named('WITH hosts AS (SELECT * FROM hosts) SELECT * FROM hosts')).toEqual(['hosts']);
});

describe('large tables', () => {
  const t = numbers(10_000);
  /** Sixty queries, each made from the name of the one before it. */
  const chained = (make) =>
    `WITH t0 AS (SELECT 1 AS n), ${numbers(60).map(({ n }) => `t${n + 1} AS (${make(`t${n}`)})`)} SELECT 1 FROM t60`;

  // Each would pass the limit on steps if it tried every pair.
  test.each([
    'SELECT COUNT(*) FROM t a, t b WHERE a.n = b.n',
    'SELECT COUNT(*) FROM t a FULL JOIN t b ON a.n = b.n AND a.one <= b.one',
    'SELECT COUNT(*) FROM t a WHERE EXISTS (SELECT 1 FROM t b WHERE b.n = a.n)',
    'SELECT COUNT(*) FROM t WHERE n >= ANY (SELECT n FROM t) AND n IN (SELECT n FROM t)',
    'SELECT COUNT(DISTINCT n) FROM t',
    'SELECT CARDINALITY(UNION(n)) FROM t',
  ])('%s', (sql) => expect(cellsOf(report(sql, { t }))).toEqual([[10_000]]));

  test.each([
    ['SELECT COUNT(*) FROM t a, t b', /over 10,000,000 pairs[\s\S]*ON i.path = h.path/],
    ['SELECT COUNT(*) FROM t a JOIN t b USING (one)', /over 10,000,000 pairs/],
    ['SELECT COUNT(*) FROM t a, t b WHERE b.n < 101', /gives over 1,000,000 rows/],
    ['SELECT a.n FROM t a, t b WHERE b.n < 11', /at most 100,000 rows.*LIMIT/],
    [`SELECT '${'x'.repeat(7000)}' AS x FROM t`, /at most 64,000,000 characters/],
    [`SELECT '${'x'.repeat(60_000)}' AS x FROM t`, /at most 50,000,000 steps/],
    [`SELECT ${'(SELECT '.repeat(20)}1${')'.repeat(20)}`, /at most 16 parentheses/],
    [`${'SELECT 1 UNION '.repeat(200)}SELECT 1`, /at most 128 SELECTs/],
    [chained((last) => `SELECT * FROM ${last} a, ${last} b`), /at most 100,000 columns/],
    [chained((last) => `SELECT ${'- '.repeat(60)}(SELECT n FROM ${last}) AS n`), /nested too deeply/],
  ])('runaway %# is refused', (sql, advice) => expect(() => report(sql, { t })).toThrow(failure('limit', advice)));
});

test.each([
  "a.s LIKE '%' || b.n || '%'",
  'strpos(a.s, b.n::text) > 0',
  'a.s < b.s',
  'NOT EXISTS (SELECT 1 WHERE a.s IS NOT NULL AND b.one = 1)',
])('the text that a join reads counts as work: %s', (condition) => {
  // A lower limit is reached sooner.
  const limit = vi.spyOn(REPORT_LIMITS, 'steps', 'get').mockReturnValue(1_000_000);
  onTestFinished(() => limit.mockRestore());
  const countOver = (s) => {
    const t = numbers(50).map((row) => ({ ...row, s }));
    return cellsOf(report(`SELECT COUNT(*) FROM t a JOIN t b ON ${condition}`, { t }));
  };
  expect(countOver('x'.repeat(48))).toEqual([[0]]);
  expect(() => countOver('x'.repeat(48_000))).toThrow(failure('limit', /at most 1,000,000 steps/));
});
