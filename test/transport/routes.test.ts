import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../src/sim/random.js';
import { LinkCost } from '../../src/transport/relay/delay.js';
import { backtrack, computeRoutes, lookUp, vectorFor } from '../../src/transport/relay/route-table.js';
import { summarise } from '../../src/transport/relay/summarise.js';
import { grid, seeds } from '../support/fleets.js';

const pathOf = (dotted) => `/${dotted.toLowerCase().replaceAll('.', '/')}`;

describe('Terracast', () => {
  test.each([
    ['A.B.C.Z', 'A.B.C.Z'],
    ['A.B.C.D.E', 'A.B.C.D.E'],
    ['A.B.C.D.E.F', 'A.B.C.D.E.*'],
    ['A.B.C.D.E.F.G', 'A.B.C.D.E.*'],
    ['A.B', 'A.B'],
    ['A.B.B', 'A.B.B'],
    ['A.B.B.B', 'A.B.B.*'],
    ['E.F.G', 'E.*'],
  ])('Table 3: %s is %s to A.B.C.D', (address, summarised) => {
    expect(summarise(pathOf(address), pathOf('A.B.C.D'))).toBe(pathOf(summarised));
  });

  test('§3.3.2: a border agent tells more levels apart, and a name is not taken for its prefix', () => {
    expect([1, 2, 3].map((depth) => summarise('/e/f/g', '/a/b', depth))).toEqual(['/e/*', '/e/f/*', '/e/f/g']);
    expect([summarise('/eu2/x/y', '/eu/x/z'), summarise('/eu/x/y', '/eu2/x/z')]).toEqual(['/eu2/*', '/eu/*']);
  });

  test("Illustration 8: A's table leads back from B over E and F, and none of it is advertised to F", () => {
    const ofF = ['/e /f 1', '/b /e 2', '/c /b 3', '/g /c 4', '/d /g 5'].map((row) => row.split(' '));
    const vector = ofF.map(([to, before, cost]) => ({ to, before, cost: Number(cost) }));
    const table = computeRoutes('/a', [{ path: '/f', cost: 1, vector }]);
    expect(
      [...table.values()].map(({ to, cost, edge, before }) => `${to} ${cost} ${edge.path} ${before}`).sort(),
    ).toEqual(['/b 3 /f /e', '/c 4 /f /b', '/d 6 /f /g', '/e 2 /f /f', '/f 1 /f /a', '/g 5 /f /c']);
    expect(backtrack(table, '/b')).toEqual(['/f', '/e', '/b']);
    expect(backtrack(table, '/d')).toEqual(['/f', '/e', '/b', '/c', '/g', '/d']);
    const to = (path) =>
      vectorFor(table, { path: '/a', depth: 1 }, { path, depth: 1 }, () => false).map((entry) => entry.to);
    expect([to('/f'), to('/c')]).toEqual([[], ['/f', '/e', '/b']]);
  });
});

/** Hosts that run the table's functions, with vectors arriving in order on each link and in any order between links. */
function overlay(paths, depthOf, random, wanted = new Set()) {
  const hosts = new Map(
    paths.map((path) => [path, { path, depth: depthOf(path), edges: new Map(), table: new Map() }]),
  );
  const busy = new Set();
  let highestCost = 0;
  const review = (host) => {
    host.table = computeRoutes(host.path, [...host.edges.values()]);
    for (const { cost } of host.table.values()) highestCost = Math.max(highestCost, cost);
    for (const edge of host.edges.values()) {
      const vector = vectorFor(host.table, host, hosts.get(edge.path), (path) => wanted.has(path));
      if (JSON.stringify(vector) === edge.told) continue;
      edge.told = JSON.stringify(vector);
      const far = hosts.get(edge.path).edges.get(host.path);
      far.arriving.push(vector);
      busy.add(far);
    }
  };
  const set = (a, b, cost) => {
    for (const [here, there] of [
      [a, b],
      [b, a],
    ]) {
      busy.delete(hosts.get(here).edges.get(there));
      if (cost) hosts.get(here).edges.set(there, { at: here, path: there, cost, vector: [], arriving: [] });
      else hosts.get(here).edges.delete(there);
    }
    for (const path of [a, b]) review(hosts.get(path));
  };
  const run = (limit) => {
    for (let step = 0; step < limit && busy.size > 0; step++) {
      const edge = [...busy][Math.floor(random() * busy.size)];
      // As an agent gathers what has come before it looks at its routes.
      edge.vector = edge.arriving.splice(0, 1 + Math.floor(random() * 3)).at(-1);
      if (edge.arriving.length === 0) busy.delete(edge);
      review(hosts.get(edge.at));
    }
    return busy.size === 0;
  };
  /** Undefined at a dead end. */
  const follow = (from, to) => {
    const way = [from];
    while (way.at(-1) !== to) {
      const next = lookUp(hosts.get(way.at(-1)).table, way.at(-1), to)?.edge.path;
      if (!next) return undefined;
      expect(way, `a loop toward ${to}`).not.toContain(next);
      way.push(next);
    }
    return way;
  };
  const want = (path) => {
    wanted.add(path);
    hosts.forEach(review);
  };
  return { hosts, set, run, follow, want, highestCost: () => highestCost };
}

function dijkstra(hosts, from) {
  const [settled, open] = [new Map(), new Map([[from, 0]])];
  while (open.size > 0) {
    const [path, cost] = [...open].reduce((a, b) => (b[1] < a[1] ? b : a));
    open.delete(path);
    settled.set(path, cost);
    for (const edge of hosts.get(path).edges.values()) {
      if (!settled.has(edge.path)) open.set(edge.path, Math.min(cost + edge.cost, open.get(edge.path) ?? Infinity));
    }
  }
  settled.delete(from);
  return settled;
}

/** Links come and go while vectors are under way. `check` is called each time that all has settled. */
function churn(seed, depthOf, check) {
  const random = seededRandom(seed, 'graph');
  const paths = grid(2, 2, 2 + (seed % 3));
  const net = overlay(paths, depthOf, random);
  const any = (items) => items[Math.floor(random() * items.length)];
  const maxCost = seed % 2 ? 2 : 30;
  const links = [];
  for (let round = 0; round < 5; round++) {
    for (let change = 0; change < (round === 0 ? 1.5 * paths.length : 6); change++) {
      const [a, b] = [any(paths), any(paths)];
      if (round > 0 && random() < 0.7 && links.length > 0) net.set(...links.splice(random() * links.length, 1)[0], 0);
      else if (a !== b && links.push([a, b])) net.set(a, b, 1 + Math.floor(random() * maxCost));
      net.run(random() * 20);
    }
    expect(net.run(20_000), 'settles').toBe(true);
    check(net, paths);
  }
  // No route was ever longer than one that passes each host once.
  expect(net.highestCost()).toBeLessThan(paths.length * maxCost);
}

describe('on a random graph whose links fail', () => {
  test.each(seeds(40))("routes without summarisation are Dijkstra's (seed %i)", (seed) => {
    churn(
      seed,
      () => 16,
      ({ hosts, follow }, paths) => {
        for (const { path, table } of hosts.values()) {
          const shortest = dijkstra(hosts, path);
          expect(new Map([...table].map(([to, { cost }]) => [to, cost]))).toEqual(shortest);
          for (const to of paths.filter((other) => other !== path)) {
            const cost = follow(path, to)
              ?.slice(1)
              .reduce((sum, hop, at, way) => sum + hosts.get(way[at - 1] ?? path).edges.get(hop).cost, 0);
            expect(cost).toBe(shortest.get(to));
          }
        }
      },
    );
  });

  test.each(seeds(20))(
    'summarised routes have no loop, and reach a wanted host however its zone is cut up (seed %i)',
    (seed) => {
      let round = 0;
      churn(
        seed,
        (path) => (path.endsWith('h0') ? 1 + (seed % 3) : 1),
        ({ hosts, follow, want, run }, paths) => {
          for (const from of paths) for (const to of paths) follow(from, to);
          const to = paths[(seed + 3 * round++) % paths.length];
          want(to);
          expect(run(20_000)).toBe(true);
          expect(paths.filter((from) => from !== to && follow(from, to))).toEqual(
            [...dijkstra(hosts, to).keys()].sort(),
          );
        },
      );
    },
  );
});

test('a summarised table grows with the zones on its path, and not with the fleet', () => {
  const largestTable = (...widths) => {
    const paths = grid(...widths);
    const net = overlay(paths, () => 1, seededRandom(1, 'order'));
    // A ring in each zone, among the first hosts of its children.
    for (let level = widths.length - 1, stride = 1; level >= 0; stride *= widths[level--]) {
      const span = stride * widths[level];
      for (let at = 0; at < paths.length; at += stride) {
        net.set(paths[at], paths[at - (at % span) + (((at % span) + stride) % span)], 1);
        net.run(Infinity);
      }
    }
    for (const from of paths.filter((_, at) => at % 7 === 0))
      for (const to of paths) expect(net.follow(from, to)).toBeDefined();
    return Math.max(...[...net.hosts.values()].map(({ table }) => table.size));
  };
  // Three siblings on each level, and a few hosts on the way to them.
  expect([largestTable(4, 4), largestTable(4, 4, 4), largestTable(4, 4, 4, 4)]).toEqual([6, 9, 12]);
});

test("a link's cost ignores noise and one slow answer, and follows a lasting change", () => {
  const link = new LinkCost();
  const changes = [40, 44, 38, 300, 41, 43, 90, 95, 92, 20].map((delayMs) => link.note(delayMs) && link.cost);
  expect(changes.filter(Boolean)).toEqual([41, 91, 21]);
});
