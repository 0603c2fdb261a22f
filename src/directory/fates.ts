// What a zone's table shows of the hosts behind a row for that zone that this run has not signed.
import { childToward, isCanonicalPath, isWithin } from '../base/path.js';
import type { Row, Version } from './records.js';
import { knownPeersOf, mayInclude, pathsListedIn, summaryOf } from './row.js';
import type { Entry, Table } from './table.js';
import type { Tables } from './tables.js';

export function knowsFateOfSigner(table: Table, { row, state }: Entry): boolean {
  const signer = row.signer.path;
  // The last host to leave a zone lists only those that had failed.
  if (pathsListedIn(summaryOf(row))?.includes(signer) === false) return true;
  // A live row that is newer than the evidence shows that its signer has carried on somewhere.
  const isRecent = (signedAtMs: number): boolean => state === 'failed' || signedAtMs > row.signedAtMs;
  // What is known of an earlier run, as from the disk of a host that was down, says nothing of this one.
  const runsSince = ([issue, incarnation]: Version): number => issue - row.version[0] || incarnation - row.version[1];
  return table.entriesFor(childToward(table.zone, signer)).some((inner) => {
    if (inner.row.signer.path !== signer) {
      const replaces = inner.row.kind === 'zone' ? inner.row.replaces : [];
      const tookOver = replaces.some(([path, version]) => path === signer && runsSince(version) >= 0);
      // After a zone has failed as a whole, the signer may come back as an ordinary member of one of its parts.
      const isLater = inner.state !== 'gone' && inner.row.signedAtMs > row.signedAtMs;
      const isRemembered = state === 'failed' && isLater && mayInclude(inner.row, signer);
      return isRemembered || (tookOver && isRecent(inner.row.signedAtMs));
    }
    const runs = runsSince(inner.row.version);
    const isForgottenSince = inner.verdict?.finding === 'forgotten' && inner.verdict.signedAtMs > row.signedAtMs;
    if (runs < 0 && (inner.state === 'gone' || state === 'failed')) return isForgottenSince;
    return runs > 0 || (inner.state !== 'alive' && isRecent((inner.verdict ?? inner.row).signedAtMs));
  });
}

/** Whether each host that the row's summary lists, other than this one, is still in the zone's table or has gone since. */
export function knowsFateOfHosts(tables: Tables, row: Row): boolean {
  const table = tables.at(tables.depthOf(row.path));
  const revoked = revokedSince(tables, row);
  const isInQuestion = (path: unknown): path is string =>
    isHostIn(table.zone, path) && path !== tables.path && !revoked.has(path);
  const listed = pathsListedIn(summaryOf(row));
  if (!listed) {
    // The row of a larger zone lists no hosts. It still names a few, from several children, and counts its children.
    if (row.kind === 'zone' && childrenKnownTo(row, table) + revoked.size < (row.children ?? 0)) return false;
    const named = knownPeersOf(row).map(({ path }) => path);
    return named.filter(isInQuestion).every((path) => table.entriesFor(childToward(table.zone, path)).length > 0);
  }
  const isKnown = (path: string): boolean =>
    table
      .entriesFor(childToward(table.zone, path))
      .some((inner) =>
        inner.state === 'gone' ? showsGoneSince(inner, path, row.signedAtMs) : mayInclude(inner.row, path),
      );
  return listed.filter(isInQuestion).every(isKnown);
}

/** How many of the table's children may be among those that the row has counted. */
function childrenKnownTo(row: Row, table: Table): number {
  const counted = table.entries.filter((inner) => inner.row.kind === 'zone' || mayInclude(row, inner.row.path));
  return new Set(counted.map((inner) => inner.row.path)).size;
}

/** A revoked host leaves no row behind. One that a later row lists may have come back with a new certificate. */
function revokedSince({ root }: Tables, row: Row): Set<string> {
  const later = root.revocations.all.filter(({ signedAtMs }) => signedAtMs > row.signedAtMs);
  return new Set(later.map(({ path }) => path).filter((path) => isHostIn(row.path, path)));
}

/** Whoever has closed a zone may have come back to it with no memory, and speaks only for those that it names. */
function showsGoneSince({ row, verdict }: Entry, path: string, sinceMs: number): boolean {
  const signers = [row.signer.path, ...(row.kind === 'zone' ? row.replaces.map(([signer]) => signer) : [])];
  return (verdict ?? row).signedAtMs > sinceMs && (verdict?.finding === 'forgotten' || signers.includes(path));
}

/** A summary is a member's word, and may list anything. */
function isHostIn(zone: string, path: unknown): path is string {
  return typeof path === 'string' && isCanonicalPath(path) && path !== zone && isWithin(path, zone);
}
