import { expect, test } from 'vitest';
import { seededRandom } from '../../src/sim/random.js';
import { compileAggregation, compilePredicate } from '../../src/sql/index.js';
import { randomAggregation, randomHosts, randomPredicate, rowOf } from '../support/random-sql.js';
import { Oracle } from '../support/sqlite.js';
import { mergeAsTree, overTheWire } from './helpers.js';

function forEachFleet(count, check) {
  for (let seed = 0; seed < count; seed++) {
    const random = seededRandom(seed, 'sql');
    const hosts = randomHosts(random, 1 + Math.floor(random() * 40));
    const oracle = new Oracle(hosts);
    check({ random, oracle, rows: hosts.map(rowOf), paths: hosts.map((host) => host.path) });
    oracle.close();
  }
}

test('predicates select the hosts that SQLite selects', () => {
  let selective = 0;
  forEachFleet(60, ({ random, oracle, rows, paths }) => {
    for (let i = 0; i < 100; i++) {
      const { ours, sqlite } = randomPredicate(random, paths);
      const predicate = compilePredicate(ours);
      const selected = paths.filter((_, host) => predicate.matches(rows[host])).sort();
      expect(selected, ours).toEqual(oracle.select(sqlite));
      if (selected.length > 0 && selected.length < paths.length) selective++;
    }
  });
  expect(selective).toBeGreaterThan(3000);
});

test('aggregates give what SQLite gives, whatever the tree that merges them', () => {
  forEachFleet(40, ({ random, oracle, rows, paths }) => {
    for (let i = 0; i < 25; i++) {
      const { ours, sqlite } = randomAggregation(random, paths);
      const query = compileAggregation(ours);
      const zone = i % 3 === 0 ? '/eu' : '/';
      const lifted = rows.filter((row) => row.get('path').startsWith(zone)).map(query.lift);
      const merged = mergeAsTree(random, lifted, (partials) => query.decode(overTheWire(query.merge(partials))));
      expect(Object.fromEntries(query.finish(merged)), ours).toEqual(oracle.aggregate(sqlite, zone));
      expect(query.equivalent(merged, query.merge(lifted)), ours).toBe(true);
    }
  });
});
