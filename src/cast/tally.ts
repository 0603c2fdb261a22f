import * as v from 'valibot';
import { LIMITS } from '../base/limits.js';
import { isWithin } from '../base/path.js';
import type { Shape } from '../wire/codec.js';
import * as shapes from '../wire/shapes.js';

/** So that four lists fit in a frame, however long the paths. */
const MAX_LIST_BYTES = 900_000;

/** The receipt of one zone or host, on its way back up the tree. */
export interface Tally {
  readonly delivered: number;
  readonly hosts: readonly string[];
  readonly unreachable: readonly string[];
  readonly absent: readonly string[];
  readonly skipped: readonly string[];
  readonly truncated: boolean;
}

const PATHS = shapes.list(shapes.path, LIMITS.receiptEntries);

export const TALLY: Shape<Tally> = v.object({
  delivered: shapes.natural,
  hosts: PATHS,
  unreachable: PATHS,
  absent: PATHS,
  skipped: PATHS,
  truncated: v.boolean(),
});

export const EMPTY_TALLY: Tally = {
  delivered: 0,
  hosts: [],
  unreachable: [],
  absent: [],
  skipped: [],
  truncated: false,
};

/** `repeated`: it was accepted before. `unknown`: it is too old for this host to tell whether it has had it. */
export type Acceptance = 'accepted' | 'repeated' | 'declined' | 'unknown';

/** What one agent adds to the tallies from below it. */
export function ownTally(
  path: string,
  acceptance: Acceptance,
  { absent, skipped }: Pick<Tally, 'absent' | 'skipped'>,
): Tally {
  const hosts = acceptance === 'accepted' || acceptance === 'repeated' ? [path] : [];
  const unreachable = acceptance === 'unknown' ? [path] : [];
  return { delivered: hosts.length, hosts, unreachable, absent, skipped, truncated: false };
}

/** A router answers for its own zone and no other. */
export function staysWithin(tally: Tally, zone: string): boolean {
  const lists = [tally.hosts, tally.unreachable, tally.absent, tally.skipped];
  return lists.every((paths) => paths.every((path) => isWithin(path, zone)));
}

/** A host that two tallies name counts once, and one that has accepted is not also missing. */
export function mergeTallies(tallies: readonly Tally[]): Tally {
  const listed = tallies.flatMap(({ hosts }) => hosts);
  const hosts = new Set(listed);
  let truncated = tallies.some((tally) => tally.truncated);
  const bounded = (paths: Iterable<string>): string[] => {
    let bytes = 0;
    const all = [...paths].sort();
    const kept = all.filter((path, at) => {
      bytes += path.length + 3;
      return at < LIMITS.receiptEntries && bytes <= MAX_LIST_BYTES;
    });
    truncated ||= kept.length < all.length;
    return kept;
  };
  const others = (list: 'unreachable' | 'absent' | 'skipped'): string[] =>
    bounded(new Set(tallies.flatMap((tally) => tally[list]).filter((path) => !hosts.has(path))));
  const lists = {
    hosts: bounded(hosts),
    unreachable: others('unreachable'),
    absent: others('absent'),
    skipped: others('skipped'),
  };
  const delivered = tallies.reduce((sum, tally) => sum + tally.delivered, hosts.size - listed.length);
  return { delivered, ...lists, truncated };
}
