import * as v from 'valibot';
import { messageOf, StorageError } from '../base/errors.js';
import { throttledLog } from '../base/throttled-log.js';
import type { Log, World } from '../base/world.js';
import { EntryLog } from '../wire/entry-log.js';
import * as shapes from '../wire/shapes.js';
import { StoredFile } from '../wire/stored-file.js';
import { ReplayWindow, type Sighting, WINDOW_SNAPSHOT, type WindowSnapshot } from './replay-window.js';

const SNAPSHOT_FILE = 'seen';
const LOG_FILE = 'seen.log';
const ENTRIES_PER_SNAPSHOT = 50_000;
/** With every source that the window can hold, the file then stays within the decoder's bound on values. */
const MAX_SNAPSHOT_RANGES = 150_000;

const ENTRY = v.tuple([shapes.text(128), shapes.natural, shapes.natural]);

/** A replay window that outlives the process, so that an agent that restarts does not take a message twice. */
export class Journal {
  readonly #window: ReplayWindow;
  readonly #beforeStart: ReplayWindow;
  readonly #entryLog: EntryLog<v.InferOutput<typeof ENTRY>>;
  readonly #snapshot: StoredFile<WindowSnapshot>;
  readonly #log: Log;
  #entries = 0;

  constructor({ storage, clock, log }: World) {
    this.#entryLog = new EntryLog(storage, LOG_FILE, ENTRY);
    this.#log = throttledLog(clock, log);
    this.#snapshot = new StoredFile(storage, SNAPSHOT_FILE, WINDOW_SNAPSHOT);
    this.#window = new ReplayWindow(this.#snapshot.readOrSetAside(log));
    const hasEntries = this.#entryLog.replay((entry) => this.#window.add(...entry));
    this.#beforeStart = new ReplayWindow(this.#window.snapshot(MAX_SNAPSHOT_RANGES));
    if (hasEntries) this.#store(() => this.#compact());
  }

  check(source: string, run: number, serial: number): Sighting {
    return this.#window.check(source, run, serial);
  }

  wasSeenBeforeStart(source: string, run: number, serial: number): boolean {
    return this.#beforeStart.check(source, run, serial) !== 'new';
  }

  /** As `ReplayWindow.add`. A new batch is written down before this returns. */
  add(source: string, run: number, serial: number): Sighting {
    const sighting = this.#window.add(source, run, serial);
    if (sighting !== 'new') return sighting;
    this.#store(() => {
      this.#entryLog.append([[source, run, serial]]);
      if (++this.#entries % ENTRIES_PER_SNAPSHOT === 0) this.#compact();
    });
    return sighting;
  }

  /** For what must not happen twice even after a power cut. */
  sync(): void {
    this.#store(() => this.#entryLog.sync());
  }

  #compact(): void {
    this.#snapshot.write(this.#window.snapshot(MAX_SNAPSHOT_RANGES));
    this.#entryLog.clear();
  }

  /** A full disk must not stop messages, least of all the one that would clear it. */
  #store(write: () => void): void {
    try {
      write();
    } catch (error) {
      if (!(error instanceof StorageError)) throw error;
      this.#log('warn', `${messageOf(error)}; a message may be delivered again if the agent restarts now`);
    }
  }
}
