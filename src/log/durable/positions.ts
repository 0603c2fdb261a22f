import * as v from 'valibot';
import { LimitError, messageOf, StorageError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { throttledLog } from '../../base/throttled-log.js';
import type { Cancel, Log, World } from '../../base/world.js';
import { EntryLog } from '../../wire/entry-log.js';
import * as shapes from '../../wire/shapes.js';
import { StoredFile } from '../../wire/stored-file.js';
import { MAX_LOGGED_PATTERNS } from '../locator.js';

/** Of all durable subscriptions on one agent together. */
export const MAX_POSITIONS = 200_000;
const MAX_UNSAVED_MOVES = 1000;
const ENTRIES_PER_SNAPSHOT = 50_000;

const SNAPSHOT_FILE = 'durables';
const LOG_FILE = 'durables.log';

const POSITION = [shapes.text(64), shapes.natural] as const;
const SNAPSHOT = shapes.list(
  v.object({
    name: shapes.text(LIMITS.nameLength),
    /** Entries name it by this, so that none applies to a later subscription of the same name. */
    id: shapes.natural,
    patterns: shapes.list(shapes.text(LIMITS.topicBytes), MAX_LOGGED_PATTERNS),
    positions: shapes.list(v.tuple(POSITION), MAX_POSITIONS),
  }),
  LIMITS.durables,
);
const ENTRY = v.tuple([shapes.natural, ...POSITION]);
type Move = v.InferOutput<typeof ENTRY>;

export interface Durable {
  readonly name: string;
  readonly id: number;
  readonly patterns: readonly string[];
  /** By stream: the first message that has not been handled. */
  readonly positions: Map<string, number>;
}

/** Where this agent's durable subscriptions stand, in its folder. */
export class Positions {
  readonly all = new Map<string, Durable>();
  readonly #world: World;
  readonly #log: Log;
  readonly #snapshot: StoredFile<v.InferOutput<typeof SNAPSHOT>>;
  readonly #entryLog: EntryLog<Move>;
  readonly #unsaved = new Map<Durable, Set<string>>();
  #moves = 0;
  #entries = 0;
  #cancelSave: Cancel | undefined;

  /** Throws a StorageError for a damaged snapshot: the fleet cannot supply it again. */
  constructor(world: World) {
    this.#world = world;
    this.#log = throttledLog(world.clock, world.log);
    this.#snapshot = new StoredFile(world.storage, SNAPSHOT_FILE, SNAPSHOT);
    for (const stored of this.#snapshot.read() ?? [])
      this.all.set(stored.name, { ...stored, positions: new Map(stored.positions) });
    this.#entryLog = new EntryLog(world.storage, LOG_FILE, ENTRY);
    if (!this.#replay()) return;
    this.#makeRoom(0);
    this.#orWarn(() => this.#compact());
  }

  get count(): number {
    return [...this.all.values()].reduce((sum, { positions }) => sum + positions.size, 0);
  }

  /** If this throws, there is no such subscription. */
  create(name: string, patterns: readonly string[], positions: Map<string, number>): Durable {
    if (this.all.size >= LIMITS.durables)
      throw new LimitError(`an agent has at most ${LIMITS.durables} durable subscriptions: remove one first`);
    if (positions.size > MAX_POSITIONS)
      throw new LimitError(`a durable subscription follows at most ${MAX_POSITIONS} streams: give it fewer topics`);
    this.#makeRoom(positions.size);
    const durable = { name, id: Math.floor(this.#world.random() * 2 ** 48), patterns, positions };
    this.#compact([...this.all.values(), durable]);
    this.all.set(name, durable);
    return durable;
  }

  remove(name: string): void {
    this.#compact([...this.all.values()].filter((durable) => durable.name !== name));
    this.all.delete(name);
  }

  /** These streams are still in the log, so the places in them are the last to be forgotten. */
  refresh({ positions }: Durable, streams: Iterable<string>): void {
    for (const stream of streams) {
      const next = positions.get(stream);
      if (next !== undefined && positions.delete(stream)) positions.set(stream, next);
    }
  }

  /** Written at the end of this turn of the event loop, or sooner after many. */
  advance(durable: Durable, stream: string, next: number): void {
    const streams = this.#unsaved.get(durable);
    // One that is known moves to the back, once for each save.
    if (!durable.positions.has(stream)) this.#makeRoom(1);
    else if (!streams?.has(stream)) durable.positions.delete(stream);
    durable.positions.set(stream, next);
    if (streams) streams.add(stream);
    else this.#unsaved.set(durable, new Set([stream]));
    if (++this.#moves >= MAX_UNSAVED_MOVES) this.save();
    else this.#cancelSave ??= this.#world.clock.after(0, () => this.save());
  }

  save(): void {
    this.#cancelSave?.();
    [this.#cancelSave, this.#moves] = [undefined, 0];
    const entries = [...this.#unsaved].flatMap(([{ id, positions }, streams]) =>
      [...streams].map((stream): Move => [id, stream, positions.get(stream) ?? 0]),
    );
    if (entries.length === 0) return;
    this.#orWarn(() => {
      this.#entryLog.append(entries);
      this.#unsaved.clear();
      this.#entries += entries.length;
      if (this.#entries >= ENTRIES_PER_SNAPSHOT) this.#compact();
    });
  }

  /** Forgets the streams that the busiest subscription heard of longest ago, which are as a rule long gone from the log. */
  #makeRoom(wanted: number): void {
    for (let excess = this.count + wanted - MAX_POSITIONS; excess > 0; ) {
      const { positions } = [...this.all.values()].reduce((a, b) => (b.positions.size > a.positions.size ? b : a));
      const doomed = Math.min(excess, Math.ceil(positions.size / 2));
      const streams = positions.keys();
      for (let left = doomed; left > 0; left--) positions.delete(streams.next().value as string);
      excess -= doomed;
    }
  }

  #replay(): boolean {
    const byId = new Map([...this.all.values()].map(({ id, positions }) => [id, positions]));
    return this.#entryLog.replay(([id, stream, next]) => {
      const positions = byId.get(id);
      positions?.set(stream, Math.max(next, positions.get(stream) ?? 0));
    });
  }

  #compact(durables: readonly Durable[] = [...this.all.values()]): void {
    this.#snapshot.write(durables.map((durable) => ({ ...durable, positions: [...durable.positions] })));
    this.#entries = 0;
    this.#orWarn(() => this.#entryLog.clear());
  }

  #orWarn(write: () => void): void {
    try {
      write();
    } catch (error) {
      if (!(error instanceof StorageError)) throw error;
      this.#log('warn', `${messageOf(error)}; durable subscriptions will repeat messages if the agent restarts now`);
    }
  }
}
