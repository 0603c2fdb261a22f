import { isWithin, parentOf } from '../base/path.js';
import { compareVersions, type DirectoryRecord, type Row } from './records.js';
import { stateOf } from './table.js';
import type { Tables } from './tables.js';

/**
 * The rows that were stored as alive, and whose hosts have left since with the rest of a zone on this agent's path. The
 * last to leave a zone signs a row with no summary if it knows of no failed host there.
 */
export function vacatedRows(stored: readonly DirectoryRecord[], tables: Tables): Set<DirectoryRecord> {
  const rows = stored.filter((record) => record.kind === 'host' || record.kind === 'zone');
  const accused = new Set(stored.flatMap((record) => (record.kind === 'verdict' ? record.path : [])));
  const last = tables.all.slice(1).flatMap(({ zone }) => lastRowOf(zone, rows, tables) ?? []);
  // Its signer speaks only for the tables that it held.
  const isCovered = ({ path }: Row): boolean =>
    last.some((row) => isWithin(path, row.path) && isWithin(row.signer.path, parentOf(path)));
  return new Set(rows.filter((row) => stateOf(row, undefined) === 'alive' && !accused.has(row.path) && isCovered(row)));
}

/** The row that has closed `zone`, if its signer knew all that is `stored`. */
function lastRowOf(zone: string, stored: readonly Row[], tables: Tables): Row | undefined {
  const table = tables.of(parentOf(zone));
  const [last, ...rivals] = table?.entriesFor(zone).map(({ row }) => row) ?? [];
  if (!table || last?.kind !== 'zone' || last.summary || rivals.length > 0) return undefined;
  // A signer that has restarted since may have lost its folder.
  const isOfSameRun = ({ signer, version: [issue, incarnation] }: Row): boolean =>
    signer.path === last.signer.path && issue === last.version[0] && incarnation === last.version[1];
  // A row that it has not taken over may be of a part of the zone that was cut off.
  const isTakenOver = ({ signer, version }: Row): boolean => {
    const latest = table.latestVersion(zone, signer.path);
    return latest !== undefined && compareVersions(version, latest) <= 0;
  };
  const earlier = stored.filter(({ path }) => path === zone);
  return stored.some(isOfSameRun) && earlier.length > 0 && earlier.every(isTakenOver) ? last : undefined;
}
