import * as v from 'valibot';
import { LIMITS } from '../base/limits.js';
import { PatternIndex } from '../base/pattern-index.js';
import type { Deadline } from '../base/time.js';
import { promptAnswer } from '../transport/failover.js';
import type { Peer } from '../transport/links.js';
import { defineMethod, type Method } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import type { LogContext } from './context.js';
import { isHiddenTopic, MAX_LOGGED_PATTERNS } from './locator.js';
import type { Holding } from './store/format.js';

const PAGE_STREAMS = 512;
/** Finding a time in a stream reads the disk, so a page does that for only so many. */
const PAGE_SEARCHES = 8;

/** How far a keeper's list has been read: the instance of its store, and a count of its changes. */
const BOOKMARK = v.tuple([shapes.natural, shapes.natural]);
export type Bookmark = v.InferOutput<typeof BOOKMARK>;

const REQUEST = v.object({
  patterns: shapes.list(shapes.text(LIMITS.topicBytes), MAX_LOGGED_PATTERNS),
  after: BOOKMARK,
  sinceWallMs: v.nullable(shapes.finite),
});
type Request = v.InferOutput<typeof REQUEST>;

const LISTED = v.object({
  stream: shapes.text(64),
  topic: shapes.text(LIMITS.topicBytes),
  from: shapes.path,
  rank: v.tuple([shapes.natural, shapes.natural]),
  /** The first index that is here: of all, or since the time that was asked for. */
  start: shapes.natural,
  end: shapes.natural,
  /** From here to `start`, this keeper lacks what it has not dropped. */
  holeFrom: v.optional(shapes.natural),
});

export type Listed = v.InferOutput<typeof LISTED>;

export interface ListPage {
  readonly streams: readonly Listed[];
  readonly bookmark: Bookmark;
  readonly hasMore: boolean;
}

const LIST: Method<Request, ListPage> = defineMethod({
  name: 'list',
  lane: 'control',
  hasBulkyReply: true,
  request: REQUEST,
  reply: v.object({ streams: shapes.list(LISTED, PAGE_STREAMS), bookmark: BOOKMARK, hasMore: v.boolean() }),
});

/** Tells which streams a keeper has. Asked again, it names only those that have changed. */
export class Inventory {
  readonly #context: LogContext;
  readonly #changeOf = new WeakMap<Holding, number>();
  #changes = 0;

  constructor(context: LogContext) {
    this.#context = context;
    context.directory.context.links.serve(LIST, ({ body }) => this.#page(body));
  }

  noteChange(after: Holding | undefined): void {
    if (after) this.#changeOf.set(after, ++this.#changes);
  }

  async list(keeper: Peer, request: Request, deadline: Deadline): Promise<ListPage | undefined> {
    const { links, self } = this.#context.directory.context;
    if (keeper.path === self.path) return this.#page(request);
    const reply = await promptAnswer(links, [keeper], (link, onQuiet) =>
      link.call(LIST, () => request, { timeoutMs: deadline.remainingMs, onQuiet }),
    );
    return reply?.body;
  }

  #page({ patterns, after: [instance, seen], sinceWallMs }: Request): ListPage {
    const { store } = this.#context;
    const index = new PatternIndex<true>();
    for (const pattern of patterns) index.add(pattern, true);
    const streams: Listed[] = [];
    let [last, searches] = [instance === store.instance ? seen : 0, 0];
    for (const holding of store.holdings.values()) {
      const change = this.#changeOf.get(holding) ?? 0;
      if (change <= last) continue;
      if (streams.length >= PAGE_STREAMS || searches >= PAGE_SEARCHES)
        return { streams, bookmark: [store.instance, last], hasMore: true };
      last = change;
      const { stream, topic, from, rank, ranges, keeping, oldestMs, newestMs } = holding;
      if (!keeping || isHiddenTopic(topic) || index.matching(topic).length === 0) continue;
      const end = ranges.at(-1)?.[1] ?? keeping.dropped;
      if (sinceWallMs !== null && sinceWallMs > oldestMs && sinceWallMs <= newestMs) searches++;
      const start = ranges.length === 0 ? end : store.indexAt(holding, sinceWallMs ?? Number.NEGATIVE_INFINITY);
      const followsHole = start === ranges[0]?.[0] && start > keeping.dropped;
      streams.push({ stream, topic, from, rank, start, end, ...(followsHole && { holeFrom: keeping.dropped }) });
    }
    return { streams, bookmark: [store.instance, last], hasMore: false };
  }
}
