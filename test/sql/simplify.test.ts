import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../src/sim/random.js';
import { readPrinted } from '../../src/sql/content/printed.js';
import {
  Content,
  compileAggregation,
  compileContentFilter,
  compileInterest,
  compilePredicate,
  HostInterest,
} from '../../src/sql/index.js';
import { seeds } from '../support/fleets.js';
import { randomHosts, randomPredicate, rowOf } from '../support/random-sql.js';
import { mergeAsTree, overTheWire, row, times } from './helpers.js';

const BOUND = 8192;
const query = compileAggregation('SELECT SIMPLIFY(FOLD(interest, or)) AS interest');
const lift = (interest) => query.lift(row({ interest }));
const merge = (states) => query.decode(overTheWire(query.merge(states)));
const simplify = (...interests) => query.finish(merge(interests.map(lift))).get('interest');
const json = (fields, topic = null) => new Content(Buffer.from(JSON.stringify(fields)), topic);
const takenBy = (filter) => (message) => filter.judge(message) === 'match';
const interestOf = (subscriptions) => new HostInterest(subscriptions).text;
const subscription = (patterns, match) => ({ patterns, filter: compileContentFilter({ match }) });

/** Unlike a router, this throws on text that it cannot read, so garbage cannot pass for a wide interest. */
function strictly(interest) {
  expect(Buffer.byteLength(interest)).toBeLessThanOrEqual(BOUND);
  return takenBy(compileContentFilter({ match: `${interest} OR FALSE` }));
}

test.each([
  [['uptime < 30 OR uptime < 50'], 'uptime < 50'],
  [['a = 2', "a = 'x'", '1 = a', 'a IN (2, 3)'], "a IN (1, 2, 3) OR a = 'x'"],
  [['a BETWEEN 1 AND 5', 'a > 5 AND a <= 9'], 'a BETWEEN 1 AND 9'],
  [['a > 1 AND b = 2', 'a > 0'], 'a > 0'],
  [['a = 1 AND b > 5', 'b > 3 AND a = 1'], 'a = 1 AND b > 3'],
  [['a <> 1 AND NOT (a = 2 OR b)'], 'a NOT IN (1, 2) AND NOT b'],
  [["a LIKE 'UAL%'", "a = 'UAL1'"], "a >= 'UAL' AND a < 'UAM'"],
  [['a > 1 AND a < 0', "a = 1 AND a = '1'"], 'FALSE'],
  [["XPATH('/a')", "xpath('/a') AND b", "XPATH('/b')"], "XPATH('/a') OR XPATH('/b')"],
  [["a = 'it''s' OR a = -0 OR a = 1e+21"], "a IN (0, 1e+21) OR a = 'it''s'"],
  [['NULL OR a.in = 1'], 'a."in" = 1'],
  [['(a = 1 OR b = 1) AND a > 1'], 'a > 1 AND b = 1'],
  [['a = 1', 'not SQL at all'], 'TRUE'],
  [[false, 7, 'a'], 'a'],
  [[], undefined],
])('%j becomes %s', (interests, expected) => {
  expect(simplify(...interests)).toBe(expected);
});

test('SIMPLIFY also takes one text, and FOLD alone still takes booleans', () => {
  expect(compilePredicate("SIMPLIFY('a < 1 OR a < 2') = 'a < 2'").matches(row({}))).toBe(true);
  const fold = compileAggregation('SELECT FOLD(x, or) AS x');
  expect(fold.finish(fold.merge([false, true].map((x) => fold.lift(row({ x }))))).get('x')).toBe(true);
});

test('a state from the network must be text within the bound', () => {
  for (const state of [5, ['a'], 'a'.repeat(BOUND + 1)]) expect(query.decode([[state]])).toBeUndefined();
});

test.each(seeds(3))('one random predicate keeps its meaning, seed %i', (seed) => {
  const random = seededRandom(seed, 'simplify');
  const messages = randomHosts(random, 40).map((host) => json(Object.fromEntries(rowOf(host))));
  let exact = 0;
  for (let round = 0; round < 200; round++) {
    const { ours: match } = randomPredicate(random);
    const taken = messages.filter(takenBy(compileContentFilter({ match })));
    const wanted = messages.filter(strictly(simplify(match)));
    expect(taken.filter((message) => !wanted.includes(message)).length, match).toBe(0);
    if (wanted.length === taken.length) exact++;
  }
  expect(exact).toBeGreaterThan(195);
});

describe('conditions on mixed types', () => {
  function generators(seed, spread) {
    const random = seededRandom(seed, 'simplify');
    const below = (bound) => Math.floor(random() * bound);
    const pick = (choices) => choices[below(choices.length)];
    const value = () =>
      pick([below(spread), below(spread), `${pick(['', 'é', '😀'])}${below(spread)}`, random() < 0.5]);
    const spell = (x) => (typeof x === 'string' ? `'${x}'` : `${x}`);
    const name = () => pick(['a', 'b', 'c.d']);
    const condition = (depth) =>
      depth > 0
        ? `${pick(['', '', 'NOT '])}(${times(2 + below(2), () => condition(depth - 1)).join(pick([' AND ', ' OR ']))})${pick(['', '', '', ' IS TRUE', ' IS FALSE', ' IS NOT TRUE'])}`
        : pick([
            `${name()} ${pick(['=', '<>', '<', '<=', '>', '>='])} ${spell(value())}`,
            `${spell(value())} ${pick(['<', '>='])} ${name()}`,
            `${name()} ${pick(['', 'NOT '])}IN (${times(1 + below(3), () => (random() < 0.1 ? 'NULL' : spell(value())))})`,
            `${name()} ${pick(['', 'NOT '])}BETWEEN ${spell(value())} AND ${spell(value())}`,
            `${name()} ${pick(['', 'NOT '])}LIKE '${value()}%'`,
            `${name()} IS NULL`,
            name(),
          ]);
    const field = () => (random() < 0.15 ? pick([null, [1], {}]) : value());
    return { random, below, value, spell, condition, fields: () => ({ a: field(), b: field(), c: { d: field() } }) };
  }

  test.each(seeds(3))('are only ever widened, seed %i', (seed) => {
    const { below, condition, fields } = generators(seed, 4);
    const messages = times(100, () => json(fields()));
    for (let round = 0; round < 150; round++) {
      const match = condition(below(4));
      const wants = strictly(simplify(match));
      expect(messages.filter(takenBy(compileContentFilter({ match }))).every(wants), match).toBe(true);
    }
  });

  test('mean the same to the quick reader of printed interests as to the parser', () => {
    const { below, condition, fields } = generators(1, 4);
    const messages = times(100, () => json(fields()));
    const printed = times(600, () => simplify(condition(below(3)))).filter(readPrinted);
    expect(printed.length).toBeGreaterThan(150);
    for (const text of printed)
      expect(messages.map(strictly(simplify(text))), text).toEqual(messages.map(strictly(text)));
  });

  test.each(seeds(2))('are still covered past the size bound, through any tree of merges, seed %i', (seed) => {
    const { random, below, value, spell, condition, fields } = generators(seed, 5000);
    const cases = times(1000, () => {
      const [id, topic, rest] = [value(), `t.${below(50)}`, condition(below(2))];
      const taker = subscription([topic], `id = ${spell(id)} AND ${rest}`);
      return { taker, taken: times(6, () => json({ ...fields(), id }, topic)).filter(takenBy(taker.filter)) };
    });
    const hosts = times(20, (i) => interestOf(cases.slice(50 * i, 50 * i + 50).map(({ taker }) => taker)));
    expect(hosts.join('').length).toBeGreaterThan(4 * BOUND);
    const wants = strictly(query.finish(mergeAsTree(random, hosts.map(lift), merge)).get('interest'));
    const taken = cases.flatMap(({ taken }) => taken);
    expect(taken.length).toBeGreaterThan(500);
    expect(taken.every(wants)).toBe(true);
    expect(wants(json({ ...fields(), id: 1 }, 'other'))).toBe(false);

    const takers = cases.map(({ taker }) => taker);
    expect(interestOf(takers.toReversed())).toBe(interestOf(takers));
    expect(simplify(...hosts.toReversed())).toBe(simplify(...hosts));
  });
});

test('hundreds of interests merge in any order, and follow a change to one of them', () => {
  const interestAt = (host) => times(30, (i) => `TOPIC() = 'q.${host}' AND id = ${host * 1000 + i * 7}`).join(' OR ');
  const hosts = times(600, interestAt);
  expect(simplify(...hosts.toReversed())).toBe(simplify(...hosts));
  const probes = [json({ id: 1 }, 'r'), json({ id: 1e7 }, 'q.1')];
  const [before, after] = [hosts, hosts.with(5, "TOPIC() = 'r'")].map((texts) => strictly(simplify(...texts)));
  expect(times(600, (host) => json({ id: host * 1000 + 7 }, `q.${host}`)).every(before)).toBe(true);
  expect([...probes.map(before), ...probes.map(after)]).toEqual([false, false, true, false]);
});

describe('the interest of a host', () => {
  test('widened one subscription at a time covers them all, and knows when it need not widen', () => {
    const interest = new HostInterest();
    const ids = times(2500, (i) => (i % 4) * 1e6 + ((i * 7919) % 10_000));
    for (const id of ids) if (interest.add(subscription(['q'], `id = ${id}`))) expect(interest.text).toBeDefined();
    const takes = strictly(interest.text);
    const wants = (id) => takes(json({ id }, 'q'));
    expect([ids.every(wants), [5e5, 15e5].some(wants)]).toEqual([true, false]);
    expect([ids[7], 5e5].map((id) => interest.add(subscription(['q'], `id = ${id}`)))).toEqual([false, true]);
  });

  test('keeps each topic with its own condition', () => {
    const { mayWant } = compileInterest(
      interestOf([
        subscription(['quotes.ibm'], 'price > 100'),
        subscription(['quotes.msft', 'bonds.*.bid'], 'price > 10'),
        subscription(['>'], 'price > 1000'),
        subscription([], 'price = 1'),
      ]),
    );
    const topics = ['quotes.ibm', 'quotes.msft', 'bonds.us.bid', 'bonds', null];
    const wanting = (price) => topics.filter((topic) => mayWant(json({ price }, topic)));
    expect(wanting(1)).toEqual([null]);
    expect(wanting(50)).toEqual(['quotes.msft', 'bonds.us.bid']);
    expect(wanting(5000)).toEqual(topics.slice(0, -1));
  });

  test('of 100,000 subscriptions still leaves out what is far from all of them', () => {
    const filters = times(1000, (i) => compileContentFilter({ match: `id = ${(i % 2) * 1e6 + i}` }));
    const wants = strictly(interestOf(times(100_000, (i) => ({ patterns: [`q.${i}`], filter: filters[i % 1000] }))));
    const probes = [json({ id: 998 }, 'q.77998'), json({ id: 5e6 }, 'q.1'), json({ id: 2 }, 'r.2'), json({}, 'q.2')];
    expect(probes.map(wants)).toEqual([true, false, false, false]);
  });

  test('closes the narrowest gaps first', () => {
    const wants = strictly(interestOf(times(4000, (i) => subscription(['q'], `id = ${(i % 4) * 1e6 + i}`))));
    expect([1e6 + 1, 5e5, 15e5, 25e5].map((id) => wants(json({ id }, 'q')))).toEqual([true, false, false, false]);
  });

  test('gives up XPath only for as many topics as it must', () => {
    const xml = times(300, (i) => ({ patterns: [`t${i}`], filter: compileContentFilter({ xpath: `/flight${i}` }) }));
    const { mayWant } = compileInterest(interestOf(xml));
    const wanting = (make) => times(300, (i) => new Content(Buffer.from(make(i)), `t${i}`)).filter(mayWant).length;
    expect(wanting((i) => `<flight${i}/>`)).toBe(300);
    expect(wanting(() => '<other/>')).toBeLessThan(150);
  });
});

test.each([
  ['an AND of ORs', times(1500, (i) => `(a${i} = 1 OR b${i} = 1)`).join(' AND ')],
  ['exclusions', times(4000, (i) => `z <> ${i + 2}`).join(' AND ')],
  ['unrelated fields', times(4000, (i) => `a${i} = 1`).join(' OR ')],
  ['a long text', `z = 1 OR z = '${'é'.repeat(30_000)}'`],
  ['a long subject in a long list', `z + ${times(5000, () => 0).join('+')} IN (${times(5000, (i) => i)})`],
  ['deep nesting', `${'ABS(0 + 1 * '.repeat(60)}z${')'.repeat(60)} = 1`],
  ['too much text', 'z = 1 OR '.repeat(10_000)],
])('%s stays within the bound, and true', (_, interest) => {
  const message = json({ z: 1, ...Object.fromEntries(times(4000, (i) => [`a${i}`, 1])) });
  expect(strictly(simplify(interest, 'y = 2'))(message)).toBe(true);
});
