import { BloomFilter, type BloomKey, bloomKey } from '../base/bloom.js';

/** What is in this host's Bloom filter, and for how many subscriptions. */
export class FilterEntries {
  readonly #entries = new Map<string, { readonly key: BloomKey; uses: number }>();
  /** Undefined when an entry has gone: a filter can only be added to. */
  #built: { readonly filter: BloomFilter; readonly lacking: BloomKey[] } | undefined;

  /** Undefined if there are no entries. */
  get filter(): BloomFilter | undefined {
    if (this.#entries.size === 0) return undefined;
    const filter = this.#built
      ? BloomFilter.union([this.#built.filter, BloomFilter.of(this.#built.lacking)])
      : BloomFilter.of([...this.#entries.values()].map(({ key }) => key));
    this.#built = { filter, lacking: [] };
    return filter;
  }

  has(text: string): boolean {
    return this.#entries.has(text);
  }

  /** Returns whether the entry is new. */
  use(text: string): boolean {
    const entry = this.#entries.get(text) ?? { key: bloomKey(text), uses: 0 };
    this.#entries.set(text, entry);
    if (entry.uses++ > 0) return false;
    this.#built?.lacking.push(entry.key);
    return true;
  }

  /** Returns whether the entry is gone. */
  release(text: string): boolean {
    const entry = this.#entries.get(text);
    if (!entry || --entry.uses > 0) return false;
    this.#built = undefined;
    return this.#entries.delete(text);
  }
}
