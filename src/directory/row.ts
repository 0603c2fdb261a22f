// Reading a row: its attributes now, whom to dial for it, and what it proves.

import { hash } from 'node:crypto';
import { mainAddressOf, NO_ADDRESS } from '../base/address.js';
import { BloomFilter, filterIn } from '../base/bloom.js';
import type { Attributes, Value } from '../base/value.js';
import { compilePredicate, encodeSummary, type Predicate, type Summary, summarize } from '../sql/index.js';
import type { Peer } from '../transport/links.js';
import { encodeBriefly } from '../wire/codec.js';
import { LEASE_MS, type Row } from './records.js';

/** These change without a barrier, so a row's value proves nothing about the host's. */
const UNPREDICTABLE: ReadonlySet<string> = new Set(['uptime', 'host_uptime', 'load', 'mem_free']);
const OPAQUE: ReadonlySet<string> = new Set([...UNPREDICTABLE, 'topics', 'interest']);
/** `this` is the message, which no row has. */
const BEYOND_THE_ROW: readonly string[] = [...UNPREDICTABLE, 'this'];

const MAX_ELECTED_PER_ROLE = 8;
const MAX_NAMES_TRIED = 32;
/** What each level of the tree can add to the error in an uptime: transit, and a change too small to sign. */
const UPTIME_SLACK_SECONDS = 2;
const CLOCK_RATE_SLACK = 0.001;

export function ageSeconds(row: Row, nowMs: number): number {
  return Math.round(nowMs - row.signedAtMs) / 1000;
}

export function hasExpired(row: Row, nowMs: number): boolean {
  return nowMs - row.signedAtMs > LEASE_MS;
}

/** The row's attributes, with the uptimes moved on to `nowMs`. */
export function attributesAt(row: Row, nowMs: number): Map<string, Value> {
  const attributes = new Map(row.attributes);
  for (const name of row.kind === 'host' && row.hostUptimeRuns ? ['uptime', 'host_uptime'] : ['uptime']) {
    const seconds = attributes.get(name);
    if (typeof seconds === 'number') attributes.set(name, Number((seconds + ageSeconds(row, nowMs)).toFixed(3)));
  }
  return attributes;
}

export function uptimesAt(row: Row, nowMs: number): readonly [number, number] {
  const uptime = row.attributes.get('uptime') as number;
  const [shortest, longest] = row.kind === 'zone' ? row.uptimes : [uptime, uptime];
  return [shortest + ageSeconds(row, nowMs), longest + ageSeconds(row, nowMs)];
}

export const summaryOf: (row: Row) => Summary | undefined = oncePerRow((row) =>
  row.kind === 'zone' ? row.summary : summarize(row.attributes, OPAQUE),
);

/** A hash of all that a row says about whom a message is for. Renewing the row, or sampling again, leaves it as it is. */
export const gistOf: (row: Row) => string = oncePerRow((row) => {
  const facts =
    row.kind === 'zone'
      ? [row.summary && encodeSummary(row.summary), row.attributes.get('topics')]
      : [...row.attributes].map(([name, value]) => [
          name,
          UNPREDICTABLE.has(name) && typeof value === 'number' ? 0 : value,
        ]);
  return hash('sha256', encodeBriefly([row.path, knownPeersOf(row), facts]), 'base64');
});

/** False only when the row proves that none of its hosts matches. */
export function mayMatch(row: Row, predicate: Predicate, nowMs: number): boolean {
  if (row.kind === 'host' && !BEYOND_THE_ROW.some((name) => predicate.names.has(name))) {
    return predicate.mayBe(row.attributes);
  }
  const summary = summaryOf(row);
  if (!summary) return false;
  const levels = row.kind === 'zone' ? row.height + 1 : 1;
  const slack = levels * UPTIME_SLACK_SECONDS + ageSeconds(row, nowMs) * CLOCK_RATE_SLACK;
  const [shortest, longest] = uptimesAt(row, nowMs);
  return predicate.mayMatch(summary, new Map([['uptime', [shortest - slack, longest + slack]]]));
}

/** Undefined if they were too many. */
export function pathsListedIn(summary: Summary | undefined): readonly unknown[] | undefined {
  return summary?.columns.get('path')?.values;
}

/** Whether the host at `path` may be among the row's, live or failed. */
export function mayInclude(row: Row, path: string): boolean {
  // A path has no character that would need quoting.
  return mayMatch(row, compilePredicate(`path = '${path}'`), row.signedAtMs);
}

/** What the row's live hosts subscribe to: nothing, a filter, or anything when the `topics` query gives no answer. */
export const topicsOf: (row: Row) => BloomFilter | 'nothing' | 'anything' = oncePerRow((row) => {
  const bytes = row.attributes.get('topics');
  if (bytes === undefined && row.kind === 'host') return 'nothing';
  return (bytes instanceof Uint8Array && filterIn(bytes)) || 'anything';
});

export const absentTopicsOf: (row: Row) => BloomFilter | undefined = oncePerRow((row) =>
  row.kind === 'zone' && row.absentTopics ? BloomFilter.decode(row.absentTopics) : undefined,
);

/** The hosts that a query's output names, by path or by address, among those that are `known`. */
export function peersNamed(attributes: Attributes, role: string, known: readonly Peer[]): Peer[] {
  const names = [attributes.get(role) ?? []]
    .flat()
    .slice(0, MAX_NAMES_TRIED)
    .filter((name) => typeof name === 'string');
  const found = names.flatMap(
    (name) => known.find((peer) => peer.path === name || mainAddressOf(peer.address) === name) ?? [],
  );
  return distinct(found).slice(0, MAX_ELECTED_PER_ROLE);
}

/** Every host that the row gives an address for. */
export const knownPeersOf: (row: Row) => readonly Peer[] = oncePerRow((row) =>
  row.kind === 'host' ? [row.representative] : distinct([...row.anchors, ...row.elected]),
);

export const contactsOf: (row: Row) => readonly Peer[] = oncePerRow((row) =>
  row.kind === 'host' ? [row.representative] : peersNamed(row.attributes, 'contacts', knownPeersOf(row)),
);

/** Who can take a message for the row, best first: its routers, and after them anyone else that it names. */
export const routersOf: (row: Row) => readonly Peer[] = oncePerRow((row) =>
  distinct([
    ...peersNamed(row.attributes, 'routers', knownPeersOf(row)),
    ...contactsOf(row),
    ...(row.kind === 'zone' ? row.anchors : []),
  ]),
);

/** The hosts that the output `set` elects for a zone, or else its `routers`. */
export function electedRoutersOf(row: Row, set: string | null): Peer[] {
  const named = (output: string): Peer[] => peersNamed(row.attributes, output, knownPeersOf(row));
  const chosen = set === null || row.kind === 'host' ? [] : named(set);
  return chosen.length > 0 ? chosen : named('routers');
}

/** Those that can be dialled, if any can. An outbound-only host is a last resort for every role. */
export function preferablyReachable(peers: readonly Peer[]): readonly Peer[] {
  const reachable = peers.filter(({ address }) => address !== NO_ADDRESS);
  return reachable.length > 0 ? reachable : peers;
}

/** The first of each path. */
export function distinct(peers: readonly Peer[]): Peer[] {
  const seen = new Set<string>();
  return peers.filter(({ path }) => !seen.has(path) && seen.add(path));
}

/** What is worked out from a row's signed bytes can be kept for as long as they are. */
function oncePerRow<T>(compute: (row: Row) => T): (row: Row) => T {
  const results = new WeakMap<Row['body'], T>();
  return (row) => {
    const known = results.get(row.body);
    if (known !== undefined || results.has(row.body)) return known as T;
    const result = compute(row);
    results.set(row.body, result);
    return result;
  };
}
