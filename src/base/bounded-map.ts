/** A map that forgets the entry that was set longest ago once it holds more than `capacity`. */
export class BoundedMap<K, V> extends Map<K, V> {
  readonly #capacity: number;
  /** Kept, because a new iterator has to step over every entry that was deleted before it finds the first. */
  #oldest: Iterator<K> | undefined;

  constructor(capacity: number) {
    super();
    this.#capacity = capacity;
  }

  override set(key: K, value: V): this {
    super.delete(key);
    super.set(key, value);
    // One that is left standing would keep the map's former tables alive.
    this.#oldest = this.size > this.#capacity ? (this.#oldest ?? this.keys()) : undefined;
    if (this.#oldest) super.delete(this.#oldest.next().value);
    return this;
  }

  /** The value for `key`, made and remembered if there is none. */
  obtain(key: K, make: () => V): V {
    let value = this.get(key);
    if (value === undefined) {
      value = make();
      this.set(key, value);
    }
    return value;
  }
}
