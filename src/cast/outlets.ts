import { BoundedMap } from '../base/bounded-map.js';
import type { Clock } from '../base/world.js';
import { weightOf } from '../transport/batch.js';
import { type Contribution, Feed } from '../transport/receiver/feed.js';
import type { Outlet } from '../transport/receiver/receiver.js';
import { DEFAULT_REPAIR_MS } from '../transport/stream/place.js';
import type { StreamPacket } from '../transport/stream/stream-packet.js';
import type { MessageCounters } from '../transport/stream/topology.js';
import type { Inbox } from './inbox.js';
import { enqueueShare, type Share } from './share.js';

const MAX_IDLE_FEEDS = 1024;

/** A packet, and what one subscriber takes of it. */
export interface Portion {
  readonly packet: StreamPacket;
  readonly share: Share | undefined;
}

/** How a subscriber stands with one stream. */
export interface Footing {
  /** A router sees streams whose `where` leaves its own host out, and its subscribers are told nothing of those. */
  isMeant: boolean;
  hasGaps: boolean;
  toFeed?: Contribution;
  /** For when the stream is forgotten. */
  leaveFeed?: () => void;
}

/** Leads each of a subscriber's streams into its inbox, those of one feed by way of that feed. */
export class Outlets {
  readonly #clock: Clock;
  readonly #inbox: Inbox;
  readonly #counters: MessageCounters;
  readonly #maxHeldBytes: number;
  /** Bounded by the streams that are followed. Were one forgotten, its next publisher would repeat every serial. */
  readonly #feeds = new Map<string, { readonly feed: Feed; streams: number }>();
  #idleFeeds: BoundedMap<string, Feed> | undefined;

  constructor(clock: Clock, inbox: Inbox, counters: MessageCounters, maxHeldBytes: number) {
    this.#clock = clock;
    this.#inbox = inbox;
    this.#counters = counters;
    this.#maxHeldBytes = maxHeldBytes;
  }

  for({ batch, topic, place }: StreamPacket, footing: Footing): Outlet<Portion> {
    const isMeant = (): boolean => footing.isMeant;
    const inbox = this.#inbox;
    const from = batch.origin.path;
    if (place.feed) {
      footing.toFeed = this.#enterFeed(topic, place.feed.name, place.repairMs, footing).outletFor(from);
      return this.#intoFeed(footing.toFeed, footing);
    }
    return {
      deliver: ({ packet, share }) => {
        if (share && !enqueueShare(packet.batch, share, this.#counters)) footing.hasGaps = true;
      },
      gap: (count) => {
        if (!isMeant()) return;
        footing.hasGaps = true;
        inbox.missed(from, topic, count);
      },
      layers: (count) => isMeant() && inbox.notify({ type: 'layers', from, topic, intact: [...Array(count).keys()] }),
      silent: () => isMeant() && inbox.notify({ type: 'silent', from, topic }),
    };
  }

  stop(): void {
    for (const { feed } of this.#feeds.values()) feed.stop();
    for (const feed of this.#idleFeeds?.values() ?? []) feed.stop();
  }

  #enterFeed(topic: string, name: string, repairMs: number | null, footing: Footing): Feed {
    const key = `${topic} ${name}`;
    const used = this.#feeds.get(key) ?? {
      feed: this.#idleFeeds?.get(key) ?? this.#newFeed(topic, repairMs),
      streams: 0,
    };
    this.#idleFeeds?.delete(key);
    this.#feeds.set(key, used);
    used.streams++;
    footing.leaveFeed = () => {
      if (--used.streams > 0) return;
      this.#feeds.delete(key);
      this.#idleFeeds ??= new BoundedMap(MAX_IDLE_FEEDS);
      this.#idleFeeds.set(key, used.feed);
    };
    return used.feed;
  }

  #newFeed(topic: string, repairMs: number | null): Feed {
    return new Feed({
      clock: this.#clock,
      waitMs: repairMs ?? DEFAULT_REPAIR_MS,
      maxHeldBytes: this.#maxHeldBytes,
      gap: (from: string, count: number) => this.#inbox.missed(from, topic, count),
      silent: (from: string) => this.#inbox.notify({ type: 'silent', from, topic }),
    });
  }

  #intoFeed(merged: Contribution, footing: Footing): Outlet<Portion> {
    const deliver = ({ packet: { batch, place, span }, share }: Portion): void => {
      if (!place.feed || !footing.isMeant) return;
      const hand = (from: number, to: number): void => {
        if (share && !enqueueShare(batch, share, this.#counters, from, to)) footing.hasGaps = true;
      };
      merged.deliver({ feed: place.feed, index: span[1], count: batch.count, bytes: weightOf(batch), deliver: hand });
    };
    return { ...merged, deliver, gap: (count) => footing.isMeant && merged.gap(count) };
  }
}
