import type { Clock } from '../../base/world.js';
import type { Place } from '../stream/place.js';
import type { Outlet } from './receiver.js';
import { Ticker } from './ticker.js';
import { Track } from './track.js';

/** A batch of one publisher of a feed. */
export interface Edition {
  readonly feed: NonNullable<Place['feed']>;
  /** Of its first message, in its publisher's own stream. */
  readonly index: number;
  readonly count: number;
  readonly bytes: number;
  /** Delivers the messages from position `from` up to `to`. */
  deliver(from: number, to: number): void;
}

export interface FeedSetup {
  readonly clock: Clock;
  /** How long a serial that one publisher lacks is awaited from the others. */
  readonly waitMs: number;
  readonly maxHeldBytes: number;
  /** `from` is the publisher that was heard last. */
  gap(from: string, count: number): void;
  silent(from: string): void;
}

/** One publisher's way into a feed, and how its stream has fared there. */
export interface Contribution extends Outlet<Edition> {
  /** Whether some of its serials are held for an earlier one. */
  isWaiting(): boolean;
  /** Whether the feed has had a gap since it began. */
  hasGaps(): boolean;
  /** Whether it began alone, with serials that had been passed: most likely a publisher that counts from 0 again. */
  isRerun(): boolean;
}

/** Makes one stream, for one subscriber, of those of publishers that number the same messages alike (DCP's serials). */
export class Feed {
  readonly #setup: FeedSetup;
  readonly #ticker: Ticker;
  readonly #speaking = new Set<object>();
  #track: Track<Edition> | undefined;
  #lastFrom = '';
  #gaps = 0;

  constructor(setup: FeedSetup) {
    this.#setup = setup;
    this.#ticker = new Ticker(setup.clock, () => this.#advance());
  }

  /** For one publisher's stream, which comes in order. */
  outletFor(from: string): Contribution {
    let end = 0;
    let lost = 0;
    let nextIndex = Number.POSITIVE_INFINITY;
    let isRerun: boolean | undefined;
    const gapsBefore = this.#gaps;
    const outlet: Contribution = {
      isWaiting: () => end > (this.#track?.next ?? 0),
      hasGaps: () => this.#gaps > gapsBefore,
      isRerun: () => isRerun ?? false,
      began: ([start = 0]) => {
        nextIndex = start;
      },
      deliver: (edition) => {
        const { serial, runStart } = edition.feed;
        isRerun ??= this.#speaking.size === 0 && serial < (this.#track?.next ?? 0);
        this.#speaking.add(outlet);
        this.#lastFrom = from;
        this.#track ??= new Track(serial - lost);
        // What this publisher's stream has passed over without a loss was filtered out.
        if (lost === 0) this.#track.add({ from: Math.max(runStart, serial - (edition.index - nextIndex)), to: serial });
        [end, lost, nextIndex] = [serial + edition.count, 0, edition.index + edition.count];
        this.#track.add({ from: serial, to: end, item: edition, bytes: edition.bytes });
        this.#track.expose(end, this.#ticker.nowMs);
        this.#advance();
      },
      gap: (count) => {
        lost += count;
        // No later serial need come to show it.
        if (end > 0) this.#track?.expose(end + lost, this.#ticker.nowMs);
        this.#advance();
      },
      reached: (index, serial) => {
        if (lost === 0) return;
        this.#lastFrom = from;
        this.#track ??= new Track(serial - lost);
        [end, lost, nextIndex] = [serial, 0, index];
        this.#track.expose(end, this.#ticker.nowMs);
        this.#advance();
      },
      layers: () => {},
      silent: () => {
        if (this.#speaking.delete(outlet) && this.#speaking.size === 0) this.#setup.silent(from);
      },
      ended: () => {
        this.#speaking.delete(outlet);
      },
    };
    return outlet;
  }

  stop(): void {
    this.#ticker.stop();
  }

  #report(count: number): void {
    this.#gaps++;
    this.#setup.gap(this.#lastFrom, count);
  }

  #advance(): void {
    const track = this.#track;
    if (!track) return;
    const { waitMs, maxHeldBytes } = this.#setup;
    const overdue = track.holesSince(this.#ticker.nowMs - (track.heldBytes > maxHeldBytes ? 0 : waitMs));
    for (const [from, to] of overdue) track.add({ from, to, isLost: true });
    while (track.ready) {
      const { from, to, item, isLost } = track.pass();
      if (isLost) this.#report(to - from);
      item?.deliver(from - item.feed.serial, to - item.feed.serial);
    }
    if (track.hasHoles) this.#ticker.wind();
  }
}
