import { Alarm } from '../../base/alarm.js';
import { detach, MINUTE_MS } from '../../base/time.js';
import type { World } from '../../base/world.js';
import type { StreamPacket } from '../../transport/stream/stream-packet.js';
import type { LogReader, Page } from '../reader.js';
import type { Cursor } from './cursor.js';

const MAX_OPEN_READS = 4;
/** The log is not this far behind a live stream. */
const STALL_MS = 100;
/** A publisher's later streams wait this long for an earlier one whose keepers are all away. */
const OVERTAKE_MS = 30_000;
/** How long a message that no keeper has is waited for: one that has left the fleet may be only restarting. */
const UNLOGGED_MS = 10 * MINUTE_MS;

export interface CatchUpEvents {
  hasRoom(): boolean;
  pass(cursor: Cursor, packet: StreamPacket): void;
  gap(cursor: Cursor, to: number): void;
  /** Whether every host that may keep some of these streams has been heard from. */
  knowsAllKeepers(): boolean;
  /** The cursor's keepers do not have what it needs, and others may. */
  stalled(): void;
}

/** Reads from the log whatever a subscriber is behind on, no faster than it has room for, so a backlog costs no memory. */
export class CatchUp {
  readonly #world: World;
  readonly #reader: LogReader;
  readonly #events: CatchUpEvents;
  /** By publisher and topic, earliest stream first. Those that have waited longest come first. */
  readonly #behind = new Map<string, Cursor[]>();
  readonly #inLine = new Set<Cursor>();
  /** By line: a hindrance that has outlasted one stream's wait. Those behind it that meet the same do not wait anew. */
  readonly #outlasted = new WeakMap<Cursor[], { readonly hindrance: string; readonly sinceMs: number | undefined }>();
  readonly #reading = new Set<Cursor>();
  readonly #alarm: Alarm;
  #isStopped = false;
  #wantsRoom = false;

  constructor(world: World, reader: LogReader, events: CatchUpEvents) {
    this.#world = world;
    this.#reader = reader;
    this.#events = events;
    this.#alarm = new Alarm(world.clock, () => this.wake());
  }

  /** Whether no earlier stream of the same publisher has to be read first. */
  isDue(cursor: Cursor): boolean {
    for (const other of this.#behind.get(lineOf(cursor)) ?? []) {
      if (!other.precedes(cursor)) break;
      if (other.isBehind && !this.#isOvertaken(other)) return false;
    }
    return true;
  }

  /** Call `wake` afterwards. */
  add(cursor: Cursor): void {
    const line = this.#behind.get(lineOf(cursor)) ?? [];
    if (!cursor.isBehind || this.#inLine.has(cursor)) return;
    this.#inLine.add(cursor);
    line.splice(line.findLastIndex((other) => other.precedes(cursor)) + 1, 0, cursor);
    this.#behind.set(lineOf(cursor), line);
  }

  /** Called for every message that is handled, so it does nothing unless a read is waiting for room. */
  roomMade(): void {
    if (this.#wantsRoom && this.#events.hasRoom()) this.wake();
  }

  wake(): void {
    const nowMs = this.#world.clock.now();
    this.#wantsRoom = !this.#events.hasRoom();
    for (const [name, line] of this.#behind) {
      if (this.#isStopped || this.#reading.size >= MAX_OPEN_READS || this.#wantsRoom) return;
      while (line[0] && !line[0].isBehind) this.#inLine.delete(line.shift() as Cursor);
      if (line.length === 0) this.#behind.delete(name);
      const ready: Cursor[] = [];
      for (const cursor of line) {
        if (!cursor.isBehind) continue;
        if (cursor.retryAtMs > nowMs) this.#alarm.ringIn(Math.max(1, cursor.retryAtMs - nowMs));
        else if (!this.#reading.has(cursor)) ready.push(cursor);
        if (!this.#isOvertaken(cursor)) break;
      }
      // In turns, or the retries of many that are overtaken would leave no read for the streams after them.
      ready.sort((a, b) => a.retryAtMs - b.retryAtMs);
      for (const cursor of ready.slice(0, MAX_OPEN_READS - this.#reading.size))
        detach(this.#world.log, this.#read(cursor));
    }
  }

  stop(): void {
    this.#isStopped = true;
    this.#alarm.cancel();
  }

  /** By its last failure and not by the clock: nothing is tried while the subscriber has no room. */
  #isOvertaken({ stalledSinceMs, failedAtMs }: Cursor): boolean {
    return stalledSinceMs !== undefined && failedAtMs - stalledSinceMs > OVERTAKE_MS;
  }

  async #read(cursor: Cursor): Promise<void> {
    const { stream, next: from, known: to, keepers } = cursor;
    // Nothing is tried while the subscriber has no room, so that time says nothing of what the keepers have.
    if (cursor.unloggedSinceMs !== undefined) cursor.unloggedSinceMs += this.#world.clock.now() - cursor.retryAtMs;
    this.#reading.add(cursor);
    const { packets, lack } = await this.#reader.read({ stream, from, to, keepers, graceMs: null });
    this.#reading.delete(cursor);
    if (this.#isStopped) return;
    for (const packet of packets) this.#events.pass(cursor, packet);
    const line = this.#behind.get(lineOf(cursor)) ?? [];
    if (!lack) this.#outlasted.delete(line);
    else if (cursor.next === from) this.#meet(lack, cursor, line);
    if (this.#behind.delete(lineOf(cursor))) this.#behind.set(lineOf(cursor), line);
    this.wake();
  }

  #meet({ why, to }: NonNullable<Page['lack']>, cursor: Cursor, line: Cursor[]): void {
    const { clock } = this.#world;
    cursor.failedAtMs = clock.now();
    const hindrance = `${why} ${cursor.keepers.map(({ path }) => path).sort()}`;
    const outlasted = this.#outlasted.get(line);
    // What is `unlogged` may only be a moment ahead of the log.
    if (why !== 'unlogged' && outlasted?.hindrance === hindrance) cursor.stalledSinceMs = outlasted.sinceMs;
    else if (this.#isOvertaken(cursor)) this.#outlasted.set(line, { hindrance, sinceMs: cursor.stalledSinceMs });
    const isCertain = this.#events.knowsAllKeepers();
    cursor.unloggedSinceMs = isCertain ? (cursor.unloggedSinceMs ?? clock.now()) : undefined;
    // Its source has died before it could log this, or both copies are lost.
    const isLost = clock.now() - (cursor.unloggedSinceMs ?? Number.POSITIVE_INFINITY) > UNLOGGED_MS;
    // A keeper that is away may keep more.
    const isDropped = why.startsWith('dropped') && ((why === 'dropped' && isCertain) || this.#isOvertaken(cursor));
    if (isDropped || isLost)
      this.#events.gap(cursor, Math.min(Math.max(to ?? cursor.known, cursor.next + 1), cursor.known));
    else cursor.backOff(clock);
    if (clock.now() - (cursor.stalledSinceMs ?? Number.POSITIVE_INFINITY) > STALL_MS) this.#events.stalled();
  }
}

function lineOf({ from, topic }: Cursor): string {
  return `${from} ${topic}`;
}
