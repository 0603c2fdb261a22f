import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../src/sim/random.js';
import { Bin } from '../../src/transport/lateral/bin.js';
import { planBins } from '../../src/transport/lateral/bin-plan.js';
import { seeds } from '../support/fleets.js';

const range = (count, from = 0) => Array.from({ length: count }, (_, at) => from + at);

/** Few groups make large regions, and many make one for each host. */
function randomGroups(random) {
  const hosts = range(2 + Math.floor(random() * 62));
  return range(1 + Math.floor(random() ** 2 * 100)).map(() => {
    const density = 0.05 + random() * 0.5;
    return { members: hosts.filter(() => random() < density), c: Math.floor(random() * 9) };
  });
}

function binsOf(groups, tuning, random) {
  const byGroup = groups.map(() => []);
  for (const plan of planBins(groups)) {
    const bin = new Bin(plan.quotas, tuning, random);
    for (const group of plan.groups) byGroup[group].push(bin);
  }
  return byGroup;
}

describe("Ricochet's Algorithm 1", () => {
  test('pays a region from the bin of all its groups, and then from those of ever fewer', () => {
    const [abc, a, b, c] = [range(4), range(6, 10), range(6, 20), range(6, 30)];
    const groups = [
      { members: [...abc, ...a], c: 5 },
      { members: [...abc, ...b], c: 4 },
      { members: [...abc, ...c], c: 3 },
    ];
    const nameOf = (indexes) => indexes.toSorted().reduce((name, index) => name + 'abc'[index], '');
    const paid = planBins(groups).flatMap(({ groups, quotas }) =>
      quotas.filter(({ region }) => region.includes(0)).map(({ count }) => [nameOf(groups), +count.toFixed(9)]),
    );
    expect(Object.fromEntries(paid)).toEqual({ abc: 1.2, ab: 0.4, a: 0.4 });
  });

  test.each(seeds(30))(
    'owes each member of a group the same share of c, and nobody else anything (seed %i)',
    (seed) => {
      const groups = randomGroups(seededRandom(seed, 'groups'));
      const plans = planBins(groups);
      for (const [index, { members, c }] of groups.entries()) {
        const owed = new Map();
        for (const { region, count } of plans.filter((plan) => plan.groups.includes(index)).flatMap((p) => p.quotas)) {
          for (const host of region) owed.set(host, (owed.get(host) ?? 0) + count / region.length);
        }
        expect([...owed.keys()].sort()).toEqual(c > 0 ? members.toSorted() : []);
        for (const share of owed.values()) expect(share).toBeCloseTo(Math.min(1, c / members.length), 9);
      }
    },
  );

  test.each(seeds(6))('puts a packet into c repairs, evenly spread, for at most c XORs (seed %i)', (seed) => {
    const random = seededRandom(seed, 'traffic');
    const groups = randomGroups(random).slice(0, 24);
    const bins = binsOf(groups, { r: 8, stagger: 1 + (seed % 3) }, random);
    const PACKETS = 20_000;
    const tallies = groups.map(() => ({ byHost: new Map(), repairs: 0, xors: 0 }));
    const count = ({ parts, targets }) => {
      for (const [at, group] of parts.entries()) {
        const tally = tallies[group];
        tally.repairs += targets.length;
        tally.xors += at > 0 ? 1 : 0;
        for (const host of targets) tally.byHost.set(host, (tally.byHost.get(host) ?? 0) + 1);
      }
    };
    const sent = groups.map(() => 0);
    for (let at = 0; at < PACKETS * groups.length; at++) {
      const group = Math.floor(random() * groups.length);
      sent[group]++;
      for (const bin of bins[group]) {
        const draft = bin.add(group);
        if (draft) count(draft);
      }
    }
    for (const [index, { members, c }] of groups.entries()) {
      const { byHost, repairs, xors } = tallies[index];
      const promised = Math.min(c, members.length);
      expect(Math.abs(repairs / sent[index] - promised)).toBeLessThanOrEqual(0.05 * promised);
      expect(xors / sent[index]).toBeLessThanOrEqual(c);
      for (const host of members) {
        expect(Math.abs((byHost.get(host) ?? 0) / sent[index] - promised / members.length)).toBeLessThan(0.06);
      }
    }
  });
});

test('a stagger of i puts packets that are i apart into one repair', () => {
  const bin = new Bin([{ region: ['host'], count: 1 }], { r: 3, stagger: 2 }, () => 0.5);
  const repairs = range(8).flatMap((packet) => bin.add(packet) ?? []);
  expect(repairs.map(({ parts }) => parts)).toEqual([
    [0, 2, 4],
    [1, 3, 5],
  ]);
  expect(bin.empty().flatMap(({ parts }) => parts)).toEqual(expect.arrayContaining([6, 7]));
});
