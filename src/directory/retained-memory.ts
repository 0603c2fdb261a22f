import * as v from 'valibot';
import { Alarm } from '../base/alarm.js';
import { throttledLog } from '../base/throttled-log.js';
import type { Log } from '../base/world.js';
import * as shapes from '../wire/shapes.js';
import { StoredFile } from '../wire/stored-file.js';
import type { Context } from './context.js';
import { type DirectoryRecord, isObsolete, type RetainedEntry } from './records.js';
import { openStored, packStored, STORED_RECORDS } from './stored-records.js';

const CHECK_MS = 5000;
const CLOCK_STEP_MS = 1000;

const FILE = v.object({ savedAtWallMs: shapes.finite, records: STORED_RECORDS });
type Content = v.InferOutput<typeof FILE>;

/** Keeps the retained sends in the agent's folder. Only this host's wall clock can tell how long it was down. */
export class RetainedMemory {
  readonly #context: Context;
  readonly #log: Log;
  readonly #file: StoredFile<Content>;
  readonly #alarm: Alarm;
  #earlier: readonly DirectoryRecord[] | undefined;
  #savedRevision = 0;
  /** The wall clock less the monotonic one, as of the last save. */
  #savedOffsetMs = 0;

  constructor(context: Context) {
    const { world, tables } = context;
    this.#context = context;
    this.#log = throttledLog(world.clock, world.log);
    this.#file = new StoredFile(world.storage, 'retained', FILE);
    this.#alarm = new Alarm(world.clock, () => this.#save());
    const { records = [], savedAtWallMs = 0 } = this.#file.readOrSetAside(world.log) ?? {};
    this.#earlier = openStored(context, records, world.clock.wallMs() - savedAtWallMs);
    // On disk before the wave that brought it is acknowledged.
    tables.onChange(() => this.#save());
  }

  /** After the fleet has had its say, so that the ages from hosts that kept running come before this one's guess. */
  restore(): void {
    const { tables, world } = this.#context;
    const earlier = this.#earlier ?? [];
    this.#earlier = undefined;
    tables.put(earlier.filter((record) => !isObsolete(record, world.clock.now())));
    this.#save();
  }

  /** Puts an entry of this agent's own on disk and in the root's table. Throws a StorageError before anyone knows of it. */
  keep(entry: RetainedEntry): void {
    const { tables } = this.#context;
    this.#file.write(this.#content([...tables.root.retained.all, entry]));
    tables.put([entry]);
  }

  #save(): void {
    if (this.#earlier) return;
    const { tables, world } = this.#context;
    const { retained } = tables.root;
    if (retained.size > 0) this.#alarm.ringIn(CHECK_MS);
    const offsetMs = world.clock.wallMs() - world.clock.now();
    const hasStepped = retained.size > 0 && Math.abs(offsetMs - this.#savedOffsetMs) > CLOCK_STEP_MS;
    if (retained.revision === this.#savedRevision && !hasStepped) return;
    if (!this.#file.writeOrWarn(this.#content(retained.all), this.#log)) return;
    [this.#savedRevision, this.#savedOffsetMs] = [retained.revision, offsetMs];
  }

  #content(entries: readonly RetainedEntry[]): Content {
    return { savedAtWallMs: this.#context.world.clock.wallMs(), records: packStored(this.#context, entries) };
  }
}
