import { isWithin, ROOT } from '../base/path.js';
import type { Member } from './member.js';

/** An authority's word that certificates no longer count. */
export interface Revocation {
  readonly signer: Member;
  /** A host, or the zone of a delegated authority, which takes all that it has issued with it. */
  readonly path: string;
  /** Certificates for the path up to this order of issue. A later one is good. */
  readonly issue: number;
  /** In place of those, with the root as the path: the id of a fleet's authority that has been replaced. */
  readonly retired: string | null;
}

/** The id of the fleet's authority under which the certificate was issued. */
export function rootOf({ authorities }: Member): string {
  return authorities.find(({ path }) => path === ROOT)?.id ?? '';
}

/** Why its signer may not say it, if so. */
export function objectionToRevocation({ signer, path, retired }: Revocation): string | undefined {
  if (!signer.isAuthority) return `${signer.path} is no authority`;
  if (retired === null) {
    return path !== signer.path && isWithin(path, signer.path) ? undefined : `${path} is not inside ${signer.path}`;
  }
  const mayRetire =
    path === ROOT && signer.path === ROOT && retired !== rootOf(signer) && !signer.laterRoots.includes(retired);
  return mayRetire ? undefined : 'only its successor can retire an authority';
}

/** A delegated authority revokes only what has been issued under it. */
export function revokes({ signer, path, issue, retired }: Revocation, member: Member): boolean {
  if (retired !== null) return rootOf(member) === retired;
  const isUnder = signer.path === ROOT || member.authorities.some(({ id }) => id === signer.authorities[0]?.id);
  return isUnder && [member, ...member.authorities].some((link) => link.path === path && link.issue <= issue);
}
