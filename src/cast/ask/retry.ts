import { isWithin } from '../../base/path.js';
import type { Directory } from '../../directory/directory.js';
import { routersOf } from '../../directory/row.js';
import type { Entry } from '../../directory/table.js';
import type { Route } from '../routing.js';

/** Ages leave out the time that links take. */
const AGE_SLACK_MS = 1000;

/**
 * Widens the route of a request that another router may have spread already. A job can change its host, or stop it, so
 * a child that has changed since `bornAtMs` may have run it though it no longer matches. `left` cannot be asked.
 */
export function forRetry(
  { context: { tables, self } }: Directory,
  path: string,
  route: Route,
  bornAtMs: number,
): { route: Route; left: string[] } {
  const planned = new Set([...route.hops.map((hop) => hop.path), ...route.absent]);
  const changed = tables.all
    .flatMap(({ zone, entries }, depth) =>
      isWithin(zone, path) ? entries.filter(({ row }) => row.path !== tables.ownChild(depth)) : [],
    )
    .filter(({ row }) => row.signedAtMs >= bornAtMs - AGE_SLACK_MS && !planned.has(row.path))
    .filter(({ row }) => route.selector.isInScope(row));
  const rowsOf = (wanted: Entry['state']) => changed.filter(({ state }) => state === wanted).map(({ row }) => row);
  const hops = rowsOf('alive').map((row) => {
    const routers = routersOf(row).filter((router) => router.path !== self.path);
    return { row, path: row.path, signedAtMs: row.signedAtMs, routers, elected: 0 };
  });
  return {
    route: {
      ...route,
      hops: [...route.hops, ...hops],
      absent: [...route.absent, ...rowsOf('failed').map((row) => row.path)],
      skipped: route.skipped.filter((zone) => !hops.some((hop) => hop.path === zone)),
    },
    left: rowsOf('gone').map((row) => row.path),
  };
}
