import { BloomFilter, type BloomKey, bloomKey } from '../base/bloom.js';
import { LimitError, messageOf } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { throttledLog } from '../base/throttled-log.js';
import { detach, sleep } from '../base/time.js';
import type { Log } from '../base/world.js';
import type { Missed } from '../directory/context.js';
import type { Directory } from '../directory/directory.js';
import { Inbox, type InboxOptions } from './inbox.js';
import { PatternIndex } from './pattern-index.js';
import { filterEntryOf } from './topic.js';

/** Nobody waits for a filter to shrink, and a program that unsubscribes often subscribes again. */
const NARROWING_DELAY_MS = 1000;

/** This agent's subscribers, and the Bloom filter that tells the fleet of them (SelectCast §2.5). */
export class Subscriptions {
  readonly #directory: Directory;
  readonly #log: Log;
  readonly #byPattern = new PatternIndex<Inbox>();
  /** What is in the filter, and for how many subscriptions. */
  readonly #entries = new Map<string, { readonly key: BloomKey; uses: number }>();
  readonly #withoutTopic = new Set<Inbox>();
  readonly #inboxes = new Set<Inbox>();
  #count = 0;
  /** The barrier of the filter as it stands, unless the filter has grown since or the barrier has missed someone. */
  #announced: Promise<Missed> | undefined;
  #isGathering = false;
  #isNarrowing = false;

  constructor(directory: Directory) {
    this.#directory = directory;
    this.#log = throttledLog(directory.context.world.clock, directory.context.world.log);
  }

  /** `announced` resolves when the fleet routes the patterns' messages here. */
  add(
    patterns: readonly string[],
    callbacks: Pick<InboxOptions, 'onMessage' | 'onNotice'>,
  ): { inbox: Inbox; announced: Promise<Missed> } {
    const weight = Math.max(1, patterns.length);
    if (this.#count + weight > LIMITS.subscriptions) {
      throw new LimitError(`an agent has at most ${LIMITS.subscriptions} subscriptions`);
    }
    const inbox: Inbox = new Inbox({
      ...callbacks,
      onError: (error) => this.#log('warn', `a subscriber's callback has thrown: ${messageOf(error)}`),
      onEnd: () => {
        this.#count -= weight;
        this.#inboxes.delete(inbox);
        this.#withoutTopic.delete(inbox);
        for (const pattern of patterns) this.#withdraw(pattern, inbox);
      },
    });
    this.#count += weight;
    this.#inboxes.add(inbox);
    if (patterns.length === 0) this.#withoutTopic.add(inbox);
    for (const pattern of patterns) this.#enter(pattern, inbox);
    return { inbox, announced: patterns.length === 0 ? Promise.resolve([]) : this.#announce() };
  }

  matching(topic: string | null): Inbox[] {
    return topic === null ? [...this.#withoutTopic] : this.#byPattern.matching(topic);
  }

  endAll(failure: Error | undefined): void {
    for (const inbox of this.#inboxes) inbox.end(failure);
  }

  #enter(pattern: string, inbox: Inbox): void {
    this.#byPattern.add(pattern, inbox);
    const text = filterEntryOf(pattern);
    const entry = this.#entries.get(text) ?? { key: bloomKey(text), uses: 0 };
    this.#entries.set(text, entry);
    if (entry.uses++ === 0 && !this.#isGathering) this.#announced = undefined;
  }

  #withdraw(pattern: string, inbox: Inbox): void {
    this.#byPattern.delete(pattern, inbox);
    const text = filterEntryOf(pattern);
    const entry = this.#entries.get(text);
    if (!entry || --entry.uses > 0) return;
    this.#entries.delete(text);
    if (this.#isNarrowing) return;
    const { clock, log } = this.#directory.context.world;
    this.#isNarrowing = true;
    clock.after(NARROWING_DELAY_MS, () => {
      this.#isNarrowing = false;
      detach(log, this.#publishFilter());
    });
  }

  /** Subscriptions that are made together share one filter and one barrier. */
  #announce(): Promise<Missed> {
    if (this.#announced) return this.#announced;
    this.#isGathering = true;
    const announced = sleep(this.#directory.context.world.clock, 0).then(async () => {
      this.#isGathering = false;
      const missed = await this.#publishFilter();
      if (missed.length > 0 && this.#announced === announced) this.#announced = undefined;
      return missed;
    });
    this.#announced = announced;
    return announced;
  }

  #publishFilter(): Promise<Missed> {
    const keys = [...this.#entries.values()].map(({ key }) => key);
    return this.#directory.setTopics(keys.length > 0 ? BloomFilter.of(keys) : undefined);
  }
}
