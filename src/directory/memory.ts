import { hash } from 'node:crypto';
import * as v from 'valibot';
import { Allowance } from '../base/allowance.js';
import { isWithin, parentOf } from '../base/path.js';
import { throttledLog } from '../base/throttled-log.js';
import type { Cancel, Log } from '../base/world.js';
import type { Peer } from '../transport/links.js';
import * as shapes from '../wire/shapes.js';
import { StoredFile } from '../wire/stored-file.js';
import type { Context } from './context.js';
import {
  compareVersions,
  type DirectoryRecord,
  isRetainedEntry,
  LEASE_MS,
  type QueryRecord,
  RETENTION_MS,
  type Row,
  type Verdict,
} from './records.js';
import { RetainedMemory } from './retained-memory.js';
import { distinct, gistOf, knownPeersOf } from './row.js';
import { openStored, packStored, STORED_RECORDS, type StoredRecords } from './stored-records.js';
import { type Entry, recordsOf, stateOf } from './table.js';
import { vacatedRows } from './vacated.js';

const MAX_PEERS = 32;
const SAVE_DELAY_MS = 500;
/** A save stops the event loop, so a large directory waits longer after one. */
const SAVED_BYTES_PER_MS = 200;
/** A large fleet never stops changing, and must not wear the disk out. */
const WRITTEN_BYTES = { burst: 256 * 1024, unitsPerMs: 2 };
/** Rows that have only been renewed or sampled again are saved too, so that a restart does not find them too old. */
const ROUTINE_SAVE_MS = LEASE_MS;

const DIRECTORY = v.object({
  savedAtWallMs: shapes.finite,
  peers: shapes.list(v.object({ path: shapes.path, address: shapes.address }), MAX_PEERS),
  records: STORED_RECORDS,
});

/** What an agent keeps in its folder of the directory: the queries, the rows, and some peers to start again from. */
export class Memory {
  /** Nearest first. They outlast the rows that named them. */
  peers: readonly Peer[];
  readonly retained: RetainedMemory;
  readonly #context: Context;
  readonly #log: Log;
  readonly #queriesFile: StoredFile<StoredRecords>;
  readonly #directoryFile: StoredFile<v.InferOutput<typeof DIRECTORY>>;
  readonly #writing: Allowance;
  /** By depth. Most changes are to one table. */
  readonly #gists: { readonly revision: number; readonly gist: string }[] = [];
  #earlierRows: readonly DirectoryRecord[] | undefined;
  #savedQueries: number;
  #savedGist = '';
  #savedBytes = 0;
  #savedAtMs = Number.NEGATIVE_INFINITY;
  #cancelSave: Cancel | undefined;

  constructor(context: Context) {
    const { world, tables } = context;
    this.#context = context;
    this.#log = throttledLog(world.clock, world.log);
    this.#writing = new Allowance(world.clock, WRITTEN_BYTES);
    this.#queriesFile = new StoredFile(world.storage, 'queries', STORED_RECORDS);
    this.#directoryFile = new StoredFile(world.storage, 'directory', DIRECTORY);

    tables.put(openStored(context, this.#queriesFile.readOrSetAside(world.log) ?? [], 0));
    this.#savedQueries = tables.root.queryRevision;
    const stored = this.#directoryFile.readOrSetAside(world.log);
    this.peers = stored?.peers ?? [];
    this.#earlierRows = openStored(context, stored?.records ?? [], world.clock.wallMs() - (stored?.savedAtWallMs ?? 0));
    this.retained = new RetainedMemory(context);
    tables.onChange(() => this.#changed());
  }

  /** Puts back the children of which the fleet has said nothing, so that those that do not return count as failed. */
  restoreRows(): void {
    const { tables, self, world } = this.#context;
    // Word that a child has left may be from the disk of a host that was down when it came back.
    const isUnheardOf = (record: Row | Verdict): boolean => {
      const signer = record.kind === 'verdict' ? record.rowSigner : record.signer.path;
      const isOutdated = ({ row, state }: Entry): boolean =>
        state === 'gone' && row.signer.path === signer && compareVersions(row.version, record.version) < 0;
      return tables.of(parentOf(record.path))?.entriesFor(record.path).every(isOutdated) ?? false;
    };
    const earlier = this.#earlierRows ?? [];
    const vacated = vacatedRows(earlier, tables);
    tables.put(
      earlier.filter(
        (record) =>
          record.kind !== 'query' &&
          record.kind !== 'revocation' &&
          !isRetainedEntry(record) &&
          record.path !== self.path &&
          (tables.depthOf(record.path) < 0 || wasLost(record, earlier)) &&
          isUnheardOf(record) &&
          !vacated.has(record) &&
          world.clock.now() - record.signedAtMs < RETENTION_MS,
      ),
    );
    this.#earlierRows = undefined;
  }

  /** Throws a StorageError, before anyone has been told of the query. */
  keepQuery(query: QueryRecord): void {
    this.#queriesFile.write(packStored(this.#context, [...this.#context.tables.root.queries, query]));
  }

  save(): void {
    if (this.#earlierRows) return;
    const { tables, world } = this.#context;
    const entries = tables.all.toReversed().flatMap((table) => table.entries);
    const forgotten = entries.filter(({ verdict }) => verdict?.finding === 'forgotten').map(({ row }) => row.path);
    this.peers = distinct([...this.#livePeers(), ...this.peers])
      .filter(({ path }) => !forgotten.some((gone) => isWithin(path, gone)))
      .slice(0, MAX_PEERS);
    const records = packStored(this.#context, entries.flatMap(recordsOf));
    this.#savedAtMs = world.clock.now();
    this.#savedBytes = records.reduce((sum, { body }) => sum + body.length, 0);
    this.#writing.spend(this.#savedBytes);
    if (
      this.#directoryFile.writeOrWarn({ savedAtWallMs: world.clock.wallMs(), peers: this.peers, records }, this.#log)
    ) {
      this.#savedGist = this.#gist();
    }
  }

  #changed(): void {
    const { tables, world } = this.#context;
    // On disk before the wave that brought it is acknowledged.
    if (this.#savedQueries !== tables.root.queryRevision) {
      const isSaved = this.#queriesFile.writeOrWarn(packStored(this.#context, tables.root.queries), this.#log);
      if (isSaved) this.#savedQueries = tables.root.queryRevision;
    }
    const delayMs = Math.max(SAVE_DELAY_MS, this.#savedBytes / SAVED_BYTES_PER_MS, this.#writing.waitMs);
    this.#cancelSave ??= world.clock.after(delayMs, () => {
      this.#cancelSave = undefined;
      const isDue = world.clock.now() - this.#savedAtMs > ROUTINE_SAVE_MS;
      if (isDue || this.#gist() !== this.#savedGist) this.save();
    });
  }

  #gist(): string {
    for (const [depth, { revision, entries }] of this.#context.tables.all.entries()) {
      if (this.#gists[depth]?.revision === revision) continue;
      const gist = hash('sha256', entries.map(({ row, state }) => `${gistOf(row)} ${state}`).join());
      this.#gists[depth] = { revision, gist };
    }
    return this.#gists.map(({ gist }) => gist).join();
  }

  /** A share from each level, so that the loss of one zone does not take them all. */
  #livePeers(): Peer[] {
    const { tables } = this.#context;
    const share = Math.ceil(MAX_PEERS / 2 / tables.all.length);
    return tables.all
      .map((table, depth) => table.liveRows.filter(({ path }) => path !== tables.ownChild(depth)))
      .reverse()
      .flatMap((rows) => rows.flatMap(knownPeersOf).slice(0, share));
  }
}

/** Of a zone on its own path an agent takes back only the rows that had failed: they know of hosts that its tables do not. */
function wasLost(record: Row | Verdict, stored: readonly DirectoryRecord[]): boolean {
  if (record.kind === 'verdict' || stateOf(record, undefined) === 'failed') return true;
  // Without its keeper a kept row would pass for a live one, and be dropped once its lease has run out.
  if (record.kind === 'zone' && record.keeps.length > 0) return true;
  return stored.some((other) =>
    other.kind === 'verdict'
      ? other.path === record.path &&
        other.rowSigner === record.signer.path &&
        compareVersions(other.version, record.version) === 0
      : other.kind === 'zone' && other.keeps.includes(record.id),
  );
}
