import { describe, expect, test } from 'vitest';
import { LimitError, SqlError } from '../../src/base/errors.js';
import { compileLiveQuery } from '../../src/sql/query/index.js';
import { errorOf, row, summaryOf, times } from './helpers.js';

const HOSTS = [
  { path: '/us/web3', zone: '/us', role: 'web', load: 3, uptime: 10.2, topics: Uint8Array.of(1), interest: 'TRUE' },
  { path: '/eu/web1', zone: '/eu', role: 'web', load: 1, uptime: 10, disks: ['ssd', 'hdd'] },
  { path: '/eu/web2', zone: '/eu', role: 'Web', load: 2, uptime: 10.1, disks: ['ssd', 'hdd'] },
  { path: '/eu/db1', zone: '/eu', role: 'db', load: 6, uptime: 5, disks: ['ssd'] },
  { path: '/us/new', zone: '/us', uptime: 1 },
];

function run(sql, hosts = HOSTS) {
  const query = compileLiveQuery(sql);
  return query.finish(query.merge(hosts.map((host) => query.lift(row(host))).filter((state) => state !== undefined)));
}

/** Rows between bars, cells between spaces. */
function shown(sql, hosts = HOSTS) {
  const { columns, rows } = run(sql, hosts);
  return rows.map((cells) => columns.map((name) => String(cells[name])).join(' ')).join(' | ');
}

describe('results', () => {
  test('a grouped aggregate has a row for each group', () => {
    expect(run("SELECT zone, COUNT(*), AVG(load) FROM hosts WHERE role ILIKE 'web' GROUP BY zone;")).toEqual({
      columns: ['zone', 'count', 'avg'],
      rows: [
        { zone: '/eu', count: 2, avg: 1.5 },
        { zone: '/us', count: 1, avg: 3 },
      ],
    });
  });

  test.each([
    ['SELECT load', '6 | 1 | 2 | null | 3'],
    ['SELECT load ORDER BY zone DESC', 'null | 3 | 6 | 1 | 2'],
    ['SELECT load ORDER BY load DESC LIMIT 2', 'null | 6'],
    ['SELECT load ORDER BY 1 DESC NULLS LAST OFFSET 1 LIMIT 2', '3 | 2'],
    ['SELECT -load AS load ORDER BY load LIMIT ALL OFFSET 3', '-1 | null'],
    ['SELECT path ORDER BY uptime DESC LIMIT 1', '/us/web3'],
    ['SELECT path LIMIT 0', ''],
    ['SELECT DISTINCT role', 'Web | db | web | null'],
    ['SELECT disks, COUNT(*) GROUP BY disks', 'ssd 1 | ssd,hdd 2 | null 2'],
    ['SELECT COUNT(*), SUM(load) WHERE FALSE', '0 null'],
    ['SELECT COUNT(*) WHERE FALSE GROUP BY zone', ''],
    ['SELECT COUNT(*) HAVING MAX(load) > 6', ''],
    ['SELECT LOWER(role) kind, COUNT(*) n GROUP BY kind HAVING n > 1', 'web 3'],
    ['SELECT zone, COUNT(*) n GROUP BY 1 ORDER BY -n LIMIT 1', '/eu 3'],
    ['SELECT zone, COUNT(*) GROUP BY zone ORDER BY count', '/us 2 | /eu 3'],
    ['SELECT LOWER(role) AS role GROUP BY role', 'web | db | web | null'],
    ['SELECT COUNT(*) AS zone GROUP BY zone', '3 | 2'],
    ['SELECT load % 2 * 10, upper( ZONE ) GROUP BY (load % 2), UPPER(zone) LIMIT 2', '0 /EU | 10 /EU'],
    ['SELECT FIRST(1, path ORDER BY uptime DESC)', '/us/web3'],
    ['SELECT FIRST(2, load) AS load ORDER BY load DESC', '6,3'],
    ['SELECT zone, FIRST(1, path) GROUP BY zone ORDER BY zone DESC, load', '/us /us/web3 | /eu /eu/web1'],
    ['SELECT INTERSECTION(disks), BIT_OR(load), FOLD(load, +), CARDINALITY(RANDOM(2, path))', 'ssd 7 12 2'],
  ])('%s', (sql, expected) => {
    expect(shown(sql)).toBe(expected);
  });

  test('values of different types are different groups', () => {
    const hosts = [1, '1', true, [1], Uint8Array.of(1), 1].map((x, i) => ({ path: `/h${i}`, x }));
    expect(shown('SELECT COUNT(*) GROUP BY x', hosts)).toBe('1 | 2 | 1 | 1 | 1');
  });

  test('the WHERE clause is given as it was written', () => {
    const { where, source } = compileLiveQuery('SELECT path FROM children WHERE (a OR (b)) -- why\nORDER BY 1');
    expect([where, source]).toEqual(['(a OR (b))', 'children']);
    expect(compileLiveQuery('SELECT path')).toMatchObject({ where: null, source: 'hosts' });
  });
});

describe('columns', () => {
  test.each([
    ['SELECT ZONE, "Role", lower(role), load  *\n 2', ['zone', 'role', 'lower', 'load * 2']],
    ['SELECT COUNT(*), COUNT(load), COUNT(role), MAX(load) + 1', ['count', 'count_2', 'count_3', 'MAX(load) + 1']],
    ['SELECT AVG(load), AVG(uptime) AS avg, 1 avg', ['avg_3', 'avg', 'avg_2']],
    ['SELECT load AS Busy, role "Kind ""of"" host" ORDER BY "KIND ""OF"" HOST"', ['busy', 'Kind "of" host']],
    ['SELECT *', ['path', 'disks', 'load', 'role', 'uptime', 'zone']],
    ['SELECT * WHERE FALSE', ['path']],
    ["SELECT role, *, 1 AS load WHERE zone = '/us'", ['role', 'path', 'load_2', 'uptime', 'zone', 'load']],
  ])('%s', (sql, expected) => {
    const { columns, rows } = run(sql);
    expect(columns).toEqual(expected);
    for (const cells of rows) expect(Object.keys(cells)).toEqual(expected);
  });

  test('* gives NULL for what a host lacks', () => {
    expect(run('SELECT * ORDER BY uptime LIMIT 2').rows).toEqual([
      { path: '/us/new', zone: '/us', uptime: 1, role: null, load: null, disks: null },
      HOSTS[3],
    ]);
  });

  test.each(['SELECT x AS __proto__', 'SELECT *'])('__proto__ is a name like any other in %s', (sql) => {
    const [cells] = run(sql, [JSON.parse('{"path": "/a", "x": [1], "__proto__": [1]}')]).rows;
    expect(Object.getPrototypeOf(cells)).toBe(Object.prototype);
    expect(JSON.stringify(cells)).toContain('"__proto__":[1]');
  });
});

describe('mistakes', () => {
  test('a column that is neither grouped nor aggregated is pointed at', () => {
    expect(errorOf(() => run('SELECT zone, load GROUP BY zone')).message.split('\n')).toEqual([
      'expected a value of the whole group, but load is neither grouped nor aggregated',
      '  SELECT zone, load GROUP BY zone',
      '               ^',
      'Add load to GROUP BY, or write MIN(load), MAX(load) or UNION(load). To leave out hosts, use WHERE.',
    ]);
  });

  test.each([
    ['', 'A query looks like'],
    ['DELETE FROM hosts', 'expected SELECT'],
    ['SELECT FROM hosts', 'write SELECT *'],
    ['SELECT zone, COUNT(*)', 'Add GROUP BY zone'],
    ['SELECT zone GROUP BY zone ORDER BY load', 'load is neither grouped'],
    ['SELECT zone GROUP BY zone HAVING load > 1', 'use WHERE'],
    ['SELECT load + 2 GROUP BY load + 1', 'load is neither grouped'],
    ['SELECT LOWER(role) GROUP BY UPPER(role)', 'role is neither grouped'],
    ['SELECT * GROUP BY zone', 'Name the columns'],
    ['SELECT zone WHERE COUNT(*) > 1', 'use HAVING'],
    ['SELECT MAX(COUNT(*))', 'inside another'],
    ['SELECT COUNT(*) GROUP BY 1', 'cannot stand in GROUP BY'],
    ['SELECT zone ORDER BY 2', 'from 1 to 1'],
    ['SELECT zone GROUP BY 0.5', 'from 1 to 1'],
    ['SELECT * ORDER BY 2', 'expected a name'],
    ["SELECT zone ORDER BY 'zone'", 'is a constant'],
    ["SELECT zone AS 'z'", 'double quotes'],
    ['SELECT DISTINCT zone ORDER BY load', 'Select load too'],
    ['SELECT DISTINCT zone GROUP BY zone ORDER BY COUNT(*)', 'SELECT DISTINCT sorts by nothing else'],
    ['SELECT DISTINCT ON (zone) path', 'FIRST(1'],
    ['SELECT TOP 5 path', 'Write LIMIT 5'],
    ['SELECT path LIMIT -1', 'a whole number'],
    ['SELECT path LIMIT 1 ORDER BY path', 'The form is'],
    ['SELECT path FROM host', 'Did you mean hosts?'],
    ["SELECT path WHERE role = 'join' AND", 'expected a value'],
    ['SELECT h.name FROM hosts h JOIN racks r ON h.rack = r.id', 'selectcast report'],
    ['SELECT path WHERE load > (SELECT AVG(load) FROM hosts)', 'selectcast report'],
    ['SELECT * FROM (SELECT path)', 'selectcast report'],
    ['WITH a AS (SELECT path) SELECT * FROM a', 'selectcast report'],
    ['SELECT role UNION SELECT zone', 'selectcast report'],
    ['SELECT h.path FROM hosts h', 'no table aliases'],
    ['SELECT path FROM hosts AS h WHERE load > 1', 'selectcast report'],
    ['SELECT c.name FROM children c /* all */ ORDER BY 1', 'no table aliases'],
    ['SELECT path FROM hosts WHRE load > 1', 'The form is'],
    ['SELECT path FROM hosts WHERE name = db.example.com', 'single quotes'],
    ['SELECT path FROM zones', 'selectcast report'],
    ['SELECT path FROM hosts, zones', 'selectcast report'],
  ])('%s', (sql, advice) => {
    const error = errorOf(() => compileLiveQuery(sql));
    expect(error).toBeInstanceOf(SqlError);
    expect(error.message).toContain(advice);
  });

  test.each([
    ['256 columns', `SELECT ${times(257, (i) => `a${i}`)}`],
    ['256 aggregates', `SELECT ${times(257, (i) => `SUM(a${i})`).join('+')}`],
    ['16 keys', `SELECT 1 GROUP BY ${times(17, (i) => `a${i}`)}`],
    ['64 characters', `SELECT 1 AS ${'a'.repeat(65)}`],
    ['64 levels', `SELECT ${'('.repeat(5000)}`],
  ])('a query has at most %s', (limit, sql) => {
    const error = errorOf(() => compileLiveQuery(sql));
    expect(error).toBeInstanceOf(LimitError);
    expect(error.message).toContain(limit);
  });

  test('the deepest expression that parses can be grouped', () => {
    const deep = times(62, () => 0).reduce((inner) => `ABS(${inner} ^ 1 * 1 + 0 | 0)`, 'load');
    expect(shown(`SELECT ${deep} WHERE load > 2 GROUP BY load`)).toBe('3 | 6');
  });

  const warnings = (sql) => compileLiveQuery(sql).warnings(summaryOf(HOSTS), new Set(['nmembers']));

  test.each([
    ['SELECT laod', 'did you mean load?'],
    ['SELECT COUNT(*) GROUP BY zoen', 'did you mean zone?'],
    ["SELECT path WHERE load = '1'", 'write 1 instead'],
    ['SELECT 1 HAVING SUM(role) > 1', 'SUM needs a number'],
    ['SELECT nmembers', 'write FROM children'],
    ['SELECT load FROM children', 'zones have no attribute "load"'],
    ['SELECT load * 2 AS twice WHERE twice > 1', 'repeat its expression'],
    ['SELECT ROUND(load) AS load GROUP BY load', 'write GROUP BY 1'],
    ['SELECT path ORDER BY load DESC', 'add NULLS LAST'],
  ])('%s runs with a warning', (sql, advice) => {
    expect(warnings(sql)).toEqual([expect.stringContaining(advice)]);
  });

  test.each([
    'SELECT LOWER(role) kind, COUNT(*) n GROUP BY kind HAVING n > 1 ORDER BY n DESC, -n',
    'SELECT path, nmembers FROM children ORDER BY 2',
    'SELECT * ORDER BY uptime DESC',
  ])('%s has no warning', (sql) => {
    expect(warnings(sql)).toEqual([]);
  });
});
