import { type BloomKey, bloomKey } from '../base/bloom.js';
import { BoundedMap } from '../base/bounded-map.js';
import { isWithin, overlaps, ROOT, zonesAbove } from '../base/path.js';
import type { Attributes, Value } from '../base/value.js';
import { asChild, asZoneOfOne } from '../directory/aggregate.js';
import { type Catalog, filterKeyOf } from '../directory/catalog.js';
import type { Row } from '../directory/records.js';
import { absentTopicsOf, attributesAt, hasExpired, mayMatch, topicsOf } from '../directory/row.js';
import { compilePredicate, type Predicate } from '../sql/index.js';
import type { BatchHeader } from '../transport/batch.js';
import { checkTopic, choosyEntry, filterEntriesFor } from './topic.js';

export type Audience = Pick<BatchHeader, 'where' | 'zone' | 'to' | 'topic' | 'zoneWhere' | 'filter' | 'routers'>;

export const EVERYONE: Audience = {
  where: null,
  zone: ROOT,
  to: null,
  topic: null,
  zoneWhere: null,
  filter: null,
  routers: null,
};

/** Each takes kilobytes, which a fleet that never repeats one would hold for nothing. A usual one compiles in 50 µs. */
const predicates = new BoundedMap<string, Predicate>(64);

/** Compiled once for as long as it is among those used last (SelectCast §2.6). Throws a SqlError. */
export function predicateOf(where: string): Predicate {
  const predicate = predicates.get(where) ?? compilePredicate(where);
  predicates.set(where, predicate);
  return predicate;
}

/** Whether what a message says can decide who gets it. */
export function dependsOnMessage({ topic, where, zoneWhere }: Audience): boolean {
  return topic !== null || [where, zoneWhere].some((sql) => sql !== null && predicateOf(sql).names.has('this'));
}

/**
 * Whom a message is for. It errs on one side only: a row that it rules out has no host that would accept. `zoneWhere`
 * is the exception, because it is about the rows themselves.
 */
export class Selector {
  /** All that the predicates mention. */
  readonly names: ReadonlySet<string>;
  readonly #catalog: Catalog;
  readonly #ofHosts: readonly Predicate[];
  readonly #ofZones: Predicate | undefined;
  readonly #message: Attributes | undefined;
  readonly #zone: string;
  readonly #hosts: ReadonlySet<string> | undefined;
  readonly #zonesOfHosts: ReadonlySet<string> | undefined;
  readonly #filterKey: BloomKey | undefined;
  #topicKeys: { readonly plain: readonly BloomKey[]; readonly choosy: readonly BloomKey[] } | undefined;

  /** For the hosts that have one of `entries` in their Bloom filter. */
  static ofEntries(entries: readonly string[], catalog: Catalog): Selector {
    const selector = new Selector(EVERYONE, catalog);
    selector.#topicKeys = { plain: entries.map(bloomKey), choosy: [] };
    return selector;
  }

  /** `message` is called only if a predicate looks at it. */
  constructor({ where, zone, to, topic, zoneWhere, filter }: Audience, catalog: Catalog, message?: () => Attributes) {
    this.#catalog = catalog;
    this.#ofHosts = [where, filter].flatMap((sql) => (sql === null ? [] : predicateOf(sql)));
    this.#ofZones = zoneWhere === null ? undefined : predicateOf(zoneWhere);
    this.names = new Set([...this.#ofHosts, this.#ofZones].flatMap((predicate) => [...(predicate?.names ?? [])]));
    this.#message = this.names.has('this') ? message?.() : undefined;
    this.#zone = zone;
    this.#hosts = to ? new Set(to) : undefined;
    this.#zonesOfHosts = to ? new Set(to.flatMap(zonesAbove)) : undefined;
    this.#filterKey = filter === null ? undefined : filterKeyOf(filter);
    if (topic === null) return;
    checkTopic(topic);
    const entries = filterEntriesFor(topic);
    this.#topicKeys = { plain: entries.map(bloomKey), choosy: entries.map(choosyEntry).map(bloomKey) };
  }

  /** The last word, which the host has on its own attributes. Subscriptions are checked apart from this. */
  accepts(path: string, attributes: () => Attributes): boolean {
    if (!isWithin(path, this.#zone) || this.#hosts?.has(path) === false) return false;
    if (this.#ofHosts.length === 0 && !this.#ofZones) return true;
    const own = attributes();
    return this.#matches(own) && this.#passesAsZone(path, 'host', () => asZoneOfOne(path, own));
  }

  /** Whether a live row has to be given the message. With `countAbsent`, so has a zone that can only name absentees. */
  mayWant(row: Row, nowMs: number, countAbsent: boolean): boolean {
    if (!this.isOpenTo(row, nowMs)) return false;
    return hasExpired(row, nowMs) || this.#fits(row, nowMs, countAbsent);
  }

  /** Whether a failed row matches, going by what was last known of it. */
  wouldHaveWanted(row: Row, nowMs: number): boolean {
    if (!this.isOpenTo(row, nowMs) || !this.#fits(row, nowMs, true)) return false;
    return row.kind === 'zone' || this.#matches(attributesAt(row, nowMs));
  }

  /** Leaves aside topics and the predicates on hosts. */
  isOpenTo(row: Row, nowMs: number): boolean {
    return this.isInScope(row) && this.letsInto(row, nowMs);
  }

  /** The test of SelectCast's Figure 3, on a child's own attributes. */
  letsInto(row: Row, nowMs: number): boolean {
    return this.#passesAsZone(row.path, row.kind, () => asChild(row, nowMs));
  }

  /** Whether only content subscriptions in the row take the topic, so that its `interest` can rule a message out. */
  isChoosy(row: Row, nowMs: number): boolean {
    const keys = this.#topicKeys;
    if (!keys || hasExpired(row, nowMs) || hasAny(row, keys.plain, true)) return false;
    // A zone's `interest` leaves out its failed hosts. One that returns must not be told that it has missed nothing.
    return !keys.choosy.some((key) => absentTopicsOf(row)?.has(key));
  }

  /** Goes by `zone` and `to` alone. */
  isInScope({ kind, path }: Row): boolean {
    if (kind === 'host') return isWithin(path, this.#zone) && this.#hosts?.has(path) !== false;
    return overlaps(path, this.#zone) && this.#zonesOfHosts?.has(path) !== false;
  }

  #fits(row: Row, nowMs: number, countAbsent: boolean): boolean {
    const [keys, bit] = [this.#topicKeys, this.#filterKey];
    return (
      (!keys || hasAny(row, keys.plain, countAbsent) || hasAny(row, keys.choosy, countAbsent)) &&
      // A host that has not heard of the filter has set no bit, whether or not it holds.
      (bit === undefined || !row.knownFilters.includes(bit) || hasAny(row, [bit], countAbsent)) &&
      this.#ofHosts.every((predicate) => mayMatch(row, predicate, nowMs))
    );
  }

  #matches(attributes: Attributes): boolean {
    const seen = this.#message ? new Map([...attributes, ...this.#message]) : attributes;
    return this.#ofHosts.every((predicate) => predicate.matches(seen));
  }

  /** A host that lacks an aggregated attribute has it as a zone of that one host would. */
  #passesAsZone(path: string, kind: Row['kind'], read: () => Map<string, Value>): boolean {
    const predicate = this.#ofZones;
    if (!predicate) return true;
    const own = read();
    const seen = new Map([...own, ...(this.#message ?? [])]);
    for (const name of kind === 'host' ? predicate.names : []) {
      if (seen.has(name)) continue;
      const query = this.#catalog.applyingTo(path).findLast(({ aggregation }) => aggregation.outputs.includes(name));
      const value = query?.aggregation.finish(query.aggregation.lift(own)).get(name);
      if (value !== undefined) seen.set(name, value);
    }
    return predicate.matches(seen);
  }
}

function hasAny(row: Row, keys: readonly BloomKey[], countAbsent: boolean): boolean {
  const live = topicsOf(row);
  if (live === 'anything') return true;
  const absent = countAbsent ? absentTopicsOf(row) : undefined;
  return keys.some((key) => (live !== 'nothing' && live.has(key)) || absent?.has(key));
}
