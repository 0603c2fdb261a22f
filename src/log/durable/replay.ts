import { throttledLog } from '../../base/throttled-log.js';
import type { Deadline } from '../../base/time.js';
import type { Log } from '../../base/world.js';
import { batchId } from '../../cast/envelope.js';
import type { Replayer } from '../../cast/logs.js';
import type { Route } from '../../cast/routing.js';
import { enqueueShare, shareOf } from '../../cast/share.js';
import type { Freshness, Notice } from '../../cast/subscription.js';
import type { Subscriber } from '../../cast/subscriptions.js';
import type { Missed } from '../../directory/context.js';
import type { Peer } from '../../transport/links.js';
import { SourceWatch } from '../../transport/receiver/source-watch.js';
import { isBeat, type StreamPacket } from '../../transport/stream/stream-packet.js';
import type { Arrival } from '../../transport/stream/topology.js';
import type { Listed } from '../inventory.js';
import type { LogService } from '../logs.js';
import { CatchUp } from './catch-up.js';
import { Cursor } from './cursor.js';
import { EarlyPackets } from './early-packets.js';
import { MAX_POSITIONS } from './positions.js';
import { Progress } from './progress.js';
import { Survey } from './survey.js';

/** Where a subscription begins in the streams that exist: at their end, at what is left of them, or at a time. */
export type Beginning = 'now' | 'oldest' | number;

/** A subscriber's logged streams. What it misses of them live, for whatever reason, it reads from the log. */
export class Replay implements Replayer {
  readonly progress: Progress;
  readonly #logs: LogService;
  readonly #subscriber: Subscriber;
  readonly #survey: Survey;
  readonly #catchUp: CatchUp;
  readonly #log: Log;
  readonly #cursors = new Map<string, Cursor>();
  readonly #early = new EarlyPackets();
  #positions: ReadonlyMap<string, number> = new Map();
  readonly #explored = {
    starts: new Map<string, number>(),
    ends: new Map<string, number>(),
    holes: new Map<string, number>(),
  };
  #isRunning = false;

  constructor(logs: LogService, subscriber: Subscriber, advance: (stream: string, next: number) => void) {
    const { world } = logs.context.directory.context;
    this.#logs = logs;
    this.#subscriber = subscriber;
    this.#log = throttledLog(world.clock, world.log);
    this.progress = new Progress(advance);
    this.#survey = new Survey(logs, subscriber.patterns);
    this.#catchUp = new CatchUp(world, logs.reader, {
      hasRoom: () => this.#hasRoom,
      pass: (cursor, packet) => this.#passOn(cursor, packet),
      gap: (cursor, to) => this.#gap(cursor, to),
      knowsAllKeepers: () => this.#survey.missed.length === 0,
      stalled: () => this.#survey.hurry(),
    });
  }

  /** Finds the streams that exist, and for each where `beginning` lies. It can be tried again, until `start`. */
  async explore(beginning: Beginning, deadline: Deadline): Promise<{ missed: Missed; starts: Map<string, number> }> {
    const { starts, ends, holes } = this.#explored;
    const since = typeof beginning === 'number' ? beginning : null;
    await this.#survey.run(
      deadline,
      (listed, keeper) => {
        const { stream, start, end, holeFrom } = listed;
        if (!this.#note(listed, keeper)) return;
        ends.set(stream, Math.max(end, ends.get(stream) ?? 0));
        // A keeper with nothing to offer has only its own end to name, and another may have more.
        if (start < end) starts.set(stream, Math.min(start, starts.get(stream) ?? start));
        if (holeFrom !== undefined) holes.set(stream, Math.min(holeFrom, holes.get(stream) ?? holeFrom));
      },
      since,
    );
    const { missed } = this.#survey;
    const found = new Map(beginning === 'now' ? ends : [...ends, ...starts]);
    // What a stand-in has never had may be with a keeper that is away.
    for (const [stream, from] of beginning !== 'now' && missed.length > 0 ? holes : [])
      found.set(stream, Math.min(from, found.get(stream) ?? from));
    return { missed, starts: found };
  }

  /** A stream with no position is new to the subscriber, and is read from its first message. */
  start(positions: ReadonlyMap<string, number>): void {
    this.#positions = positions;
    this.#isRunning = true;
    for (const found of Object.values(this.#explored)) found.clear();
    for (const cursor of this.#cursors.values()) {
      cursor.next = positions.get(cursor.stream) ?? 0;
    }
    this.#found([...this.#cursors.values()]);
    this.#survey.repeat(
      (listed, keeper) => this.#note(listed, keeper),
      (cursors) => this.#found(cursors),
    );
  }

  take({ packet, skips }: Arrival, route: Route): void {
    const { stream, topic, batch, place } = packet;
    const from = batch.origin.path;
    const cursor = this.#cursorFor({ stream, topic, from, rank: [batch.header.run, place.id] });
    if (!cursor || !place.log) return;
    cursor.appointed(place.log.epoch, place.log.keepers);
    cursor.known = Math.max(cursor.known, place.vector[0] ?? 0);
    const { admission, directory } = this.#logs.context;
    cursor.watch ??= new SourceWatch(directory.context.world.clock, () =>
      this.#subscriber.inbox.notify({ type: 'silent', from, topic }),
    );
    if (admission.isMeant(route)) cursor.watch.heard(place);
    else cursor.watch.stop();

    const isDue = cursor.standing === 'vetted' && this.#hasRoom && this.#catchUp.isDue(cursor);
    if (packet.bornAtMs > (this.#subscriber.settledAtMs ?? Number.POSITIVE_INFINITY))
      cursor.liveFrom ??= packet.span[2];
    // Before that, routers did not know of this subscription, and have skipped what only others had no use for.
    const isTrusted = isDue && cursor.next >= (cursor.liveFrom ?? Number.POSITIVE_INFINITY);
    for (const [, start, to] of isTrusted ? skips : [])
      if (start <= cursor.next && to > cursor.next) this.#skip(cursor, to);
    if (isDue && packet.span[1] <= cursor.next) this.#passOn(cursor, packet, route);
    else if (!isBeat(packet) && packet.span[2] > cursor.next) this.#early.add(packet, cursor);
    if (this.#isRunning && cursor.standing === 'new') this.#vet(cursor);
    if (cursor.standing !== 'vetted' || !cursor.isBehind) return;
    this.#catchUp.add(cursor);
    this.#catchUp.wake();
  }

  /** The subscriber has made room. */
  wake(): void {
    if (this.#isRunning) this.#catchUp.roomMade();
  }

  freshness(): Freshness[] {
    return [...this.#cursors.values()].flatMap(({ from, topic, watch, next, known }) =>
      watch?.expectsMore || next < known
        ? { from, topic, ...(watch?.freshness ?? { age: null, silent: false }), behind: Math.max(0, known - next) }
        : [],
    );
  }

  stop(): void {
    this.#isRunning = false;
    this.#survey.stop();
    this.#catchUp.stop();
    for (const { watch } of this.#cursors.values()) watch?.stop();
  }

  get #hasRoom(): boolean {
    return this.#subscriber.inbox.hasRoom && !this.progress.isFull;
  }

  #cursorFor(listed: Pick<Listed, 'stream' | 'topic' | 'from' | 'rank'>): Cursor | undefined {
    const known = this.#cursors.get(listed.stream);
    if (known || !this.#makeRoom()) return known;
    const cursor = new Cursor(listed, this.#positions.get(listed.stream) ?? 0);
    this.#cursors.set(listed.stream, cursor);
    return cursor;
  }

  /** The stream that is forgotten is as a rule long gone from the log. */
  #makeRoom(): boolean {
    if (this.#cursors.size < MAX_POSITIONS) return true;
    for (const { stream, isBehind, watch } of this.#cursors.values()) {
      if (!isBehind && !watch?.expectsMore) return this.#cursors.delete(stream);
    }
    this.#log('warn', `a subscription is behind on ${MAX_POSITIONS} logged streams, and takes up no other for now`);
    return false;
  }

  /** A stream that is new may follow one of the same publisher that has gone unheard, so the keepers are asked first. */
  #vet(cursor: Cursor): void {
    cursor.standing = 'vetting';
    this.#survey.after(() => this.#found([cursor]));
  }

  #note(listed: Listed, keeper: Peer): Cursor | undefined {
    const cursor = this.#cursorFor(listed);
    if (!cursor) return undefined;
    cursor.foundAt(keeper);
    cursor.known = Math.max(cursor.known, listed.end);
    return cursor;
  }

  /** Passes the packet, and then those that came early and follow it. */
  #passOn(cursor: Cursor, first: StreamPacket | undefined, route?: Route): void {
    if (first) this.#pass(cursor, first, route);
    for (let packet = this.#early.at(cursor); packet && this.#hasRoom; packet = this.#early.at(cursor))
      this.#pass(cursor, packet);
    this.#early.trim();
  }

  #pass(cursor: Cursor, { batch, topic, span: [, base, to] }: StreamPacket, given?: Route): void {
    const { routing, admission, directory, counters } = this.#logs.context;
    if (base > cursor.next || to <= cursor.next) return;
    const route = given ?? routing.toCover(directory.context.self.path, batch);
    // What a keeper has said of the stream is not signed, and the packet is.
    const isWanted =
      route &&
      admission.isMeant(route) &&
      (given || this.#logs.subscriptions.matching(topic).includes(this.#subscriber));
    const share = isWanted ? shareOf(this.#subscriber, route.contents) : undefined;
    const [first, last] = [cursor.next - base, share ? (share.verdicts?.lastIndexOf('match') ?? batch.count - 1) : -1];
    cursor.moveTo(to);
    this.progress.add({
      stream: cursor.stream,
      base,
      to,
      taken: last >= first ? { id: batchId(batch), last } : undefined,
    });
    if (!share) return;
    counters.delivered +=
      share.verdicts?.slice(first).filter((verdict) => verdict === 'match').length ?? batch.count - first;
    enqueueShare(batch, share, counters, first);
  }

  #skip(cursor: Cursor, to: number, gap?: Notice): void {
    cursor.moveTo(to);
    this.progress.add({ stream: cursor.stream, base: to, to, gap });
  }

  #gap(cursor: Cursor, to: number): void {
    const gap = { type: 'gap', from: cursor.from, topic: cursor.topic, count: to - cursor.next } as const;
    this.#skip(cursor, to, gap);
    this.#subscriber.inbox.report(gap);
    this.#passOn(cursor, undefined);
  }

  #found(cursors: readonly Cursor[]): void {
    if (!this.#isRunning) return;
    for (const cursor of cursors) {
      cursor.standing = 'vetted';
      this.#catchUp.add(cursor);
    }
    for (const cursor of cursors) if (this.#catchUp.isDue(cursor)) this.#passOn(cursor, undefined);
    this.#catchUp.wake();
  }
}
