// What all calls take, and what all changes give.

export interface CallOptions {
  /** How long to wait for the fleet, in milliseconds: 5,000 unless given, and 10 minutes at most. */
  readonly timeout?: number | undefined;
  /** Stops the wait, with the signal's reason. What has been sent is not called back. */
  readonly signal?: AbortSignal | undefined;
}

/** How far a change has spread. Whoever is listed will get it later, by gossip. */
export interface Settled {
  readonly complete: boolean;
  /** Hosts, zones or join addresses that did not answer in time; `/` if it is not known which. */
  readonly unreachable: string[];
}
