import type { Batch } from './batch.js';
import type { Peer } from './links.js';

/** One step down the tree: into a child zone, or to a host. */
export interface Hop {
  readonly path: string;
  /** Who can take a batch there, best first. */
  readonly routers: readonly Peer[];
}

/** Carries published batches over one hop. Each delivery mechanism is one of these, and none decides where they go. */
export interface Transport {
  /** The name that publishers choose it by, and that batches carry. */
  readonly delivery: string;
  /** Resolves when the hop has taken the batch, has been given up, or has nobody left but silent peers. */
  forward(batch: Batch, hop: Hop): Promise<void>;
  /** Somebody is waiting for the batches under way. */
  hurry(): void;
}

/** What a transport reports to the layer above. */
export interface TransportEvents {
  /** A verified batch has come for this agent to spread in `path`: one of its zones, or the host itself. */
  arrived(batch: Batch, path: string): void;
  /** The next hop has the batch. */
  forwarded(batch: Batch): void;
  /** No router of a hop took the batch. */
  dropped(batch: Batch): void;
}
