import * as v from 'valibot';
import { LIMITS } from '../base/limits.js';
import { isWithin, parentOf } from '../base/path.js';
import { throttledLog } from '../base/throttled-log.js';
import type { Cancel, Log } from '../base/world.js';
import type { Peer } from '../transport/links.js';
import { CHAIN } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import { StoredFile } from '../wire/stored-file.js';
import type { Context } from './context.js';
import { objectionTo, parseRecord } from './record-format.js';
import { ageMsOf, type DirectoryRecord, LEASE_MS, type QueryRecord, RETENTION_MS } from './records.js';
import { distinct, gistOf, knownPeersOf } from './row.js';
import { MAX_TABLE_RECORDS, recordsOf } from './table.js';

const MAX_PEERS = 32;
const SAVE_DELAY_MS = 500;
/** A save stops the event loop, so a large directory waits longer after one. */
const SAVED_BYTES_PER_MS = 200;
/** Rows that have only been renewed or sampled again are saved too, so that a restart does not find them too old. */
const ROUTINE_SAVE_MS = LEASE_MS;

const RECORDS = shapes.list(
  v.object({ chain: CHAIN, body: shapes.bytes, signature: shapes.signature, ageMs: shapes.natural }),
  MAX_TABLE_RECORDS * LIMITS.pathLevels,
);

const DIRECTORY = v.object({
  savedAtWallMs: shapes.finite,
  peers: shapes.list(v.object({ path: shapes.path, address: shapes.address }), MAX_PEERS),
  records: RECORDS,
});

type StoredRecords = v.InferOutput<typeof RECORDS>;

/** What an agent keeps in its folder of the directory: the queries, the rows, and some peers to start again from. */
export class Memory {
  /** Nearest first. They outlast the rows that named them. */
  peers: readonly Peer[];
  readonly #context: Context;
  readonly #log: Log;
  readonly #queriesFile: StoredFile<StoredRecords>;
  readonly #directoryFile: StoredFile<v.InferOutput<typeof DIRECTORY>>;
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
    this.#queriesFile = new StoredFile(world.storage, 'queries', RECORDS);
    this.#directoryFile = new StoredFile(world.storage, 'directory', DIRECTORY);

    tables.put(this.#open(this.#queriesFile.readOrSetAside(world.log) ?? [], 0));
    this.#savedQueries = tables.root.queryRevision;
    const stored = this.#directoryFile.readOrSetAside(world.log);
    this.peers = stored?.peers ?? [];
    this.#earlierRows = this.#open(stored?.records ?? [], world.clock.wallMs() - (stored?.savedAtWallMs ?? 0));
    tables.onChange(() => this.#changed());
  }

  /** Puts back the children of which the fleet has said nothing, so that those that do not return count as failed. */
  restoreRows(): void {
    const { tables, self, world } = this.#context;
    const isUnheardOf = (path: string): boolean => tables.of(parentOf(path))?.entriesFor(path).length === 0;
    tables.put(
      (this.#earlierRows ?? []).filter(
        (record) =>
          record.kind !== 'query' &&
          record.path !== self.path &&
          tables.depthOf(record.path) < 0 &&
          isUnheardOf(record.path) &&
          world.clock.now() - record.signedAtMs < RETENTION_MS,
      ),
    );
    this.#earlierRows = undefined;
  }

  /** Throws a StorageError, before anyone has been told of the query. */
  keepQuery(query: QueryRecord): void {
    this.#queriesFile.write(this.#pack([...this.#context.tables.root.queries, query]));
  }

  save(): void {
    if (this.#earlierRows) return;
    const { tables, world } = this.#context;
    const entries = tables.all.toReversed().flatMap((table) => table.entries);
    const forgotten = entries.filter(({ verdict }) => verdict?.finding === 'forgotten').map(({ row }) => row.path);
    this.peers = distinct([...this.#livePeers(), ...this.peers])
      .filter(({ path }) => !forgotten.some((gone) => isWithin(path, gone)))
      .slice(0, MAX_PEERS);
    const records = this.#pack(entries.flatMap(recordsOf));
    this.#savedAtMs = world.clock.now();
    this.#savedBytes = records.reduce((sum, { body }) => sum + body.length, 0);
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
      const isSaved = this.#queriesFile.writeOrWarn(this.#pack(tables.root.queries), this.#log);
      if (isSaved) this.#savedQueries = tables.root.queryRevision;
    }
    this.#cancelSave ??= world.clock.after(Math.max(SAVE_DELAY_MS, this.#savedBytes / SAVED_BYTES_PER_MS), () => {
      this.#cancelSave = undefined;
      const isDue = world.clock.now() - this.#savedAtMs > ROUTINE_SAVE_MS;
      if (isDue || this.#gist() !== this.#savedGist) this.save();
    });
  }

  #gist(): string {
    return this.#context.tables.all
      .flatMap((table) => table.entries.map(({ row, state }) => `${gistOf(row)} ${state}`))
      .join();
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

  #pack(records: readonly DirectoryRecord[]): StoredRecords {
    const nowMs = this.#context.world.clock.now();
    return records.map((record) => ({
      chain: record.signer.chain,
      body: record.body,
      signature: record.signature,
      ageMs: ageMsOf(record, nowMs),
    }));
  }

  #open(stored: StoredRecords, elapsedMs: number): DirectoryRecord[] {
    const { credentials, world } = this.#context;
    return stored.flatMap(({ chain, body, signature, ageMs }) => {
      try {
        const signer = credentials.trust.admit(chain);
        const record = parseRecord(signer, body, signature, world.clock.now() - ageMs - Math.max(0, elapsedMs));
        if (signer.verify('record', body, signature) && !objectionTo(record)) return [record];
      } catch {
        // Reported below, like a bad signature.
      }
      this.#log('warn', "left out a damaged record in the agent's folder");
      return [];
    });
  }
}
