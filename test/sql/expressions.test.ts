import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { BloomFilter, bloomKey } from '../../src/base/bloom.js';
import { LimitError, SqlError } from '../../src/base/errors.js';
import { FUNCTIONS } from '../../src/sql/functions.js';
import { compileAggregation, compilePredicate } from '../../src/sql/index.js';
import { errorOf, row, summaryOf, times } from './helpers.js';

function evaluate(expression) {
  const query = compileAggregation(`SELECT ${expression} AS result`);
  return query.finish(query.merge([])).get('result') ?? null;
}

const matches = (text, attributes = {}) => compilePredicate(text).matches(row(attributes));

test.each([
  ['7 / 2', 3.5],
  ['-7 % 3', -1],
  ['2 + 3 * 2 ^ 3', 26],
  ['6 & 3 | 8', 10],
  ['2 ^ 40 | 1', 2 ** 40 + 1],
  ['0 * -1', 0],
  ["'n' || 1 + 2 || TRUE", 'n3true'],
  ["'it''s' /* a /* nested */ comment */ -- and another\n", "it's"],
  ["X'00ff' < x'01'", true],
  ["'\ufffc' < '\u{1f600}'", true],
  ['FALSE < TRUE', true],
  ["ARRAY[1, NULL, 'a']", [1, 'a']],
  ['ARRAY[1, 2] < ARRAY[1, 3]', true],
  ["'a' = ANY('a')", true],
  ["1 = ANY(ARRAY['a', 1])", true],
  ['1 <> ALL(ARRAY[])', true],
  ["1 IN ('a', 1)", true],
  ["1 IS DISTINCT FROM '1'", true],
  ['CAST(2.5 AS INTEGER)', 3],
  ["' -1e2 '::double precision::text", '-100'],
  ["'Yes'::boolean", true],
  ["X'00ff'::text", '\\x00ff'],
  ['ROUND(-2.5)', -3],
  ['ROUND(1.005, 2)', 1.01],
  ['ROUND(1250, -2)', 1300],
  ['ARRAY[CEIL(1.2), FLOOR(-1.2), TRUNC(-1.7), SIGN(-3), SQRT(9), DIV(7, 2), MOD(7, 2)]', [2, -2, -1, -1, 3, 3, 1]],
  ['ARRAY[LOG(1000), LOG(2, 8), LN(EXP(0)), POWER(2, 5)]', [3, 3, 0, 32]],
  ['ARRAY[GREATEST(1, NULL, 3), LEAST(2, 1)]', [3, 1]],
  ["ARRAY[LENGTH('é😀'), OCTET_LENGTH('é😀'), STRPOS('😀ab', 'b'), STRPOS('a', 'b')]", [2, 6, 3, 0]],
  ["ARRAY[LEFT('abc', -1), RIGHT('abc', 2), RIGHT('abc', -2), RIGHT('abc', 0)]", ['ab', 'bc', 'c', '']],
  ["ARRAY[SUBSTR('abc', 0, 2), SUBSTRING('abc', 2), REVERSE('a😀'), TRIM(' a ')]", ['a', 'bc', '😀a', 'a']],
  ["ARRAY[SPLIT_PART('/eu/ams', '/', 2), SPLIT_PART('/eu/ams', '/', -1), SPLIT_PART('a', '/', 9)]", ['eu', 'ams', '']],
  ["CONCAT('a', NULL, 1)", 'a1'],
  ["ARRAY_TO_STRING(STRING_TO_ARRAY('a,b', ','), '+')", 'a+b'],
  ["STARTS_WITH('web1', 'web')", true],
  ["'a%' LIKE 'a!%' ESCAPE '!' AND 'a\\' LIKE 'a\\' AND '😀' LIKE '_' AND 'É' ILIKE 'é'", true],
])('%s is %j', (expression, value) => {
  expect(evaluate(expression)).toEqual(value);
});

test.each([
  ...['1 / 0', '1 % 0', '1e308 * 10', 'SQRT(-1)', 'LN(0)', 'LOG(0, 2)', '1.5 & 1', "SUBSTR('a', 1, -1)"],
  ...["CAST('x' AS REAL)", "''::real", "'0x10'::real", "'1.5'::int", "'maybe'::bool", 'ARRAY[1]::text'],
  ...["1 = '1'", "1 <> '1'", 'TRUE = 1', "1 + '1'", '1 || 2', 'LOWER(1)', "1 LIKE '1'", 'NOT 1', '1 AND TRUE'],
  ...["2 IN (1, 'a')", "ARRAY['a'] = 'a'", "2 = ANY(ARRAY[1, 'a'])", "GREATEST(1, 'a')"],
])('%s is NULL', (expression) => {
  expect(evaluate(expression)).toBeNull();
});

test('everyday words are names, in any letter case', () => {
  for (const name of 'count value user group order limit end desc first all any filter cast array x __proto__'.split(
    ' ',
  )) {
    expect(matches(`${name.toUpperCase()} == 1 AND 1 = ${name};`, { [name]: 1 }), name).toBe(true);
  }
  expect([...compilePredicate('\ufeff"From" = Role\r\n').names]).toEqual(['from', 'role']);
});

test('BITSET(HASH(topic)) tests the filter in `topics`', () => {
  const topics = BloomFilter.of([bloomKey('alerts')]).encode();
  expect(matches("BITSET(HASH('alerts')) AND NOT BITSET(HASH('quotes'))", { topics })).toBe(true);
  expect(matches("BITSET(HASH('alerts')) IS NULL", { topics: Uint8Array.of(1) })).toBe(true);
  expect([...compilePredicate('BITSET(HASH(topic))').names]).toEqual(['topic', 'topics']);
});

test('no function throws, whatever its arguments', () => {
  const values = [undefined, true, -1.5, 0, 1e308, 5e-324, 2 ** 53 - 1, '', 'a😀', Uint8Array.of(1), [], [1, 'a']];
  for (const [name, { least, most }] of FUNCTIONS) {
    for (const count of new Set([least, Math.min(most, 3)])) {
      const predicate = compilePredicate(`${name}(${['a', 'b', 'c'].slice(0, count)}) IS NULL OR TRUE`);
      const rows = values.flatMap((a) => values.flatMap((b) => values.map((c) => row({ a, b, c }))));
      expect(rows.every(predicate.matches), name).toBe(true);
    }
  }
});

test('any sequence of tokens either works or is refused as SQL', () => {
  const tokens =
    `a b 1 'x' "q" NULL TRUE ( ) ( ) , = < + - * || :: int AND OR NOT IS IN LIKE BETWEEN ANY( CASE WHEN THEN END
    ARRAY[ ] COALESCE( COUNT( FIRST(2, FOLD( FILTER(WHERE ORDER BY AS FROM ; ' /* --`.split(/\s+/);
  const fleet = summaryOf([{ a: 1, b: ['x'] }, { a: 'x' }]);
  const words = fc.array(fc.constantFrom(...tokens), { maxLength: 7 }).map((parts) => parts.join(' '));
  const uses = [
    (text) => {
      const predicate = compilePredicate(text);
      return [predicate.matches(row({ a: 1 })), predicate.mayMatch(fleet), predicate.warnings(fleet)];
    },
    (text) => compileAggregation(`SELECT ${text} AS x`).warnings(fleet, new Set()),
  ];
  fc.assert(
    fc.property(fc.oneof(words, fc.string({ unit: 'binary' })), fc.constantFrom(...uses), (text, use) => {
      try {
        use(text);
      } catch (error) {
        expect(error).toBeInstanceOf(SqlError);
      }
    }),
    { seed: 1, numRuns: 8000 },
  );
});

describe('limits', () => {
  const many = summaryOf(times(100, (i) => ({ a: 1, b: i })));

  test.each([
    ['OR', `${times(5000, (i) => `a=${i + 2}`).join(' OR ')} OR a=b`],
    ['+', `b${'+a'.repeat(30_000)} = 30001`],
    ['||', `LENGTH(''${'||a'.repeat(20_000)}||b) = 20001`],
    ['::', `b${'::int'.repeat(12_000)} = a`],
    ['IN', `b IN (${times(12_000, (i) => i)})`],
    ['WHEN', `CASE ${'WHEN a=0 THEN 0 '.repeat(4000)} ELSE b END = 1`],
    ['arguments', `COALESCE(${'c,'.repeat(30_000)}b) = a`],
  ])('a flat run of thousands of %s works', (_, text) => {
    const predicate = compilePredicate(text);
    expect(predicate.matches(row({ a: 1, b: 1 }))).toBe(true);
    expect(predicate.mayMatch(many)).toBe(true);
    expect(predicate.warnings(many).length).toBeLessThanOrEqual(1);
  });

  test.each([
    ['(', ')'],
    ['NOT ', ''],
    ['COALESCE(', ')'],
    ['CASE WHEN ', ' THEN TRUE END'],
    ['TRUE IN (', ')'],
    ['CAST(', ' AS BOOL)'],
    ['(', ' BETWEEN TRUE AND TRUE)'],
  ])('"%s" nests 64 deep and no deeper', (open, close) => {
    const nested = (depth) => `${open.repeat(depth)}a${close.repeat(depth)}`;
    expect(matches(nested(64), { a: true })).toBe(true);
    for (const depth of [65, 2000]) {
      const error = errorOf(() => compilePredicate(nested(depth)));
      expect([error.constructor, error.message]).toEqual([LimitError, expect.stringContaining('64 levels')]);
    }
  });

  test('a text has at most 64 KiB', () => {
    expect(matches('TRUE'.padEnd(65_536))).toBe(true);
    expect(() => compilePredicate(`a = '${'é'.repeat(32_766)}'`)).toThrow(/at most 64 KiB/);
  });

  test('text that would explode is NULL', () => {
    const grown = `${'REPLACE('.repeat(20)}a${", 'x', a)".repeat(20)}`;
    expect(matches(`${grown} IS NULL`, { a: 'x'.repeat(16_000) })).toBe(true);
    expect(matches(`(a${' || a'.repeat(5000)}) IS NULL`, { a: 'x'.repeat(16_000) })).toBe(true);
  });

  test('LIKE does not backtrack exponentially', () => {
    expect(matches(`a NOT LIKE '${'%x'.repeat(2000)}y'`, { a: 'x'.repeat(16_000) })).toBe(true);
  });

  test('a predicate that takes too many steps matches neither way', () => {
    const costly = `a LIKE '%${'x'.repeat(8000)}y'`;
    for (const text of [costly, `NOT ${costly}`, `(${costly}) IS NULL`]) {
      expect(matches(text, { a: 'x'.repeat(16_000) })).toBe(false);
    }
    expect(matches(`NOT ${costly}`, { a: 'x' })).toBe(true);
  });
});
