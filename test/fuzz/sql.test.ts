import { expect, test } from 'vitest';
import { SelectCastError } from '../../src/base/errors.js';
import { seededRandom } from '../../src/sim/random.js';
import { compileContentFilter, compileInterest } from '../../src/sql/content/filter.js';
import { FUNCTIONS } from '../../src/sql/functions.js';
import { compileAggregation, compilePredicate } from '../../src/sql/index.js';
import { compileLiveQuery } from '../../src/sql/query/index.js';
import { overTheWire, row, summaryOf } from '../sql/helpers.js';
import { seeds } from '../support/fleets.js';
import { capEachTest } from './cap.js';
import { anyOf } from './mutate.js';

capEachTest();

const HOSTS = [
  { path: '/a', n: 8, s: 'linux', list: ['ssd', 2], flag: true, uptime: 5, bytes: Uint8Array.of(1, 255) },
  { path: '/b', n: -0.5, s: '', list: [], flag: false, uptime: 1e9 },
  { path: '/c', n: 'eight', s: '😀%_\\', list: 3 },
];
const FLEET = summaryOf(HOSTS);
const CONDITIONS = [
  "n > 1 AND NOT (s LIKE 'l%' OR flag) AND uptime BETWEEN 1 AND 9",
  "CASE WHEN n IN (1, 2) THEN 'x' || s ELSE CAST(n / 0 AS text) END = ANY(list)",
  'COALESCE(round(n, 2), length(s)) IS NOT NULL',
  "replace(s, 'a', 'b') <> substr(s, 1, 2)",
];
const SELECTS = [
  'SELECT AVG(n) AS a, COUNT(*) FILTER (WHERE flag) AS b, FIRST(2, path ORDER BY uptime DESC) AS c',
  'SELECT UNION(list) AS a, INTERSECTION(list) AS b, RANDOM(2, s) AS c, BIT_OR(n) AS d FROM children',
  'SELECT SIMPLIFY(FOLD(s, or)) AS a, BLOOM_UNION(bytes) AS b, MIN(s) AS c, SUM(n * 2) AS d WHERE n > 0',
  'SELECT s, COUNT(DISTINCT n), MAX(n) FROM hosts GROUP BY 1 HAVING SUM(n) > 0 ORDER BY 2 DESC LIMIT 2',
  'SELECT DISTINCT path, list, lower(s) FROM hosts WHERE flag ORDER BY n',
];
const wordsOf = (text) => text.match(/'[^']*'|\w+|[<>|]+|\S/g);
const VALUES =
  `n s list flag bytes none uptime NULL TRUE 0 -1 0.5 1e308 1e-320 9007199254740993 '' '%' '\\' '😀' __proto__
  constructor ARRAY[] ARRAY[1,NULL] this`.split(/\s+/);
const WORDS = [
  ...[...CONDITIONS, ...SELECTS].flatMap(wordsOf),
  ...`' " \0 \ud800 -- /* :: ; [ ] . 1e $1 \``.split(' '),
];

function mutateText(random, text) {
  const words = wordsOf(text);
  const value = () => anyOf(random, VALUES);
  const call = () => `${anyOf(random, [...FUNCTIONS.keys()])}(${Array.from({ length: 1 + random() * 3 }, value)})`;
  do {
    const at = Math.floor(random() * words.length);
    if (/^[a-z\d']/.test(words[at]) && words[at + 1] !== '(') words[at] = anyOf(random, [value, call])();
    else words.splice(at, anyOf(random, [0, 1, 1, 3]), ...(random() < 0.7 ? [anyOf(random, WORDS)] : []));
  } while (random() < 0.3);
  return words.join(' ');
}

/** Every agent on the way must accept the states that the one before it made. */
function aggregate(query) {
  const states = HOSTS.map((host) => query.lift(row(host))).filter((state) => state !== undefined);
  const merged = query.decode(overTheWire(query.merge(states)));
  expect(merged).toBeDefined();
  query.warnings(FLEET, new Set());
  query.finish(merged);
}

function select(predicate) {
  predicate.warnings(FLEET);
  if (HOSTS.some((host) => predicate.matches(row(host)))) expect(predicate.mayMatch(FLEET)).toBe(true);
}

const READERS = [
  ['predicate', CONDITIONS, compilePredicate, select],
  ['content filter', CONDITIONS, (match) => compileContentFilter({ match }), () => {}],
  ['interest', CONDITIONS, compileInterest, () => {}],
  ['aggregation', SELECTS.slice(0, 3), compileAggregation, aggregate],
  ['query', SELECTS, compileLiveQuery, aggregate],
];

test.each(READERS.flatMap((reader) => seeds(1).map((seed) => [reader[0], seed, ...reader.slice(1)])))(
  'a damaged %s is refused with a reason, or works (seed %i)',
  (_, seed, texts, compile, use) => {
    const random = seededRandom(seed, 'sql');
    let accepted = 0;
    for (let trial = 0; trial < 3000; trial++) {
      const text = mutateText(random, anyOf(random, texts));
      try {
        use(compile(text));
        accepted++;
      } catch (error) {
        if (!(error instanceof SelectCastError)) throw new Error(text, { cause: error });
      }
    }
    expect(accepted).toBeGreaterThan(100);
  },
);
