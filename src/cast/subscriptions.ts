import { BloomFilter, type BloomKey, bloomKey } from '../base/bloom.js';
import { LimitError, messageOf } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { throttledLog } from '../base/throttled-log.js';
import { detach, sleep } from '../base/time.js';
import type { Log } from '../base/world.js';
import type { Missed } from '../directory/context.js';
import type { Directory } from '../directory/directory.js';
import { Inbox, type InboxOptions } from './subscription.js';
import { filterEntriesFor, filterEntryOf, patternMatches } from './topic.js';

/** Nobody waits for a filter to shrink, and a program that unsubscribes often subscribes again. */
const NARROWING_DELAY_MS = 1000;

interface Interest {
  readonly pattern: string;
  readonly inbox: Inbox;
}

/** This agent's subscribers, and the Bloom filter that tells the fleet of them (SelectCast §2.5). */
export class Subscriptions {
  readonly #directory: Directory;
  readonly #log: Log;
  readonly #byEntry = new Map<string, { readonly key: BloomKey; readonly interests: Set<Interest> }>();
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
        for (const interest of interests) this.#withdraw(interest);
      },
    });
    const interests = patterns.map((pattern) => ({ pattern, inbox }));
    this.#count += weight;
    this.#inboxes.add(inbox);
    if (patterns.length === 0) this.#withoutTopic.add(inbox);
    for (const interest of interests) this.#enter(interest);
    return { inbox, announced: patterns.length === 0 ? Promise.resolve([]) : this.#announce() };
  }

  /** Each inbox once, however many of its patterns match. */
  matching(topic: string | null): Inbox[] {
    if (topic === null) return [...this.#withoutTopic];
    const found = new Set<Inbox>();
    for (const entry of filterEntriesFor(topic)) {
      for (const { pattern, inbox } of this.#byEntry.get(entry)?.interests ?? []) {
        if (pattern === topic || patternMatches(pattern, topic)) found.add(inbox);
      }
    }
    return [...found];
  }

  endAll(failure: Error | undefined): void {
    for (const inbox of this.#inboxes) inbox.end(failure);
  }

  #enter(interest: Interest): void {
    const entry = filterEntryOf(interest.pattern);
    const known = this.#byEntry.get(entry);
    if (known) {
      known.interests.add(interest);
      return;
    }
    this.#byEntry.set(entry, { key: bloomKey(entry), interests: new Set([interest]) });
    if (!this.#isGathering) this.#announced = undefined;
  }

  #withdraw(interest: Interest): void {
    const entry = filterEntryOf(interest.pattern);
    const interests = this.#byEntry.get(entry)?.interests;
    if (!interests?.delete(interest) || interests.size > 0) return;
    this.#byEntry.delete(entry);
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
    const keys = [...this.#byEntry.values()].map(({ key }) => key);
    return this.#directory.setTopics(keys.length > 0 ? BloomFilter.of(keys) : undefined);
  }
}
