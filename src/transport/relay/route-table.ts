// Extended Bellman-Ford (Terracast §3.2.4). Pure functions: `routing.ts` feeds them.
import { sharedLevels, summarise } from './summarise.js';

export const HOP_LIMIT = 32;

/** One entry of a distance vector. `before` is the pre-final node: the last host on the way to `to`. */
export interface Distance {
  readonly to: string;
  readonly before: string;
  readonly cost: number;
}

/** A direct link, and what the agent at its other end has advertised. */
export interface Edge {
  readonly path: string;
  readonly cost: number;
  readonly vector: readonly Distance[];
}

export interface Route<E> extends Distance {
  readonly edge: E;
  readonly hops: number;
}

/** By destination, nearest first. */
export type RouteTable<E> = ReadonlyMap<string, Route<E>>;

/** An agent as one of two that exchange vectors. */
export interface Outlook {
  readonly path: string;
  readonly depth: number;
}

/**
 * A neighbour's entry counts only if that neighbour is also the way to its pre-final node. So the table is a tree, no
 * route passes a host twice, and nothing is left to count to infinity. All agents break ties alike, by name, which is
 * what guarantees that some neighbour's entry does count.
 */
export function computeRoutes<E extends Edge>(self: string, edges: readonly E[]): RouteTable<E> {
  const direct = new Map(edges.map(({ path, cost }) => [path, cost]));
  const offers: (Distance & { edge: E })[] = [];
  for (const edge of edges) {
    offers.push({ to: edge.path, before: self, cost: edge.cost, edge });
    for (const { to, before, cost } of edge.vector) {
      // Most lose to a direct link, and need not be sorted.
      if (cost + edge.cost <= (direct.get(to) ?? Infinity)) offers.push({ to, before, cost: cost + edge.cost, edge });
    }
  }
  offers.sort((a, b) => a.cost - b.cost || compare(a.before, b.before) || compare(a.to, b.to));
  const table = new Map<string, Route<E>>();
  for (const offer of offers) {
    if (offer.to === self || table.has(offer.to)) continue;
    const previous = table.get(offer.before);
    const hops = (previous?.hops ?? 0) + 1;
    const isFirstHop = offer.before === self && offer.to === offer.edge.path;
    if (isFirstHop || (previous?.edge === offer.edge && hops <= HOP_LIMIT)) table.set(offer.to, { hops, ...offer });
  }
  return table;
}

/** The hosts on the way to `to`, ending with it, found from the pre-final nodes alone. */
export function backtrack(table: ReadonlyMap<string, Pick<Distance, 'before'>>, to: string): string[] {
  const way: string[] = [];
  for (let at = to, entry = table.get(at); entry; at = entry.before, entry = table.get(at)) way.unshift(at);
  return way;
}

/**
 * What `self` advertises to a neighbour. A wildcard stands in the vector as the nearest host that it matches, with the
 * hosts on the way there, so that every entry can still be traced back. What goes by way of the neighbour is left out.
 */
export function vectorFor(
  table: RouteTable<unknown>,
  self: Outlook,
  neighbour: Outlook,
  isWanted: (path: string) => boolean,
): Distance[] {
  const wildcardOf = (path: string): string => {
    const [ours, theirs] = [summarise(path, self.path, self.depth), summarise(path, neighbour.path, neighbour.depth)];
    return ours.endsWith('*') && !(theirs.endsWith('*') && theirs.length < ours.length) ? ours : theirs;
  };
  // The neighbour has these at no cost, or at none beyond the link.
  const served = new Set([wildcardOf(self.path), wildcardOf(neighbour.path)]);
  const kept = new Set<string>();
  for (const to of table.keys()) {
    const wildcard = wildcardOf(to);
    if (served.has(wildcard) && !isWanted(to)) continue;
    served.add(wildcard);
    const way = backtrack(table, to);
    if (!way.includes(neighbour.path)) for (const host of way) kept.add(host);
  }
  return [...table.values()].filter(({ to }) => kept.has(to)).map(({ to, before, cost }) => ({ to, before, cost }));
}

/**
 * The route to `to`, or else to the nearest host of the narrowest zone around it that this agent is not in. Each hop
 * then knows a narrower zone, or a nearer host, than the one before.
 */
export function lookUp<E>(table: RouteTable<E>, self: string, to: string): Route<E> | undefined {
  let best = table.get(to);
  if (best) return best;
  let bestLevels = sharedLevels(self, to);
  for (const route of table.values()) {
    const levels = sharedLevels(route.to, to);
    if (levels > bestLevels) [best, bestLevels] = [route, levels];
  }
  return best;
}

function compare(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}
