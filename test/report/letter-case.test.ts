import { expect, test } from 'vitest';
import { cellsOf, report } from './helpers.js';

const tables = {
  hosts: [{ path: '/eu/web2', zone: '/eu', name: 'web2', label: 'Web2' }],
  zones: [{ path: '/eu', name: 'eu' }],
  i: [{ path: '/EU/Web2', host: 'Web2', region: 'EU', retired: '/EU/Web9' }],
};

test.each([
  'SELECT * FROM i LEFT JOIN hosts USING (path)',
  'SELECT LOWER(i.path) FROM i, hosts h WHERE h.name = i.host',
  'SELECT * FROM i JOIN zones z ON region = z.name',
  'SELECT path FROM hosts EXCEPT SELECT path FROM i',
  'SELECT * FROM i WHERE path NOT IN (SELECT path FROM hosts)',
  'WITH listed (p) AS (SELECT path FROM i) SELECT * FROM hosts WHERE NOT EXISTS (SELECT 1 FROM listed WHERE p = path)',
])('letter case is warned of in %s', (sql) => {
  expect(report(sql, tables).warnings).toEqual([expect.stringMatching(/^i\.\w+ has '(\/EU\/Web2|Web2|EU)'.*LOWER/)]);
});

test.each([
  ['SELECT i.path, h.name FROM i LEFT JOIN hosts h ON h.path = LOWER(i.path)', [['/EU/Web2', 'web2']]],
  ['SELECT path FROM hosts EXCEPT SELECT LOWER(path) FROM i', []],
  ['SELECT name FROM i JOIN hosts ON label = host', [['web2']]],
  ['SELECT name FROM i JOIN hosts h ON h.path = retired', []],
])('and not in %s', (sql, cells) => {
  const result = report(sql, tables);
  expect([cellsOf(result), result.warnings]).toEqual([cells, []]);
});
