import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { LimitError } from '../../src/base/errors.js';
import { compileLiveQuery } from '../../src/sql/query/index.js';
import { decode, encode } from '../../src/wire/codec.js';
import { errorOf, mutationsOf, ODD_VALUES, row, times } from './helpers.js';

const fleetOf = (count, more = () => ({})) =>
  times(count, (i) => row({ path: `/h${i}`, name: `a-host-with-a-long-name-${i}`, n: i, rack: i % 4, ...more(i) }));

/** Merges in zones of 100, and sends each zone's state and the last one over the wire. */
function gather(sql, rows) {
  const query = compileLiveQuery(sql);
  const send = (states) => query.decode(decode(encode(query.merge(states)), v.unknown()));
  const zones = times(Math.ceil(rows.length / 100), (i) => send(rows.slice(i * 100, i * 100 + 100).map(query.lift)));
  const state = send(zones);
  return { bytes: encode(state).length, finish: () => query.finish(state).rows };
}

function refusalOf(sql, rows) {
  const error = errorOf(gather(sql, rows).finish);
  expect(error).toBeInstanceOf(LimitError);
  return error.message;
}

const MANY = fleetOf(10_001);

describe('size', () => {
  test.each([
    ['SELECT rack, COUNT(*), AVG(n) GROUP BY rack', 4],
    ['SELECT path ORDER BY n DESC LIMIT 3 OFFSET 2', 3],
    ['SELECT DISTINCT n LIMIT 3', 3],
    ['SELECT n, COUNT(*) GROUP BY n ORDER BY -n LIMIT 3', 3],
  ])('the state of %s stays small', (sql, count) => {
    const { bytes, finish } = gather(sql, MANY);
    expect(bytes).toBeLessThan(100);
    expect(finish()).toHaveLength(count);
  });

  test('an aggregate that is repeated travels once', () => {
    const bytesOf = (sql) => gather(sql, fleetOf(10)).bytes;
    expect(bytesOf('SELECT SUM(n) HAVING sum(N) > 1 ORDER BY SUM( n )')).toBe(bytesOf('SELECT SUM(n)'));
  });

  test('10,000 rows or groups are given, and one more is refused', () => {
    expect(gather('SELECT n', MANY.slice(1)).finish()).toHaveLength(10_000);
    expect(refusalOf('SELECT n', MANY)).toMatch(/10,000 rows.*add a LIMIT/);
    expect(refusalOf('SELECT n LIMIT 1 OFFSET 10000', MANY)).toContain('10,000 rows');
    expect(refusalOf('SELECT n GROUP BY n ORDER BY COUNT(*) LIMIT 1', MANY)).toMatch(/10,000 groups.*coarser/);
  });

  test('too many bytes or values are refused before the wire would', () => {
    const notes = fleetOf(400, () => ({ note: 'x'.repeat(8000) }));
    expect(gather('SELECT note LIMIT 390', notes).finish()).toHaveLength(390);
    expect(refusalOf('SELECT note', notes)).toContain('3 MiB');
    expect(refusalOf('SELECT note, note LIMIT 390', notes)).toContain('3 MiB');
    const flags = times(8000, () => true);
    const flagged = fleetOf(140, () => ({ flags }));
    expect(refusalOf('SELECT flags', flagged)).toContain('a million values');
  });

  test('* is refused if hosts share so few names that NULLs would swamp it', () => {
    const strangers = fleetOf(1100, (i) => ({ [`only_${i}`]: 1 }));
    expect(refusalOf('SELECT *', strangers)).toContain('select fewer columns');
  });

  test('COUNT(DISTINCT) counts a large fleet exactly', () => {
    expect(gather('SELECT COUNT(DISTINCT name)', MANY).finish()).toEqual([{ count: 10_001 }]);
  });

  test('an aggregate that outgrows its bound is refused, wherever it stands', () => {
    for (const sql of ['SELECT COALESCE(UNION(n), 0)', 'SELECT 1 HAVING CARDINALITY(UNION(n)) > 0']) {
      expect(refusalOf(sql, fleetOf(1025))).toMatch(/^UNION\(n\) has more than 1,024 values.*SELECT DISTINCT/);
    }
  });

  const costly = (text) => times(300, () => `LENGTH(${text})`).join('+');

  test.each([
    ['a column', `SELECT ${costly('note')}`],
    ['WHERE', `SELECT path WHERE ${costly('note')} > 0`],
    ['an aggregate', `SELECT SUM(${costly('note')})`],
    ['the result', `SELECT ${costly('MAX(note)')}`],
  ])('running out of steps in %s is refused', (_, sql) => {
    const rows = fleetOf(3, (i) => ({ note: 'x'.repeat(i === 1 ? 16_000 : 1) }));
    expect(refusalOf(sql, rows)).toContain('too many steps');
  });
});

describe('decode', () => {
  test.each([
    'SELECT *, n + 1 ORDER BY rack DESC LIMIT 5',
    'SELECT DISTINCT rack',
    'SELECT rack + 1, AVG(n), COUNT(DISTINCT n), FIRST(2, n ORDER BY name) GROUP BY rack HAVING MIN(n) >= 0 ORDER BY 2',
    'SELECT COUNT(*), UNION(n), BIT_OR(n), BLOOM_UNION(n)',
  ])('refuses a damaged state of %s, or else can use it', (sql) => {
    const query = compileLiveQuery(sql);
    const good = query.merge(fleetOf(2).map(query.lift));
    const verdicts = [...mutationsOf(good, ODD_VALUES)].map(query.decode);
    const accepted = verdicts.filter((state) => state !== undefined);
    expect(accepted.length).toBeGreaterThan(0);
    expect(accepted.length).toBeLessThan(verdicts.length / 2);
    for (const state of accepted.flatMap((one) => [one, query.merge([one, good, one])])) {
      expect(query.decode(state)).toBe(state);
      try {
        query.finish(state);
      } catch (error) {
        expect(error).toBeInstanceOf(LimitError);
      }
    }
  });

  test('refuses entries that are out of order, repeated, past the LIMIT or too large', () => {
    const query = compileLiveQuery('SELECT DISTINCT n LIMIT 2');
    expect(query.decode([[1], [2]])).toEqual([[1], [2]]);
    for (const cells of [[2, 1], [1, 1], [1, 2, 3], ['x'.repeat(3 << 20)]]) {
      expect(query.decode(cells.map((cell) => [cell]))).toBeUndefined();
    }
    expect(compileLiveQuery('SELECT DISTINCT n').decode(times(10_001, (i) => [i]))).toBeUndefined();
  });
});
