// What a zone's table shows of the hosts behind another signer's row for that zone.
import { childToward, isCanonicalPath, isWithin } from '../base/path.js';
import type { Row, Version } from './records.js';
import { mayInclude, summaryOf } from './row.js';
import type { Entry, Table } from './table.js';

export function knowsFateOfSigner(table: Table, { row, state }: Entry): boolean {
  const signer = row.signer.path;
  // A live row that is newer than the evidence shows that its signer has carried on somewhere.
  const isRecent = (signedAtMs: number): boolean => state === 'failed' || signedAtMs > row.signedAtMs;
  // What is known of an earlier run, as from the disk of a host that was down, says nothing of this one.
  const runsSince = ([issue, incarnation]: Version): number => issue - row.version[0] || incarnation - row.version[1];
  return table.entriesFor(childToward(table.zone, signer)).some((inner) => {
    if (inner.row.signer.path !== signer) {
      const replaces = inner.row.kind === 'zone' ? inner.row.replaces : [];
      const tookOver = replaces.some(([path, version]) => path === signer && runsSince(version) >= 0);
      // After a zone has failed as a whole, the signer may come back as an ordinary member of one of its parts.
      const isRemembered = state === 'failed' && inner.state !== 'gone' && mayInclude(inner.row, signer);
      return isRemembered || (tookOver && isRecent(inner.row.signedAtMs));
    }
    const runs = runsSince(inner.row.version);
    if (runs < 0 && inner.state === 'gone') return false;
    return runs > 0 || (inner.state !== 'alive' && isRecent((inner.verdict ?? inner.row).signedAtMs));
  });
}

/** Whether each host that the row's summary lists is still in the table, or has gone since. That of a larger zone lists none. */
export function knowsFateOfListedHosts(table: Table, row: Row): boolean {
  const listed = summaryOf(row)?.columns.get('path')?.values ?? [];
  const isKnown = (path: string): boolean =>
    table
      .entriesFor(childToward(table.zone, path))
      .some((inner) =>
        inner.state === 'gone' ? (inner.verdict ?? inner.row).signedAtMs > row.signedAtMs : mayInclude(inner.row, path),
      );
  return listed.filter((path) => isHostIn(table.zone, path)).every(isKnown);
}

/** A summary is a member's word, and may list anything. */
function isHostIn(zone: string, path: unknown): path is string {
  return typeof path === 'string' && isCanonicalPath(path) && path !== zone && isWithin(path, zone);
}
