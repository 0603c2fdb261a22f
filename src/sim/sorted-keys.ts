const MAX_RUN = 512;

/** A set of strings in order, kept as short runs, so that an insertion moves few of them. */
export class SortedKeys {
  /** None is empty. */
  readonly #runs: string[][] = [];

  /** `key` is not in the set yet. */
  add(key: string): void {
    const index = Math.min(this.#runFor(key), this.#runs.length - 1);
    const run = this.#runs[index];
    if (!run) {
      this.#runs.push([key]);
      return;
    }
    run.splice(placeIn(run, key), 0, key);
    if (run.length > MAX_RUN) this.#runs.splice(index + 1, 0, run.splice(MAX_RUN / 2));
  }

  /** `key` is in the set. */
  delete(key: string): void {
    const index = this.#runFor(key);
    const run = this.#runs[index] as string[];
    run.splice(placeIn(run, key), 1);
    if (run.length === 0) this.#runs.splice(index, 1);
  }

  /** The set does not change meanwhile. */
  *between(from: string, to: string): Generator<string> {
    for (let index = this.#runFor(from); index < this.#runs.length; index++) {
      const run = this.#runs[index] as string[];
      for (let at = placeIn(run, from); at < run.length; at++) {
        const key = run[at] as string;
        if (key >= to) return;
        yield key;
      }
    }
  }

  #runFor(key: string): number {
    return countLeading(this.#runs, (run) => (run.at(-1) as string) < key);
  }
}

function placeIn(run: readonly string[], key: string): number {
  return countLeading(run, (other) => other < key);
}

/** A binary search: `items` are those that pass, and then those that do not. */
function countLeading<T>(items: readonly T[], passes: (item: T) => boolean): number {
  let low = 0;
  let high = items.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (passes(items[middle] as T)) low = middle + 1;
    else high = middle;
  }
  return low;
}
