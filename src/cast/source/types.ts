import type { DeliveryName } from '../../transport/stream/deliveries.js';

/** What a publisher chooses for a stream. */
export interface StreamSettingsGiven {
  /** `reliable` unless given. */
  readonly delivery?: DeliveryName | undefined;
  /** Up to 256; 1 unless given. Layer 0 matters most, and the highest is shed first. */
  readonly layers?: number | undefined;
  /** Through how many of its routers each zone is fed at once: 1 unless given, and 8 at most. */
  readonly paths?: number | undefined;
  /** `live`, unless given, never waits for a slow subscriber. `slowest` does, and sheds nothing. */
  readonly pace?: 'live' | 'slowest' | undefined;
  /** Deflates each batch that gets shorter by it. */
  readonly compress?: boolean | undefined;
  /** Streams of one topic with the same `feed` are one stream to subscribers, by the `serial` of each message. */
  readonly feed?: string | undefined;
  /** How long subscribers wait for a missing message of an upper layer, in milliseconds: 400 unless given. */
  readonly repairTimeout?: number | undefined;
  /** The first heartbeat comes `min` ms after the last message (250, or 8,000 if lateral), and each later one `backoff` times later (2), up to `max` (32,000). */
  readonly heartbeat?:
    | { readonly min?: number | undefined; readonly max?: number | undefined; readonly backoff?: number | undefined }
    | undefined;
}

export interface WriteOptions {
  /** 0 unless given. */
  readonly layer?: number | undefined;
  /** Only in a `feed`, where it has to rise. Unless given, it is one more than the last, or 0. */
  readonly serial?: number | undefined;
}
