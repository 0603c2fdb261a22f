import { LimitError, messageOf } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { PatternIndex } from '../base/pattern-index.js';
import { throttledLog } from '../base/throttled-log.js';
import { detach, sleep } from '../base/time.js';
import type { Log } from '../base/world.js';
import type { Missed } from '../directory/context.js';
import type { Directory } from '../directory/directory.js';
import { type ContentFilter, HostInterest } from '../sql/index.js';
import type { Order } from '../transport/receiver/reorderer.js';
import { FilterEntries } from './filter-entries.js';
import { Inbox, type InboxOptions } from './inbox.js';
import type { Replayer } from './logs.js';
import type { Freshness } from './subscription.js';
import { choosyEntry, filterEntryOf } from './topic.js';

/** Nobody waits for a filter to shrink, and a program that unsubscribes often subscribes again. */
const NARROWING_DELAY_MS = 1000;

export interface Subscriber {
  readonly inbox: Inbox;
  readonly patterns: readonly string[];
  readonly filter: ContentFilter | undefined;
  readonly order: Order;
  /** What was published before this is not for it, and what is published after `settledAtMs` is owed to it. */
  readonly madeAtMs: number;
  settledAtMs?: number;
  replayer?: Replayer;
  onEnd?: () => void;
}

/** This agent's subscribers, and the Bloom filter and the interest that tell the fleet of them (SelectCast §2.5). */
export class Subscriptions {
  onAdd: () => void = () => {};
  /** Told of every subscriber that comes or goes. */
  onChange: () => void = () => {};
  onEnd: (subscriber: Subscriber) => void = () => {};
  freshnessOf: (subscriber: Subscriber) => Freshness[] = () => [];
  readonly #maxUnreadBytes: number;
  readonly #directory: Directory;
  readonly #log: Log;
  readonly #byPattern = new PatternIndex<Subscriber>();
  readonly #entries = new FilterEntries();
  readonly #withoutTopic = new Set<Subscriber>();
  readonly #all = new Set<Subscriber>();
  #interest = new HostInterest();
  #count = 0;
  /** The barrier of what the fleet was told, unless more is wanted since or the barrier has missed someone. */
  #announced: Promise<Missed> | undefined;
  #isGathering = false;
  #isNarrowing = false;
  #hasStartMissed = false;

  constructor(directory: Directory, maxUnreadBytes: number) {
    this.#maxUnreadBytes = maxUnreadBytes;
    this.#directory = directory;
    this.#log = throttledLog(directory.context.world.clock, directory.context.world.log);
  }

  /** `announced` resolves when the fleet routes the subscription's messages here. */
  add(
    patterns: readonly string[],
    filter: ContentFilter | undefined,
    {
      order = 'global',
      ...callbacks
    }: Pick<InboxOptions, 'onMessage' | 'onNotice' | 'readsLog'> & { readonly order?: Order | undefined },
  ): { inbox: Inbox; subscriber: Subscriber; announced: Promise<Missed> } {
    const weight = Math.max(1, patterns.length);
    if (this.#count + weight > LIMITS.subscriptions) {
      throw new LimitError(`an agent has at most ${LIMITS.subscriptions} subscriptions`);
    }
    const inbox = new Inbox({
      maxUnreadBytes: this.#maxUnreadBytes,
      ...callbacks,
      freshness: () => [...this.freshnessOf(subscriber), ...(subscriber.replayer?.freshness() ?? [])],
      onError: (error) => this.#log('warn', `a subscriber's callback has thrown: ${messageOf(error)}`),
      onEnd: () => {
        this.#count -= weight;
        this.#withdraw(subscriber);
        this.onEnd(subscriber);
        subscriber.onEnd?.();
      },
    });
    const { clock } = this.#directory.context.world;
    const subscriber: Subscriber = { inbox, patterns, filter, order, madeAtMs: clock.now() };
    this.#count += weight;
    this.#enter(subscriber);
    this.onAdd();
    const barrier = patterns.length > 0 || filter || this.#hasStartMissed ? this.#announce() : Promise.resolve([]);
    return {
      inbox,
      subscriber,
      announced: barrier.finally(() => Object.assign(subscriber, { settledAtMs: clock.now() })),
    };
  }

  /** A subscription with no topic relies on the start's barrier, and so do those that were announced before it. */
  noteIncompleteStart(): void {
    this.#hasStartMissed = true;
    if (!this.#isGathering) this.#announced = undefined;
  }

  matching(topic: string | null): Subscriber[] {
    return topic === null ? [...this.#withoutTopic] : this.#byPattern.matching(topic);
  }

  *patterns(): Iterable<string> {
    for (const { patterns } of this.#all) yield* patterns;
  }

  /** Puts entries in the Bloom filter that stand for no subscription. Resolves when the fleet knows. */
  advertise(entries: readonly string[]): Promise<Missed> {
    if (entries.filter((text) => this.#entries.use(text)).length > 0 && !this.#isGathering) this.#announced = undefined;
    return this.#announce();
  }

  retract(entries: readonly string[]): void {
    if (entries.filter((text) => this.#entries.release(text)).length > 0) this.#narrowSoon();
  }

  advertises(entry: string): boolean {
    return this.#entries.has(entry);
  }

  endAll(failure: Error | undefined): void {
    for (const { inbox } of this.#all) inbox.end(failure);
  }

  #enter(subscriber: Subscriber): void {
    this.#all.add(subscriber);
    this.onChange();
    if (subscriber.patterns.length === 0) this.#withoutTopic.add(subscriber);
    const { patterns, filter } = subscriber;
    let widens = filter !== undefined && this.#interest.add({ patterns, filter });
    for (const pattern of subscriber.patterns) {
      this.#byPattern.add(pattern, subscriber);
      if (this.#entries.use(entryOf(pattern, subscriber))) widens = true;
    }
    if (widens && !this.#isGathering) this.#announced = undefined;
  }

  #withdraw(subscriber: Subscriber): void {
    this.#all.delete(subscriber);
    this.onChange();
    this.#withoutTopic.delete(subscriber);
    let narrows = subscriber.filter !== undefined;
    for (const pattern of subscriber.patterns) {
      this.#byPattern.delete(pattern, subscriber);
      if (this.#entries.release(entryOf(pattern, subscriber))) narrows = true;
    }
    if (narrows) this.#narrowSoon();
  }

  #narrowSoon(): void {
    if (this.#isNarrowing) return;
    const { clock, log } = this.#directory.context.world;
    this.#isNarrowing = true;
    clock.after(NARROWING_DELAY_MS, () => {
      this.#isNarrowing = false;
      const choosy = [...this.#all].flatMap(({ patterns, filter }) => (filter ? { patterns, filter } : []));
      this.#interest = new HostInterest(choosy);
      // Made afresh, it may be wider in places. A subscription that it covers has to wait for this barrier.
      if (!this.#isGathering) this.#announced = undefined;
      detach(log, this.#announce());
    });
  }

  /** Subscriptions that are made together share one row and one barrier. */
  #announce(): Promise<Missed> {
    if (this.#announced) return this.#announced;
    this.#isGathering = true;
    const announced = sleep(this.#directory.context.world.clock, 0).then(async () => {
      this.#isGathering = false;
      const missed = await this.#directory.setSubscribed({
        topics: this.#entries.filter,
        interest: this.#interest.text,
      });
      if (missed.length > 0 && this.#announced === announced) this.#announced = undefined;
      return missed;
    });
    this.#announced = announced;
    return announced;
  }
}

function entryOf(pattern: string, { filter }: Subscriber): string {
  return filter ? choosyEntry(filterEntryOf(pattern)) : filterEntryOf(pattern);
}
