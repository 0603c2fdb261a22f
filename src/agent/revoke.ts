import { NotFoundError, PermissionError, SelectCastError } from '../base/errors.js';
import { parentOf } from '../base/path.js';
import { Deadline } from '../base/time.js';
import type { Missed } from '../directory/context.js';
import type { Directory } from '../directory/directory.js';
import { signRecord } from '../directory/record-format.js';
import { type DirectoryRecord, expiresAtMs, type RevocationRecord } from '../directory/records.js';
import { readRevocation } from '../directory/revocation-text.js';
import { revokes } from '../identity/revocation.js';

/** The host in question may be the one that has to be asked. */
const LOOK_UP_SHARE = 0.25;

export async function revoke(
  directory: Directory,
  text: string,
  deadline: Deadline,
): Promise<{ missed: Missed; warnings: string[] }> {
  const { credentials, world } = directory.context;
  const revocation = readRevocation(text, credentials.trust, world.clock.now());
  const doubts = await checkTarget(
    directory,
    revocation,
    new Deadline(world.clock, deadline.remainingMs * LOOK_UP_SHARE),
  );
  const losses = directory.revocations.add(revocation).flatMap((record) => mend(directory, record) ?? []);
  const missed = await directory.settle(directory.barrier.announce(0), deadline);
  return { missed, warnings: [...(doubts.length > 0 ? doubts : explainSilence(revocation, missed)), ...losses] };
}

/** The zone stays among the missed: a host that another authority has issued may be in it, and has not been told. */
function explainSilence({ path, retired }: RevocationRecord, missed: Missed): string[] {
  if (retired !== null || !missed.includes(path)) return [];
  return [
    `${path} is not expected to answer, as a revoked host speaks for it; unless a host there stays a member, it is dropped in 30 s`,
  ];
}

/** A revocation that misses its mark must not pass for done. */
async function checkTarget(
  { browser }: Directory,
  revocation: RevocationRecord,
  deadline: Deadline,
): Promise<string[]> {
  const { path, issue, retired } = revocation;
  if (retired !== null) return [];
  const entries = await browser.find(parentOf(path), deadline).then(
    ({ table }) => table.entriesFor(path),
    (error: unknown) => {
      if (!(error instanceof SelectCastError)) throw error;
      return error instanceof NotFoundError ? [] : undefined;
    },
  );
  if (!entries) return [`could not look up ${path}, as its zone does not answer: check the spelling`];
  if (entries.length === 0) return [`the fleet has no ${path} at present: check the spelling`];
  const spared = entries.find(({ row, state }) => state !== 'gone' && !revokes(revocation, row.signer))?.row;
  if (!spared) return [];
  if (spared.kind === 'zone') {
    return [
      `${path} is a zone, so this revokes only its delegated authorities, if it has any, and what they have issued; ${spared.signer.path} stays a member`,
    ];
  }
  if (spared.signer.issue > issue) return [`${path} has a later certificate, and stays a member`];
  throw new PermissionError(
    `another authority has issued the certificate of ${path}: revoke it with that one, or the fleet's`,
  );
}

/** Says what the fleet has lost with a revoked signer's record. A removal is signed again, or a host that was away would undo it. */
function mend({ context: { credentials, tables, world } }: Directory, record: DirectoryRecord): string | undefined {
  const nowMs = world.clock.now();
  const { signer } = credentials;
  const isAdmin = signer.member.rights.has('admin');
  if (record.kind === 'query') {
    const { isFilter, name, zone, counter, sql } = record;
    const what = `the ${isFilter ? 'filter' : 'aggregation'} "${name}"`;
    if (sql !== null)
      return `${what} of ${record.signer.path} is removed; if it is wanted, install it again for ${zone}: ${sql}`;
    if (!isAdmin) return `${what}, which ${record.signer.path} had removed, may come back with a host that was away`;
    tables.put([signRecord(signer, { kind: 'query', isFilter, name, zone, counter, sql }, nowMs)]);
  } else if (record.kind === 'retained' && expiresAtMs(record) > nowMs) {
    return `the retained send ${record.messageId} of ${record.from} is dropped`;
  } else if (record.kind === 'cancellation' && expiresAtMs(record) > nowMs && record.from !== record.signer.path) {
    const { messageId, from } = record;
    if (!isAdmin)
      return `the retained send ${messageId}, which ${record.signer.path} had cancelled, may come back with a host that was away`;
    const lifeMs = Math.ceil(expiresAtMs(record) - nowMs);
    tables.put([signRecord(signer, { kind: 'cancellation', messageId, from, lifeMs }, nowMs)]);
  }
  return undefined;
}
