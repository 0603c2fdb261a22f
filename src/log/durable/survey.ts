import { Alarm } from '../../base/alarm.js';
import { Deadline, detach } from '../../base/time.js';
import { type Missed, unionOfMissed } from '../../directory/context.js';
import type { Peer } from '../../transport/links.js';
import type { Bookmark, Listed } from '../inventory.js';
import type { LogService } from '../logs.js';

const MAX_PAGES = 8192;
const PARALLEL_LISTS = 16;
/** A stream can come and go unheard, such as during a partition, so keepers are asked from time to time. */
const EVERY_MS = 15_000;
const SOON_MS = 1000;
const TIMEOUT_MS = 10_000;

/** Learns of the logged streams on some topics: all of them at first, and from then on what has changed. */
export class Survey {
  /** The hosts and zones that may keep other streams, as of the last round. */
  missed: Missed = [];
  readonly #logs: LogService;
  readonly #patterns: readonly string[];
  #bookmarks = new Map<string, Bookmark>();
  #alarm: Alarm | undefined;
  #isAsking = false;
  #waiting: (() => void)[] = [];

  constructor(logs: LogService, patterns: readonly string[]) {
    this.#logs = logs;
    this.#patterns = patterns;
  }

  async run(
    deadline: Deadline,
    onStream: (listed: Listed, keeper: Peer) => void,
    sinceWallMs: number | null = null,
  ): Promise<void> {
    const { keepers, missed } = await this.#logs.locator.locate(this.#patterns, deadline);
    this.#bookmarks = new Map([...this.#bookmarks].filter(([path]) => keepers.some((keeper) => keeper.path === path)));
    const [waiting, silent] = [[...keepers], [] as string[]];
    const work = async (): Promise<void> => {
      for (let keeper = waiting.pop(); keeper; keeper = waiting.pop()) {
        if (!(await this.#list(keeper, deadline, onStream, sinceWallMs))) silent.push(keeper.path);
      }
    };
    await Promise.all(Array.from({ length: PARALLEL_LISTS }, work));
    this.missed = unionOfMissed(missed, silent);
  }

  /** Runs again and again. `onRound` gets what `onStream` has returned, once all keepers have had their say. */
  repeat<T>(onStream: (listed: Listed, keeper: Peer) => T | undefined, onRound: (found: T[]) => void): void {
    const { clock, log } = this.#logs.context.directory.context.world;
    let retryMs = SOON_MS;
    const again = (): void => {
      this.#alarm?.ringIn(this.#waiting.length > 0 ? 0 : this.missed.length > 0 ? retryMs : EVERY_MS);
      retryMs = this.missed.length > 0 ? Math.min(1.5 * retryMs, EVERY_MS) : SOON_MS;
    };
    const round = async (): Promise<void> => {
      const found = new Set<T | undefined>();
      const waiting = this.#waiting.splice(0);
      this.#isAsking = true;
      await this.run(new Deadline(clock, TIMEOUT_MS), (listed, keeper) => found.add(onStream(listed, keeper)));
      this.#isAsking = false;
      onRound([...found].filter((item) => item !== undefined));
      for (const done of waiting) done();
      again();
    };
    this.#alarm = new Alarm(clock, () => detach(log, round()));
    again();
  }

  /** Calls `done` at the end of a round that begins from now on, and soon. */
  after(done: () => void): void {
    this.#waiting.push(done);
    if (!this.#isAsking) this.#alarm?.ringIn(0);
  }

  hurry(): void {
    if (!this.#isAsking) this.#alarm?.ringIn(SOON_MS);
  }

  stop(): void {
    this.#alarm?.cancel();
    this.#alarm = undefined;
  }

  async #list(
    keeper: Peer,
    deadline: Deadline,
    onStream: (listed: Listed, keeper: Peer) => void,
    sinceWallMs: number | null,
  ): Promise<boolean> {
    for (let pages = 0; pages < MAX_PAGES; pages++) {
      const request = {
        patterns: this.#patterns,
        after: this.#bookmarks.get(keeper.path) ?? ([0, 0] as Bookmark),
        sinceWallMs,
      };
      const page = await this.#logs.inventory.list(keeper, request, deadline);
      if (!page) return false;
      for (const listed of page.streams) onStream(listed, keeper);
      this.#bookmarks.set(keeper.path, page.bookmark);
      if (!page.hasMore) return true;
    }
    return false;
  }
}
