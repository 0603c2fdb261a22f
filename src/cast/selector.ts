import { type BloomKey, bloomKey } from '../base/bloom.js';
import { BoundedMap } from '../base/bounded-map.js';
import { isWithin, overlaps, zonesAbove } from '../base/path.js';
import type { Attributes } from '../base/value.js';
import type { Row } from '../directory/records.js';
import { absentTopicsOf, attributesAt, hasExpired, mayMatch, topicsOf } from '../directory/row.js';
import { compilePredicate, type Predicate } from '../sql/index.js';
import type { BatchHeader } from '../transport/batch.js';
import { checkTopic, filterEntriesFor } from './topic.js';

export type Audience = Pick<BatchHeader, 'where' | 'zone' | 'to' | 'topic'>;

const predicates = new BoundedMap<string, Predicate>(256);

/** Compiled once for as long as it is in use (SelectCast §2.6). Throws a SqlError. */
export function predicateOf(where: string): Predicate {
  return predicates.obtain(where, () => compilePredicate(where));
}

/** Whom a message is for. It errs on one side only: a row that it rules out has no host that would accept. */
export class Selector {
  readonly predicate: Predicate | undefined;
  readonly #zone: string;
  readonly #hosts: ReadonlySet<string> | undefined;
  readonly #zonesOfHosts: ReadonlySet<string> | undefined;
  readonly #topicKeys: readonly BloomKey[] | undefined;

  constructor({ where, zone, to, topic }: Audience) {
    if (topic !== null) checkTopic(topic);
    this.predicate = where === null ? undefined : predicateOf(where);
    this.#zone = zone;
    this.#hosts = to ? new Set(to) : undefined;
    this.#zonesOfHosts = to ? new Set(to.flatMap(zonesAbove)) : undefined;
    this.#topicKeys = topic === null ? undefined : filterEntriesFor(topic).map(bloomKey);
  }

  /** The last word, which the host has on its own attributes. Subscriptions are checked apart from this. */
  accepts(path: string, attributes: () => Attributes): boolean {
    if (!isWithin(path, this.#zone) || this.#hosts?.has(path) === false) return false;
    return this.predicate?.matches(attributes()) ?? true;
  }

  /** Whether a live row has to be given the message. With `countAbsent`, so has a zone that can only name absentees. */
  mayWant(row: Row, nowMs: number, countAbsent: boolean): boolean {
    if (!this.#isInScope(row)) return false;
    return hasExpired(row, nowMs) || this.#fits(row, nowMs, countAbsent);
  }

  /** Whether a failed row matches, going by what was last known of it. */
  wouldHaveWanted(row: Row, nowMs: number): boolean {
    if (!this.#isInScope(row) || !this.#fits(row, nowMs, true)) return false;
    return row.kind === 'zone' || (this.predicate?.matches(attributesAt(row, nowMs)) ?? true);
  }

  #isInScope({ kind, path }: Row): boolean {
    if (kind === 'host') return isWithin(path, this.#zone) && this.#hosts?.has(path) !== false;
    return overlaps(path, this.#zone) && this.#zonesOfHosts?.has(path) !== false;
  }

  #fits(row: Row, nowMs: number, countAbsent: boolean): boolean {
    return this.#maySubscribe(row, countAbsent) && (!this.predicate || mayMatch(row, this.predicate, nowMs));
  }

  #maySubscribe(row: Row, countAbsent: boolean): boolean {
    const live = topicsOf(row);
    if (!this.#topicKeys || live === 'anything') return true;
    const absent = countAbsent ? absentTopicsOf(row) : undefined;
    return this.#topicKeys.some((key) => (live !== 'nothing' && live.has(key)) || absent?.has(key));
  }
}
