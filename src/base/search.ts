/** The first index from `start` on whose item `isPast`, or the length. Those that are past must come last. */
export function firstPast<T>(items: readonly T[], isPast: (item: T) => boolean, start = 0): number {
  let [low, high] = [start, items.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isPast(items[middle] as T)) high = middle;
    else low = middle + 1;
  }
  return low;
}
