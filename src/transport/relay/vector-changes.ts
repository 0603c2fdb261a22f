// A link loses nothing while it lasts, so neighbours tell each other only how their distance vectors have changed.
import type { Distance } from './route-table.js';

export const MAX_ENTRIES = 16_384;
const MAX_VECTOR_BYTES = 768 * 1024;

export interface VectorChanges {
  /** New entries, and those that replace one for the same host. */
  readonly changed: readonly Distance[];
  readonly withdrawn: readonly string[];
}

export function changesBetween(told: readonly Distance[], next: readonly Distance[]): VectorChanges {
  const left = new Map(told.map((entry) => [entry.to, entry]));
  const changed = next.filter(({ to, before, cost }) => {
    const known = left.get(to);
    left.delete(to);
    return known?.before !== before || known.cost !== cost;
  });
  return { changed, withdrawn: [...left.keys()] };
}

export function withChanges(vector: readonly Distance[], { changed, withdrawn }: VectorChanges): Distance[] {
  const entries = new Map([...vector, ...changed].map((entry) => [entry.to, entry]));
  for (const to of withdrawn) entries.delete(to);
  return bounded([...entries.values()]);
}

/** The first entries: as many as fit in a frame beside the withdrawals and the leases, however long their paths. */
export function bounded(vector: readonly Distance[]): Distance[] {
  let bytes = 0;
  return vector.slice(0, MAX_ENTRIES).filter(({ to, before }) => {
    bytes += to.length + before.length;
    return bytes <= MAX_VECTOR_BYTES;
  });
}
