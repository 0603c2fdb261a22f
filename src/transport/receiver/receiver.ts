import { detach, MINUTE_MS } from '../../base/time.js';
import type { World } from '../../base/world.js';
import { weightOf } from '../batch.js';
import type { Verdict } from '../stream/look-up.js';
import type { Vector } from '../stream/place.js';
import { clipped, MAX_SPANS, type Span, spansUpTo } from '../stream/spans.js';
import { BASE_REPAIR_MS, isBeat, type StreamPacket, vectorBefore } from '../stream/stream-packet.js';
import { Layering } from './layering.js';
import type { Reader } from './reader-watch.js';
import { type Order, type ReorderEvents, Reorderer } from './reorderer.js';
import { SourceWatch } from './source-watch.js';
import { Ticker } from './ticker.js';

/** How long a hole is left to fill by itself: behind a more important layer, or by another path. */
const NAK_DELAY_MS = { base: 0, upper: 60, otherPath: 100 };

/** A paced stream waits for anything but a source that is gone, and has room for all that its window lets through. */
const PACED_TIMEOUT_MS = 5 * MINUTE_MS;
const PACED_HELD_BYTES = 16 * 1024 * 1024;

/** Where one stream's messages and notices go, in order. */
export interface Outlet<T> {
  /** Where the subscriber's part of the stream begins, once that is known. */
  began?(start: Vector): void;
  deliver(content: T): void;
  gap(count: number): void;
  /** Of a feed: all before `index` has been passed, and the message there will have at least this `serial`. */
  reached?(index: number, serial: number): void;
  layers(intact: number): void;
  silent(): void;
  /** The source has said that it rests or has ended, and all that it sent has been passed. */
  ended?(): void;
}

export interface ReceiverSetup<T> {
  readonly world: Pick<World, 'clock' | 'log'>;
  readonly order: Order;
  readonly outlet: Outlet<T>;
  readonly reader: Reader;
  readonly maxHeldBytes: number;
  /** For a stream whose holes something else is likely to fill. */
  readonly nakDelayMs?: number | undefined;
  /** Where the subscriber's part of the stream begins, or how to find that out. */
  readonly start: Vector | (() => Promise<Vector | undefined>);
  /** Asks for what is missing. Packets come through `take`. */
  recover(spans: readonly Span[]): Promise<Verdict>;
  /** Whether the subscriber is given any of it. */
  isShown?(content: T): boolean;
}

/** One subscriber's end of one stream (ROLMP, and without repair OLMP): it finds holes, asks, waits and gives up. */
export class Receiver<T> {
  readonly #setup: ReceiverSetup<T>;
  readonly #reorderer: Reorderer<T>;
  readonly #layering: Layering | undefined;
  readonly #ticker: Ticker;
  readonly #source: SourceWatch;
  readonly #repairs: boolean;
  readonly #maxHeldBytes: number;
  readonly #hasOtherPaths: boolean;
  readonly #timeoutMs: { readonly base: number; readonly upper: number };
  /** Until the start is known: how to ask for it, and where to begin if nobody can tell. */
  #search: { readonly ask: () => Promise<Vector | undefined>; fallback: Vector; isOpen: boolean } | undefined;
  /** Where the heartbeats of a feed say that it stands. Nothing else tells the serials of a lost tail. */
  #feedEnd: { readonly index: number; readonly serial: number } | undefined;
  #progressAtMs = 0;
  #openAsks = 0;
  #isStopped = false;

  constructor(setup: ReceiverSetup<T>, first: StreamPacket) {
    const { world, order, outlet, reader, start } = setup;
    const { repairMs, vector } = first.place;
    const upper = repairMs ?? PACED_TIMEOUT_MS;
    this.#setup = setup;
    this.#maxHeldBytes = Math.max(setup.maxHeldBytes, repairMs === null ? PACED_HELD_BYTES : 0);
    this.#repairs = first.traits.repairs;
    this.#hasOtherPaths = (first.batch.header.paths ?? 1) > 1;
    this.#timeoutMs = { upper, base: this.#repairs ? Math.max(upper, BASE_REPAIR_MS) : upper };
    this.#ticker = new Ticker(world.clock, () => this.#tick());
    this.#source = new SourceWatch(world.clock, () => outlet.silent());
    if (repairMs !== null && vector.length > 1) {
      this.#layering = new Layering(world.clock, repairMs, reader, (intact) => outlet.layers(intact));
    }
    if (typeof start === 'function') this.#search = { ask: start, fallback: vectorBefore(first), isOpen: false };
    else outlet.began?.(start);
    const events: ReorderEvents<T> = {
      deliver: (content) => outlet.deliver(content),
      gap: (count) => outlet.gap(count),
      shrunk: () => this.#layering?.shrunk(this.#reorderer.intact),
      watched: (layer, count, isLost) => this.#layering?.history.note(layer, count, isLost),
    };
    this.#reorderer = new Reorderer(
      typeof start === 'function' ? vector.map(() => 0) : start,
      // A feed takes what a stream passes over for filtered out.
      first.place.feed ? 'global' : order,
      events,
      repairMs !== null,
    );
  }

  lacks(packet: StreamPacket): boolean {
    return this.#reorderer.lacks(packet.span);
  }

  take(packet: StreamPacket, skips: readonly Span[], content: T): void {
    const { span, place, batch } = packet;
    const reorderer = this.#reorderer;
    if (this.#isStopped || place.vector.length !== reorderer.tracks.length) return;
    this.#source.heard(place);
    if (place.feed && isBeat(packet) && span[2] > (this.#feedEnd?.index ?? 0))
      this.#feedEnd = { index: span[2], serial: place.feed.serial };
    if (reorderer.lacks(span)) {
      if (span[0] === 0 && span[1] === reorderer.tracks[0]?.next) this.#progressAtMs = this.#ticker.nowMs;
      reorderer.add({ span, vector: place.vector, bytes: weightOf(batch), content });
      if (this.#search && this.#setup.isShown?.(content))
        this.#search.fallback = earliest(this.#search.fallback, packet);
    }
    for (const skipped of skips) reorderer.skip(skipped);
    reorderer.expose(place.vector, this.#ticker.nowMs);
    if (this.#search) this.#lookForStart();
    if (reorderer.heldBytes > this.#maxHeldBytes) this.#makeRoom(this.#maxHeldBytes);
    this.#advance();
  }

  /** Whether all up to `vector` has been delivered, or given up. */
  hasPassed(vector: Vector): boolean {
    const { tracks, intact } = this.#reorderer;
    return tracks.every(({ next }, layer) => layer >= intact || next >= (vector[layer] ?? 0));
  }

  /** Undefined for a stream that rests or has ended, and has nothing left to deliver. */
  get freshness(): { readonly age: number; readonly silent: boolean; readonly behind: number } | undefined {
    const { tracks, intact } = this.#reorderer;
    const behind = tracks.slice(0, intact).reduce((sum, { next, known }) => sum + known - next, 0);
    return this.#source.expectsMore || behind > 0 ? { ...this.#source.freshness, behind } : undefined;
  }

  /** Delivers what it holds, and reports the holes. */
  giveUp(): void {
    this.#makeRoom(-1);
  }

  stop(): void {
    this.#isStopped = true;
    this.#ticker.stop();
    this.#source.stop();
  }

  #advance(): void {
    const reorderer = this.#reorderer;
    if (this.#isStopped) return;
    reorderer.drain();
    this.#layering?.review(reorderer);
    if (reorderer.tracks.some(({ hasHoles }) => hasHoles)) {
      this.#ticker.wind();
      return;
    }
    const [{ outlet }, end] = [this.#setup, this.#feedEnd];
    if (end && end.index === reorderer.tracks[0]?.next) outlet.reached?.(end.index, end.serial);
    if (!this.#source.expectsMore) outlet.ended?.();
  }

  #tick(): void {
    if (this.#search) {
      this.#lookForStart();
    } else {
      this.#giveUpOverdue();
      this.#askForHoles();
    }
    this.#advance();
  }

  #giveUpOverdue(): void {
    const { nowMs } = this.#ticker;
    for (const [layer, track] of this.#reorderer.tracks.entries()) {
      const timeoutMs = this.#timeoutMs[layer === 0 ? 'base' : 'upper'];
      // A long hole that is being repaired is waited for, however long that takes.
      if (layer === 0 && this.#repairs && nowMs - this.#progressAtMs < timeoutMs) continue;
      for (const range of track.holesSince(nowMs - timeoutMs)) this.#reorderer.lose([layer, ...range]);
    }
  }

  #askForHoles(): void {
    const { tracks, intact } = this.#reorderer;
    const spans: Span[] = [];
    for (let layer = 0; this.#repairs && layer < intact; layer++) {
      const delayMs =
        this.#setup.nakDelayMs ?? NAK_DELAY_MS[this.#hasOtherPaths ? 'otherPath' : layer === 0 ? 'base' : 'upper'];
      const holes = tracks[layer]?.holesSince(this.#ticker.nowMs - delayMs, MAX_SPANS - spans.length) ?? [];
      spans.push(...holes.map((range): Span => [layer, ...range]));
    }
    // The station merges these, so asking at every tick costs no NAK. It only bounds how many wait on a dead parent.
    if (spans.length === 0 || this.#openAsks >= MAX_SPANS) return;
    this.#openAsks++;
    const answered = this.#setup.recover(spans).then(({ skipped, expired }) => {
      this.#openAsks--;
      const known = tracks.map((track) => track.known);
      for (const span of clipped(skipped, known)) this.#reorderer.skip(span);
      for (const span of clipped(expired, known)) this.#reorderer.lose(span);
      this.#advance();
    });
    detach(this.#setup.world.log, answered);
  }

  #lookForStart(): void {
    const search = this.#search;
    if (!search || search.isOpen) return;
    if (!this.#reorderer.tracks.some(({ hasHoles }) => hasHoles)) {
      this.#search = undefined;
      return;
    }
    if (this.#ticker.nowMs > BASE_REPAIR_MS) {
      this.#startBlind();
      return;
    }
    search.isOpen = true;
    const answered = search.ask().then((start) => {
      search.isOpen = false;
      if (!start || this.#search !== search) return;
      this.#search = undefined;
      this.#setup.outlet.began?.(start);
      for (const span of clipped(spansUpTo(start), search.fallback)) this.#reorderer.skip(span);
      this.#advance();
    });
    detach(this.#setup.world.log, answered);
  }

  /** Nobody can say how much was published since the subscription began, only that something was. */
  #startBlind(): void {
    const spans = spansUpTo(this.#search?.fallback ?? []);
    this.#search = undefined;
    for (const span of spans) this.#reorderer.skip(span);
    this.#setup.outlet.gap(1);
  }

  #makeRoom(mostBytes: number): void {
    if (this.#search) this.#startBlind();
    this.#reorderer.drain();
    for (const [layer, track] of [...this.#reorderer.tracks.entries()].reverse()) {
      if (this.#reorderer.heldBytes <= mostBytes) return;
      this.#reorderer.lose([layer, track.next, track.known]);
      this.#reorderer.drain();
    }
  }
}

/** A late packet that is delivered moves the start back, or what is lost after it would pass for older than the subscription. */
function earliest(start: Vector, late: StreamPacket): Vector {
  return vectorBefore(late).map((index, layer) => Math.min(index, start[layer] ?? index));
}
