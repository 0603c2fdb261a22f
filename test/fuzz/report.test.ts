import { expect, test } from 'vitest';
import { SelectCastError } from '../../src/base/errors.js';
import { seededRandom } from '../../src/sim/random.js';
import { report } from '../report/helpers.js';
import { seeds } from '../support/fleets.js';
import { capEachTest } from './cap.js';
import { anyOf } from './mutate.js';

capEachTest();

const TABLES = {
  t: [
    { n: 1, s: 'a', list: ['x', 2] },
    { n: 2, s: '' },
    { n: 'three', list: [] },
  ],
  u: [{ n: 1, flag: true }, { s: '😀%' }],
};
const REPORTS = [
  'SELECT t.n , u.* FROM t LEFT JOIN u ON t.n = u.n AND u.flag WHERE t.s LIKE u.s OR TRUE ORDER BY 1 DESC LIMIT 2 OFFSET 1',
  'WITH w AS ( SELECT n , s FROM t ) SELECT DISTINCT * FROM w FULL JOIN u USING ( n ) CROSS JOIN t b',
  'SELECT s , COUNT( * ) AS c , UNION( list ) , FIRST( 2 , n ORDER BY s ) FROM t GROUP BY s HAVING MAX( n ) > 0',
  'SELECT n , ( SELECT MIN( s ) FROM u ) FROM t WHERE EXISTS ( SELECT 1 FROM u WHERE u.n = t.n ) OR n IN ( SELECT n FROM u )',
  '( SELECT n FROM t ) UNION ALL SELECT x.n FROM ( SELECT * FROM u ) x EXCEPT SELECT 1 WHERE 1 > ALL ( SELECT n FROM t )',
];
const WORDS = [...REPORTS.join(' ').split(' '), ...`NULL -1 0.5 1e308 __proto__ . t.* t.n.n "" ' \0 ; --`.split(' ')];

test.each(seeds(1))('a damaged report is refused with a reason, or works (seed %i)', (seed) => {
  const random = seededRandom(seed, 'report');
  for (const text of REPORTS) report(text, TABLES);
  let accepted = 0;
  for (let trial = 0; trial < 5000; trial++) {
    const words = anyOf(random, REPORTS).split(' ');
    do {
      const added = random() < 0.7 ? [anyOf(random, WORDS)] : [];
      words.splice(Math.floor(random() * words.length), anyOf(random, [0, 1, 1, 2, 4]), ...added);
    } while (random() < 0.3);
    try {
      report(words.join(' '), TABLES);
      accepted++;
    } catch (error) {
      if (!(error instanceof SelectCastError)) throw new Error(words.join(' '), { cause: error });
    }
  }
  expect(accepted).toBeGreaterThan(100);
});
