import { describe, expect, test } from 'vitest';
import { LimitError, SqlError } from '../../src/base/errors.js';
import { compileAggregation, compilePredicate, mergeSummaries } from '../../src/sql/index.js';
import { errorOf, summaryOf, times } from './helpers.js';

describe('errors', () => {
  const messageOf = (text) => errorOf(() => compilePredicate(text)).message;

  test('show the line, a caret, what was expected and what to type', () => {
    expect(messageOf("cpus > 4\r\n\tAND zone = /eu/ams\r\nAND role = 'web'").split('\n')).toEqual([
      'expected a value or a name, but found / (line 2)',
      '   AND zone = /eu/ams',
      '              ^',
      "Put text in single quotes: '/eu/ams'.",
    ]);
  });

  test('show only the part of a long line that matters, and no control characters', () => {
    const [, line, caret] = messageOf(`${'a OR '.repeat(5000)}'\x1b[2J' && ${'b'.repeat(5000)}`).split('\n');
    expect(line[caret.indexOf('^')]).toBe('&');
    expect(line.length).toBeLessThan(140);
    expect(line).not.toContain('\x1b');
  });

  const expectRefusal = (compile) => (text, advice) => {
    const error = errorOf(() => compile(text));
    expect(error).toBeInstanceOf(SqlError);
    expect(error.message).toContain(advice);
    expect(error.message).toMatch(/^ +\^$/m);
  };

  test.each([
    ['', 'write TRUE'],
    ['uptime <', 'expected a value or a name, but the text ends'],
    ['a && b', 'AND instead of &&'],
    ['a = 1 || b = 2', 'OR instead of ||'],
    ['!draining', 'NOT instead of !'],
    ['cpus => 4', 'Write >= instead of =>'],
    ['role = ‘web’', 'straight single quotes'],
    ["role = 'web", 'expected a closing'],
    ['a /* b', 'expected */'],
    ["name ~ 'web'", 'Use LIKE'],
    ['``process.exit()``', 'single quotes'],
    ["lowr(role) = 'web'", 'Did you mean LOWER?'],
    ['constructor(1)', 'there is none called CONSTRUCTOR'],
    ['ifnull(a, 0) = 1', 'Use COALESCE'],
    ['ROUND(1, 2, 3) = 1', 'expected 1 or 2 arguments for ROUND, but found 3'],
    ['MIN(uptime) < 180', 'MIN(uptime) is an aggregate'],
    ['x = NULL', 'Write x IS NULL'],
    ['NULL != x', 'Write x IS NOT NULL'],
    ["role IS 'web'", 'use = or <>'],
    ['WHERE cpus > 4', 'Leave out the word WHERE'],
    ['SELECT * FROM hosts', 'only what would follow WHERE'],
    ["'cpus > 4'", 'Leave out the outer quotes'],
    ['cpus + 1', 'neither true nor false'],
    ['1 < x < 5', 'BETWEEN 1 AND 5'],
    ['uptime < 3m', 'write 180'],
    ['address = 10.0.0.1', "'10.0.0.1'"],
    ["'gpu' IN roles", "'gpu' = ANY(roles)"],
    ["role <> ALL('{db,cache}')", "Write a list as ARRAY['a', 'b']"],
    ["role = ANY('{}')", "Write a list as ARRAY['a', 'b']"],
    ["ANY(roles) = 'gpu'", 'put the value first'],
    ['(a = 1', 'expected ")"'],
    ['a = 1)', 'closes nothing'],
    ['a = 1, b = 2', 'AND or OR'],
    ['a; b', 'one statement'],
    ['from = 1', 'write "from"'],
    ['a::date = 1', 'INTEGER, REAL, TEXT or BOOLEAN'],
    ["a = X'0g'", 'hexadecimal'],
    ['a < 1e999', 'below 1.8e308'],
    ['EVAL(interest)', 'Write EVAL(interest(this))'],
    ["TOPIC() = 'a'", 'belongs in the match of a subscription'],
  ])('the predicate %s: %s', expectRefusal(compilePredicate));

  test.each([
    ['SUM(cpus) AS cores', 'expected SELECT'],
    ['SELECT SUM(cpus)', 'Write SUM(cpus) AS sum_cpus'],
    ['SELECT SUM(cpus) cores', 'Write SUM(cpus) AS cores'],
    ['SELECT SUM(cpus) AS FROM hosts', 'expected a name'],
    ['SELECT role, COUNT(*) AS n', 'UNION(role)'],
    ['SELECT cpus + COUNT(*) AS n', 'MIN(cpus)'],
    ['SELECT * FROM hosts', 'COUNT(*) AS n'],
    ['SELECT 1 AS a FROM servers', 'expected hosts or children, but found servers'],
    ['SELECT 1 AS a, 2 AS A', 'an earlier output has it'],
    ['SELECT 1 AS path', 'every zone has'],
    ['SELECT 1 AS "a b"', 'letters, digits'],
    ['SELECT MAX(SUM(a)) AS a', 'inside another'],
    ['SELECT 1 AS a WHERE COUNT(*) > 1', 'in WHERE'],
    ['SELECT FIRST(1, a) AS a ORDER BY MAX(b)', 'in ORDER BY'],
    ['SELECT FIRST(1, a) AS a ORDER BY 1', 'found a constant'],
    ['SELECT FIRST(path) AS a', 'FIRST(3, path)'],
    ['SELECT MAX(a, b) AS a', 'GREATEST'],
    ['SELECT SUM(DISTINCT a) AS a', 'Only COUNT'],
    ['SELECT role, COUNT(*) AS n GROUP BY role', 'GROUP BY is not supported'],
    ['SELECT COUNT(*) AS n HAVING n > 1', 'HAVING is not supported'],
    ['SELECT MIN(a) AS a ORDER BY a LIMIT 1', 'LIMIT is not supported'],
    ['SELECT DISTINCT role', 'DISTINCT is not supported'],
    ['SELECT SIMPLIFY(interest) AS interest', 'expected an aggregate'],
  ])('the query %s: %s', expectRefusal(compileAggregation));

  test.each([
    ['1,025 values', 'SELECT RANDOM(1025, a) AS a'],
    ['257 outputs', `SELECT ${times(257, (i) => `1 AS a${i}`)}`],
    ['257 aggregates', `SELECT ${times(257, () => 'SUM(a)').join('+')} AS a`],
    ['17 sort keys', `SELECT FIRST(1, a) AS a ORDER BY ${times(17, () => 'a')}`],
  ])('%s are past a limit', (_, text) => {
    expect(() => compileAggregation(text)).toThrow(LimitError);
  });
});

describe('warnings', () => {
  const common = { name: 'web-1', os: 'linux', uptime: 1, cpus: 8, roles: ['gpu'], draining: false, version: '1.10' };
  const fleet = summaryOf(
    [
      { ...common, role: 'web', rack: 1, trust: 1 },
      { ...common, role: 'db', rack: 'b' },
    ],
    ['uptime'],
  );

  test.each([
    ['upitme < 180', 'no host has an attribute "upitme"; did you mean uptime?'],
    ['uptime > cpsu', 'did you mean cpus?'],
    ['os = "linux"', "use single quotes: 'linux'"],
    ['role = web', "use single quotes: 'web'"],
    ["role IN ('db', Web)", "use single quotes: 'Web'"],
    ['name = web-1', "use single quotes: 'web-1'"],
    ['name LIKE "web%"', "use single quotes: 'web%'"],
    ["cpus = '8'", "cpus is a number and '8' is text, so comparing them is never true; write 8 instead of '8'"],
    ["uptime BETWEEN 1 AND '9'", 'write 9'],
    ["draining = 'true'", 'write TRUE'],
    ['1.10 = version', "write '1.10'"],
    ["roles = 'gpu'", "write 'gpu' = ANY(roles)"],
    ['1 = ANY(roles)', 'each element of roles is text'],
    ['rack = 1', 'rack is a number or text'],
    ['cpus NOT IN (1, NULL)', 'cpus IS NULL'],
    ['role', 'a condition needs a boolean, but role is text'],
    ["role = 'web' OR 'db'", "OR needs a boolean, but 'db' is text"],
    ['version + 1 > 2', '"+" needs a number'],
    ["LOWER(cpus) = 'a'", 'LOWER(cpus) needs text'],
    ["name LIKE 'web*'", "write 'web%'"],
    ["name = 'WEB-1'", "write 'web-1'"],
  ])('%s: %s', (text, advice) => {
    expect(compilePredicate(text).warnings(fleet)).toEqual([expect.stringContaining(advice)]);
  });

  test('sound SQL gets none', () => {
    const text = "uptime / 60 < cpus AND NOT draining AND 'x' = ANY(roles) OR trust IS NULL OR role = 'nobody'";
    expect(compilePredicate(text).warnings(fleet)).toEqual([]);
    expect(compileAggregation(`SELECT SUM(cpus) AS cpus WHERE ${text}`).warnings(fleet, new Set())).toEqual([]);
    expect(compileAggregation('SELECT SUM(cpus) AS cpus FROM children').warnings(fleet, new Set())).toEqual([]);
    expect(compileAggregation('SELECT MAX(n) AS most FROM children').warnings(fleet, new Set(['n']))).toEqual([]);
  });

  test('a name is not called missing unless the summary proves it', () => {
    const crowded = summaryOf(times(8, (host) => Object.fromEntries(times(200, (i) => [`a${host}_${i}`, i]))));
    expect(times(200, (i) => compilePredicate(`a7_${i} = 1`).warnings(crowded)).flat()).toEqual([]);
    expect(compilePredicate('a = 1').warnings(mergeSummaries([]))).toEqual([]);
  });

  test('there are at most ten', () => {
    expect(compilePredicate(times(3000, (i) => `a${i}`).join(' OR ')).warnings(fleet)).toHaveLength(10);
  });

  test.each([
    ['SELECT SUM(cpsu) AS n', 'did you mean cpus?'],
    ['SELECT AVG(role) AS n', 'AVG needs a number, but role is text'],
    ['SELECT SUM(rack) AS n', 'text on some hosts'],
    ['SELECT AVG(cpus) AS n FROM children', 'use FROM hosts'],
    ['SELECT MAX(nmembers) AS n', 'add FROM children'],
    ['SELECT FIRST(3, name) AS n ORDER BY trust DESC', 'trust DESC NULLS LAST'],
  ])('%s: %s', (text, advice) => {
    expect(compileAggregation(text).warnings(fleet, new Set(['nmembers']))).toEqual([expect.stringContaining(advice)]);
  });
});
