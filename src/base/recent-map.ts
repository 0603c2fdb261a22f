import type { Cancel, Clock } from './world.js';

/** Keeps an entry for `keepMs`, or until `capacity` others have come, and at most twice as long. It forgets in bulk. */
export class RecentMap<K, V> {
  readonly #clock: Clock;
  readonly #capacity: number;
  readonly #keepMs: number;
  #young = new Map<K, V>();
  #old = new Map<K, V>();
  #cancelAging: Cancel | undefined;

  constructor(clock: Clock, capacity: number, keepMs: number) {
    this.#clock = clock;
    this.#capacity = capacity;
    this.#keepMs = keepMs;
  }

  get(key: K): V | undefined {
    return this.#young.get(key) ?? this.#old.get(key);
  }

  set(key: K, value: V): void {
    if (this.#young.size >= this.#capacity) this.#age();
    this.#young.set(key, value);
    this.#cancelAging ??= this.#clock.after(this.#keepMs, () => this.#age());
  }

  delete(key: K): void {
    this.#young.delete(key);
    this.#old.delete(key);
  }

  #age(): void {
    [this.#old, this.#young] = [this.#young, new Map()];
    this.#cancelAging?.();
    this.#cancelAging = this.#old.size > 0 ? this.#clock.after(this.#keepMs, () => this.#age()) : undefined;
  }
}
