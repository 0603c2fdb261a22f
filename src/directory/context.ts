import type { World } from '../base/world.js';
import type { Keyring } from '../identity/keyring.js';
import type { Links, Peer } from '../transport/links.js';
import type { RefusalCounter } from '../transport/refusals.js';
import type { Catalog } from './catalog.js';
import type { DirectoryRecord } from './records.js';
import type { Tables } from './tables.js';
import type { Tenure } from './tenure.js';

/** What every part of the directory works with. */
export interface Context {
  readonly world: World;
  readonly credentials: Keyring;
  /** This agent, as others dial it. */
  readonly self: Peer;
  /** Drawn at random for this run of the agent. */
  readonly instance: number;
  readonly links: Links;
  readonly refusals: RefusalCounter;
  readonly tables: Tables;
  readonly catalog: Catalog;
  readonly tenure: Tenure;
  /** By id. Simulated agents share it, so that a record is checked, parsed and held once for all of them. */
  readonly openedRecords?: Map<number, DirectoryRecord> | undefined;
}

/** The hosts and zones that a change has not reached. Empty means that everyone has it. */
export type Missed = readonly string[];

export const MAX_MISSED = 1000;

export function unionOfMissed(...lists: Missed[]): Missed {
  return [...new Set(lists.flat())].sort().slice(0, MAX_MISSED);
}

export function shuffled<T>(items: readonly T[], world: World): T[] {
  return items
    .map((item) => ({ item, rank: world.random() }))
    .sort((a, b) => a.rank - b.rank)
    .map(({ item }) => item);
}
