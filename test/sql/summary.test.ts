import fc from 'fast-check';
import { pack } from 'msgpackr';
import { describe, expect, test } from 'vitest';
import { SelectCastError } from '../../src/base/errors.js';
import { seededRandom } from '../../src/sim/random.js';
import { mayContain } from '../../src/sql/domain.js';
import {
  coarsenSummary,
  compilePredicate,
  decodeSummary,
  encodeSummary,
  mergeSummaries,
  summarize,
} from '../../src/sql/index.js';
import { packedBytes } from '../../src/sql/values.js';
import { ATTRIBUTE_NAMES, randomHosts, randomPredicate, rowOf } from '../support/random-sql.js';
import { mergeAsTree, mutationsOf, ODD_VALUES, row, sent, summaryOf, times } from './helpers.js';

const bytesOf = (summary) => pack(encodeSummary(summary));
const mayMatch = (text, summary, ranges?) => compilePredicate(text).mayMatch(summary, ranges);

describe('a zone that holds a matching host is never skipped', () => {
  /** Returns the share of the zones without a match that were skipped. */
  function shareSkipped({ zones, sizes, prepare }) {
    let [empty, skipped] = [0, 0];
    for (let seed = 0; seed < zones; seed++) {
      const random = seededRandom(seed, 'pruning');
      const hosts = randomHosts(random, sizes[seed % sizes.length]);
      const rows = hosts.map(rowOf);
      const { opaque = [], ranges } = prepare(rows, random) ?? {};
      const leaves = rows.map((attributes) => summarize(attributes, new Set(opaque)));
      const summary = mergeAsTree(random, leaves, (parts) => sent(mergeSummaries(parts)));
      expect(bytesOf(summary).length).toBeLessThanOrEqual(16 * 1024);
      const paths = hosts.map((host) => host.path);
      for (let i = 0; i < 150; i++) {
        const predicate = compilePredicate(randomPredicate(random, paths).ours);
        const may = predicate.mayMatch(summary, ranges);
        if (rows.some(predicate.matches)) {
          expect(may, predicate.text).toBe(true);
        } else {
          empty++;
          if (!may) skipped++;
        }
      }
    }
    return skipped / empty;
  }

  test('whatever its size', () => {
    expect(shareSkipped({ zones: 60, sizes: [1, 2, 3, 8, 60], prepare: () => {} })).toBeGreaterThan(0.8);
  });

  test('with opaque names and ranges', () => {
    const prepare = (rows, random) => {
      const serials = rows.map((attributes) => attributes.set('serial', attributes.get('serial') ?? 0).get('serial'));
      const ranges = new Map([['serial', [Math.min(...serials), Math.max(...serials) + Math.floor(random() * 2)]]]);
      return { opaque: ['serial', ...ATTRIBUTE_NAMES.filter(() => random() < 0.4)], ranges };
    };
    expect(shareSkipped({ zones: 40, sizes: [1, 2, 5], prepare })).toBeGreaterThan(0.5);
  });

  test('with values of the wrong type', () => {
    const odd = [true, -1e308, 1e308, 2, '2', 'web', Uint8Array.of(2), [], [2, 'gpu', false], 'x'.repeat(300)];
    const prepare = (rows, random) => {
      for (const attributes of rows) {
        for (const name of ATTRIBUTE_NAMES)
          if (random() < 0.2) attributes.set(name, odd[Math.floor(random() * odd.length)]);
      }
    };
    expect(shareSkipped({ zones: 60, sizes: [1, 2, 4, 50], prepare })).toBeGreaterThan(0.6);
  });

  test('when its summary is over budget', () => {
    const prepare = (rows, random) => {
      // Names that all hosts have crowd out the others; names that differ by host make the columns many.
      const perHost = random() < 0.5;
      for (const [host, attributes] of rows.entries()) {
        for (let i = 0; i < 200; i++)
          attributes.set(`filler_${'x'.repeat(i % 50)}${i}_${perHost ? host : 0}`, `${random()}`);
      }
    };
    expect(shareSkipped({ zones: 9, sizes: [1, 3, 10], prepare })).toBeGreaterThan(0);
  });

  test('when one child has no room for a name that another lists', () => {
    const crowded = summaryOf([{ ...Object.fromEntries(times(200, (i) => [`a${i}`.padEnd(64, '_'), i])), z: 1 }]);
    expect(crowded.columns.has('z')).toBe(false);
    expect(mayMatch('z = 1', sent(mergeSummaries([crowded, summaryOf([{ z: 2 }])])))).toBe(true);
  });

  test('when a divisor may be near zero', () => {
    const summary = summaryOf(times(101, (i) => ({ a: i - 50 })));
    expect(mayMatch('1 / a = 1', summary)).toBe(true);
    expect(mayMatch('1 / a IS NULL', summary)).toBe(true);
  });

  test('with long or unusual text and bytes', () => {
    const character = fc.constantFrom('a', 'b', '\0', '\uffff', '\u{1f600}', '\u{10ffff}');
    const text = fc
      .tuple(character, fc.constantFrom(0, 31, 63, 64, 300), fc.string({ unit: character, maxLength: 3 }))
      .map(([filler, length, tail]) => filler.repeat(length) + tail);
    const value = fc.oneof(
      text,
      text.map((source) => Buffer.from(source)),
    );
    fc.assert(
      fc.property(fc.array(value, { minLength: 1, maxLength: 5 }), (values) => {
        const summary = sent(mergeSummaries([summaryOf(values.map((a) => ({ a }))), summaryOf([{}])]));
        for (const a of values) {
          const literal = typeof a === 'string' ? `'${a}'` : `X'${a.toString('hex')}'`;
          const like = typeof a === 'string' ? ` AND a LIKE '${a}%'` : '';
          expect(mayMatch(`a = ${literal} AND a >= ${literal} AND a <= ${literal}${like}`, summary)).toBe(true);
        }
      }),
      { seed: 1, numRuns: 300 },
    );
    expect(mayMatch("a > '\uffff'", summaryOf([{ a: '\ud800' }]))).toBe(true);
  });
});

describe('a coarse summary', () => {
  const coarse = (values) =>
    coarsenSummary(mergeSummaries(values.map((x) => summarize(new Map([['x', x]]), new Set()))), () => 64);

  test('allows every value that its hosts have, also after a trip over the wire', () => {
    const numbers = fc.oneof(
      fc.integer(),
      fc.double({ noNaN: true, noDefaultInfinity: true }).map((x) => x + 0),
    );
    const texts = fc.string({ unit: fc.constantFrom('a', 'b', '😀', '\uffff', '\u{10ffff}') });
    const kinds = [numbers, fc.integer({ min: 1e9, max: 1e9 + 999 }), texts, texts.map((text) => `😀host${text}`)];
    fc.assert(
      fc.property(fc.oneof(...kinds.map((kind) => fc.array(kind, { minLength: 40, maxLength: 60 }))), (values) => {
        const domain = decodeSummary(encodeSummary(coarse(values))).columns.get('x');
        expect(values.filter((value) => !mayContain(domain, value))).toEqual([]);
      }),
    );
  });

  test('stays within the budget where round bounds are longer', () => {
    const hostWith = (from, letter) =>
      new Map(Array.from({ length: 100 }, (_, at) => [`c${from + at}`.padEnd(8, '_'), `v${letter}`]));
    const hosts = [0, 1, 2, 3].flatMap((part) =>
      [...'abcdefghijkl'].map((letter) => hostWith(Math.min(100 * part, 250), letter)),
    );
    const whole = mergeSummaries(hosts.map((host) => summarize(host, new Set())));
    expect(packedBytes(encodeSummary(whole))).toBeGreaterThan(15 * 1024);
    expect(sent(coarsenSummary(whole, () => 256)).columns.size).toBe(350);
  });

  test.each([
    [(at) => `10.0.${at >> 8}.${at & 255}`, "x LIKE '10.1.%'"],
    [(at) => 5000 + at, 'x > 6000'],
  ])('is the same with the next host in a series, and still prunes', (nth, beyond) => {
    const [before, after] = [300, 301].map((count) => coarse(Array.from({ length: count }, (_, at) => nth(at))));
    expect(encodeSummary(after)).toEqual(encodeSummary(before));
    expect(compilePredicate(beyond).mayMatch(after)).toBe(false);
  });
});

describe('pruning', () => {
  const host = (i) => ({
    name: `web${2 * i}`,
    serial: 2 * i,
    role: i % 2 ? 'web' : 'db',
    cpus: i % 2 ? 4 : 16,
    roles: ['ssd', `rack${i}`],
    draining: false,
    load: i,
    uptime: i,
  });
  const zone = summaryOf(times(200, host), ['load', 'uptime']);
  const ranges = new Map([['uptime', [600, 900]]]);

  test.each([
    ...['FALSE', 'draining', 'cpus = 8', "cpus = '4'", 'cpus % 4 = 1', "UPPER(role) = 'CACHE'", "role LIKE '%c%'"],
    ...["role NOT IN ('web', 'db')", "name = 'web101'", 'serial IN (7, 9)', 'serial > 398', 'NOT serial >= 0'],
    ...["name LIKE 'db%'", "name LIKE 'x%'", "name NOT LIKE 'web%'", "'gpu' = ANY(roles)", "'rack777' = ANY(roles)"],
    ...['absent = 1', 'NOT absent = 1', 'absent IS NOT NULL', 'load IS NULL', "load = 'high'", 'absent > load'],
    ...['uptime < 180', 'uptime / 60 > 15', '-uptime > 0', 'uptime NOT BETWEEN 600 AND 900', 'uptime < serial'],
    ...['COALESCE(absent, serial) < 0', 'cpus = 8 OR uptime < 180', 'load > 1 AND cpus = 8'],
  ])('skips a zone for %s', (text) => {
    expect(mayMatch(text, zone, ranges)).toBe(false);
  });

  test.each(['load > 1e9', 'uptime = 600', 'uptime >= 900', 'absent IS NULL'])('forwards %s', (text) => {
    expect(mayMatch(text, zone, ranges)).toBe(true);
  });

  test('no hosts match nothing, and change no summary', () => {
    const nobody = sent(mergeSummaries([]));
    expect(mayMatch('TRUE', nobody)).toBe(false);
    expect(mayMatch('TRUE', summaryOf([{}]))).toBe(true);
    expect(bytesOf(mergeSummaries([nobody, zone, nobody]))).toEqual(bytesOf(zone));
  });

  test('large columns give way before small ones', () => {
    const wide = (i) => ({
      role: 'web',
      ...Object.fromEntries(times(60, (column) => [`id${column}`, `${column}-${i}`])),
    });
    const summary = summaryOf(times(200, wide));
    expect(bytesOf(summary).length).toBeLessThanOrEqual(16 * 1024);
    expect(mayMatch("role LIKE '%d%' OR absent = 1", summary)).toBe(false);
  });
});

describe('encoding', () => {
  test('a small zone takes a few hundred bytes', () => {
    const host = (i) => ({
      path: `/eu/ams/web${i}`,
      name: `web${i}`,
      zone: '/eu/ams',
      address: `10.0.0.${i}:7400`,
      cpus: 8,
    });
    expect(bytesOf(summaryOf(times(8, host))).length).toBeLessThan(400);
  });

  test('the bytes depend on neither order nor opaque values', () => {
    const hosts = randomHosts(seededRandom(1, 'order'), 80).map(({ attributes }) => attributes);
    const changed = hosts
      .map((host, i) => Object.fromEntries(Object.entries({ ...host, load: i }).reverse()))
      .reverse();
    const unchanged = hosts.map((host) => ({ ...host, load: 0.5 }));
    expect(bytesOf(summaryOf(changed, ['load']))).toEqual(bytesOf(summaryOf(unchanged, ['load'])));
  });

  test('a damaged summary is refused, or is safe to use', () => {
    const summary = summaryOf(
      times(40, (i) => ({ a: i, b: ['x', true], c: 1 })),
      ['c'],
    );
    const predicate = compilePredicate("a + c > 1 AND 'x' = ANY(b) OR a LIKE 'x%' OR COALESCE(b, a) IN (1, c)");
    let refused = 0;
    for (const plain of mutationsOf(encodeSummary(summary), ODD_VALUES)) {
      let decoded = summary;
      try {
        decoded = decodeSummary(plain);
      } catch (error) {
        expect(error).toBeInstanceOf(SelectCastError);
        refused++;
      }
      for (const used of [decoded, sent(mergeSummaries([decoded, summarize(row({ a: 'x' }), new Set())]))]) {
        expect(predicate.mayMatch(used)).toBeTypeOf('boolean');
        expect(predicate.warnings(used)).toBeInstanceOf(Array);
      }
    }
    expect(refused).toBeGreaterThan(300);
  });

  test('an oversized summary is refused', () => {
    const columns = times(100, (i) => [`a${100 + i}`, 8, ['x'.repeat(200)]]);
    expect(decodeSummary([columns.slice(0, 50), null]).columns.size).toBe(50);
    expect(() => decodeSummary([columns, null])).toThrow('too large');
  });
});
