import * as v from 'valibot';
import { expect, test } from 'vitest';
import { seededRandom } from '../../src/sim/random.js';
import { compilePredicate } from '../../src/sql/index.js';
import { compileLiveQuery } from '../../src/sql/query/index.js';
import { decode, encode } from '../../src/wire/codec.js';
import { seeds } from '../support/fleets.js';
import { expectSameAsSqlite, randomQuery } from '../support/random-query.js';
import { randomHosts, rowOf } from '../support/random-sql.js';
import { Oracle } from '../support/sqlite.js';
import { mergeAsTree } from './helpers.js';

test('live queries give what SQLite gives, whatever the tree that merges them', () => {
  const sizes = [];
  for (const seed of seeds(30)) {
    const random = seededRandom(seed, 'query');
    const hosts = randomHosts(random, 1 + Math.floor(random() * 40));
    const [oracle, rows, paths] = [new Oracle(hosts), hosts.map(rowOf), hosts.map(({ path }) => path)];
    for (let i = 0; i < 40; i++) {
      const spelling = randomQuery(random, paths);
      const query = compileLiveQuery(spelling.ours);
      const lifted = rows.map(query.lift);
      const states = lifted.filter((state) => state !== undefined);
      const merged = mergeAsTree(random, states, (some) =>
        query.decode(decode(encode(query.merge(some)), v.unknown())),
      );
      const result = query.finish(merged);

      expectSameAsSqlite(result, spelling, oracle);
      expect(merged, query.text).toEqual(query.merge(states));
      expect(rows.map(compilePredicate(query.where ?? 'TRUE').matches)).toEqual(lifted.map((s) => s !== undefined));
      sizes.push(result.rows.length);
    }
    oracle.close();
  }
  expect(sizes.filter((size) => size > 1).length).toBeGreaterThan(sizes.length / 3);
}, 120_000);
