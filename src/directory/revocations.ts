import { CertificateError, LimitError, UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { throttledLog } from '../base/throttled-log.js';
import type { Log } from '../base/world.js';
import { revokes } from '../identity/revocation.js';
import { StoredFile } from '../wire/stored-file.js';
import type { Context } from './context.js';
import { type DirectoryRecord, RETENTION_MS, type RevocationRecord } from './records.js';
import { pathsListedIn } from './row.js';
import { openStored, packStored, STORED_RECORDS, type StoredRecords } from './stored-records.js';

/** A zone's row outlasts its revoked signer for this long, so that no message misses the zone before a successor has signed. */
const HANDOVER_MS = 30_000;

/** Keeps the revocations of the root's table on disk, and acts on each that comes: links close, and records go. */
export class Revocations {
  readonly #context: Context;
  readonly #file: StoredFile<StoredRecords>;
  readonly #log: Log;
  readonly #onOwn: (error: Error) => void;
  #revision = 0;
  #savedRevision: number;

  /** Throws if this agent's own certificate is among the revoked. If that comes to be, `onOwn` is told. */
  constructor(context: Context, onOwn: (error: Error) => void) {
    const { world, tables, credentials } = context;
    this.#context = context;
    this.#onOwn = onOwn;
    this.#log = throttledLog(world.clock, world.log);
    this.#file = new StoredFile(world.storage, 'revocations', STORED_RECORDS);
    // The file does not say how long the agent was down, and none may pass for later than a row that it came before.
    tables.put(openStored(context, this.#file.readOrSetAside(world.log) ?? [], RETENTION_MS));
    this.#savedRevision = this.#revision = tables.root.revocations.revision;
    credentials.setRevocations(tables.root.revocations.all);
    tables.isBarred = ({ signer }) => credentials.revocationOf(signer) !== undefined;
    const error = this.#ownError();
    if (error) throw error;
    tables.onChange(() => this.#review());
  }

  /** Puts it on disk and in the root's table, and returns what it has removed. Spreading it is left to the caller. */
  add(record: RevocationRecord): DirectoryRecord[] {
    const { tables, credentials, self, world } = this.#context;
    const { all } = tables.root.revocations;
    const objection = credentials.trust.objectionTo(record.signer, world.clock.wallMs());
    if (objection) throw new CertificateError(`the revocation is not accepted: ${objection}`);
    if (revokes(record, credentials.signer.member)) {
      throw new UsageError(
        `that would revoke this agent, ${self.path}, before it has told the others: give it to another`,
      );
    }
    if (!tables.root.revocations.hasRoomFor(record)) {
      throw new LimitError(
        `a fleet has at most ${2 * LIMITS.revocations} revoked paths, half of them by delegated authorities: replace its authority to start afresh`,
      );
    }
    const doomed = tables.root.records.filter(({ signer }) => revokes(record, signer));
    this.#file.write(packStored(this.#context, [...all, record]));
    tables.put([record]);
    return doomed;
  }

  #review(): void {
    const { tables, credentials, links, world } = this.#context;
    const { revocations } = tables.root;
    if (this.#revision !== revocations.revision) {
      this.#revision = revocations.revision;
      credentials.setRevocations(revocations.all);
      const error = this.#ownError();
      if (error) world.clock.after(0, () => this.#onOwn(error));
      tables.drop((record) => tables.isBarred(record) && !speaksForOthers(record));
      // Only these: a row that a later revocation bars has a handover of its own.
      const handedOver = new Set(tables.all.flatMap(({ records }) => records.filter(tables.isBarred)));
      world.clock.after(HANDOVER_MS, () => tables.drop((record) => handedOver.has(record) && tables.isBarred(record)));
      links.closeDishonoured();
    }
    // On disk before the wave that brought it is acknowledged.
    if (this.#savedRevision === revocations.revision) return;
    if (this.#file.writeOrWarn(packStored(this.#context, revocations.all), this.#log))
      this.#savedRevision = revocations.revision;
  }

  #ownError(): Error | undefined {
    const { credentials } = this.#context;
    const reason = credentials.revocationOf(credentials.signer.member);
    return reason === undefined ? undefined : new CertificateError(`${reason}; issue it a new one`);
  }
}

/** Whether it is the row of a zone that may have a host besides its signer, live or failed. */
function speaksForOthers(record: DirectoryRecord): boolean {
  if (record.kind !== 'zone' || !record.summary) return false;
  const paths = pathsListedIn(record.summary);
  return record.size > 1 || !paths || paths.some((path) => path !== record.signer.path);
}
