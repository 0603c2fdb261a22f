// The forwarding rule of SelectCast's Figure 3: from this agent's tables, which children get a message.
import type { Directory } from '../directory/directory.js';
import type { Row } from '../directory/records.js';
import { distinct, electedRoutersOf, routersOf } from '../directory/row.js';
import { sharedEffort } from '../sql/effort.js';
import type { Hop } from '../transport/stream/topology.js';
import type { Selector } from './selector.js';

export interface PlannedHop extends Hop {
  /** What the hop was chosen by. */
  readonly row: Row;
  /** How many of `routers` a query has elected. The others are only there to fall back on. */
  readonly elected: number;
}

/** What one agent does with a message, for one zone. */
export interface Plan {
  readonly selector: Selector;
  readonly hops: readonly PlannedHop[];
  readonly absent: readonly string[];
  readonly skipped: readonly string[];
  /** False when `zoneWhere` keeps the message out of one of this host's own zones. */
  readonly reachesSelf: boolean;
}

export interface Draft extends Plan {
  /** Those of the hops and absentees that want a message only if their `interest` does. */
  readonly choosy: readonly Row[];
}

export interface PlanRequest {
  readonly depth: number;
  readonly selector: Selector;
  readonly routerSet: string | null;
  /** For a message that wants a receipt. */
  readonly countAbsent: boolean;
}

/** The agent serves its own child itself, and so fans out at every level from `depth` down (§2.4). */
export function drawPlan(directory: Directory, { depth, selector, routerSet, countAbsent }: PlanRequest): Draft {
  const { context, election } = directory;
  const { tables, self, world } = context;
  const nowMs = world.clock.now();
  const live: Row[] = [];
  const failed: Row[] = [];
  let closedZone: string | undefined;
  for (let at = depth; at <= tables.leafDepth; at++) {
    if (at > depth) {
      const ownRows = election.rowsFor(at).filter(({ state }) => state !== 'gone');
      if (ownRows.length > 0 && !ownRows.some(({ row }) => selector.letsInto(row, nowMs))) {
        closedZone = tables.at(at).zone;
        break;
      }
      live.push(...election.strangerRows(at));
      failed.push(...election.lostRows(at));
    }
    const ownChild = tables.ownChild(at);
    for (const { row, state } of tables.at(at).entries) {
      if (row.path !== ownChild && state !== 'gone') (state === 'alive' ? live : failed).push(row);
    }
  }

  // A costly predicate is left to the hosts, each of which pays for it once. The router would pay for every row.
  const isSpent = sharedEffort();
  const mayWant = (row: Row): boolean =>
    isSpent() ? selector.isOpenTo(row, nowMs) : selector.mayWant(row, nowMs, countAbsent);
  const wouldHaveWanted = (row: Row): boolean =>
    isSpent() ? selector.isOpenTo(row, nowMs) : selector.wouldHaveWanted(row, nowMs);
  // A zone's failed row can have a live rival that knows nothing of its hosts. Were the zone skipped, they would come
  // back to be told that they had missed nothing.
  const hasLiveRival = ({ kind, path }: Row): boolean => kind === 'zone' && live.some((row) => row.path === path);
  const halfLost = new Set(
    failed
      .filter(hasLiveRival)
      .filter(wouldHaveWanted)
      .map(({ path }) => path),
  );
  const wanted = live.filter((row) => halfLost.has(row.path) || mayWant(row));
  const absent = countAbsent ? failed.filter(wouldHaveWanted) : [];
  const entered = new Set(wanted.map(({ path }) => path));
  const skipped = live.filter(({ kind, path }) => kind === 'zone' && !entered.has(path)).map(({ path }) => path);
  const isOther = ({ path }: { readonly path: string }): boolean => path !== self.path;
  return {
    selector,
    hops: wanted.map((row) => {
      const elected = electedRoutersOf(row, routerSet).filter(isOther);
      const routers = distinct([...elected, ...routersOf(row).filter(isOther)]);
      return { row, path: row.path, signedAtMs: row.signedAtMs, routers, elected: elected.length };
    }),
    absent: absent.map(({ path }) => path),
    skipped: closedZone === undefined ? skipped : [...skipped, closedZone],
    reachesSelf: closedZone === undefined,
    choosy: [...wanted, ...absent].filter((row) => !halfLost.has(row.path) && selector.isChoosy(row, nowMs)),
  };
}
