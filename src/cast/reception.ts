import { HOUR_MS } from '../base/time.js';
import type { Cancel } from '../base/world.js';
import { distinct } from '../directory/row.js';
import type { Peer } from '../transport/links.js';
import { Receiver } from '../transport/receiver/receiver.js';
import type { LogPlace } from '../transport/stream/place.js';
import type { Span } from '../transport/stream/spans.js';
import type { Station } from '../transport/stream/station.js';
import { atSourceMs, isBeat, type StreamPacket, vectorBefore } from '../transport/stream/stream-packet.js';
import type { Arrival } from '../transport/stream/topology.js';
import { ownCopy } from '../wire/codec.js';
import type { CastContext } from './context.js';
import type { Logs } from './logs.js';
import { type Footing, Outlets, type Portion } from './outlets.js';
import type { Route } from './routing.js';
import { type Share, shareOf } from './share.js';
import type { Subscriber, Subscriptions } from './subscriptions.js';

/** Of all subscribers' streams together, each counting once more for every few layers. */
const MAX_FOLLOWED = 131_072;
const LAYERS_PER_UNIT = 8;
const FORGET_AFTER_MS = 2 * HOUR_MS;
/** A hole is given up within seconds, so only recent keepers can have it. */
const MAX_KEEPERS = 8;

/** One subscriber's place in one stream. */
interface Follower {
  readonly subscriber: Subscriber;
  readonly stream: string;
  readonly from: string;
  readonly topic: string;
  readonly weight: number;
  readonly receiver: Receiver<Portion>;
  /** When the subscription was made, on the source's clock. An age could be wrong: a log takes it from its wall clock. */
  readonly madeAtSourceMs: number;
  /** When the latest packet was published. */
  bornAtMs: number;
  readonly footing: Footing;
  /** Of a logged stream: its latest keepers. */
  log: LogPlace | undefined;
  /** Those that they have replaced, which may be the only ones with its earlier part. */
  formerKeepers?: readonly Peer[];
}

/** Gives each subscriber on this host a receiver of its own for each stream, since order and layers are its own too. */
export class Reception {
  readonly #context: CastContext;
  readonly #subscriptions: Subscriptions;
  readonly #station: () => Station;
  readonly #logs: () => Logs;
  readonly #maxHeldBytes: number;
  readonly #bySubscriber = new Map<Subscriber, { streams: Map<string, Follower>; outlets: Outlets }>();
  /** Heard from longest ago first. */
  readonly #followers = new Set<Follower>();
  #followed = 0;
  /** What was published before this may have been delivered by a receiver that is gone. */
  #forgottenUpToMs = Number.NEGATIVE_INFINITY;
  #cancelSweep: Cancel | undefined;

  constructor(
    context: CastContext,
    subscriptions: Subscriptions,
    station: () => Station,
    logs: () => Logs,
    maxHeldBytes: number,
  ) {
    this.#context = context;
    this.#subscriptions = subscriptions;
    this.#station = station;
    this.#logs = logs;
    subscriptions.freshnessOf = (subscriber) =>
      [...(this.#bySubscriber.get(subscriber)?.streams.values() ?? [])].flatMap(
        ({ from, topic, footing, receiver: { freshness } }) =>
          footing.isMeant && freshness ? { from, topic, ...freshness } : [],
      );
    this.#maxHeldBytes = maxHeldBytes;
    subscriptions.onEnd = (subscriber) => {
      const state = this.#bySubscriber.get(subscriber);
      for (const follower of state?.streams.values() ?? []) this.#drop(follower);
      state?.outlets.stop();
      this.#bySubscriber.delete(subscriber);
    };
  }

  take(arrival: Arrival, route: Route): void {
    const { skips, hadIn } = arrival;
    const { admission } = this.#context;
    let subscribers = this.#subscriptions.matching(arrival.packet.topic);
    const packet = subscribers.length > 0 ? this.#lend(arrival.packet) : arrival.packet;
    if (!packet.traits.isSequenced) {
      if (!isBeat(packet) && hadIn.length === 0) admission.offer(packet.batch, route);
      return;
    }
    if (packet.traits.isLogged) {
      this.#logs().observe(arrival);
      for (const { replayer } of subscribers) replayer?.take(arrival, route);
      subscribers = subscribers.filter(({ replayer }) => !replayer);
    }
    if (subscribers.length === 0) return;
    const isMeant = admission.isMeant(route);
    const isOwed = isMeant && !isBeat(packet) && admission.noteOwed(packet.batch);
    const shares: Share[] = [];
    const takers: { follower: Follower; share: Share | undefined }[] = [];
    for (const subscriber of subscribers) {
      const follower = this.#follow(subscriber, arrival);
      if (!follower) continue;
      follower.footing.isMeant = isMeant;
      const isNew = isOwed && packet.place.atMs >= follower.madeAtSourceMs && follower.receiver.lacks(packet);
      const share = isNew ? shareOf(subscriber, route.contents) : undefined;
      if (share) shares.push(share);
      takers.push({ follower, share });
    }
    if (hadIn.length === 0) admission.countDelivered(packet.batch, shares);
    for (const { follower, share } of takers) follower.receiver.take(packet, skips, { packet, share });
  }

  /** Whether this host's subscribers have all that came before `beat`, and for a paced stream room for more. */
  hasCaughtUp({ topic, stream, place }: StreamPacket): boolean {
    return this.#subscriptions.matching(topic).every((subscriber) => {
      const follower = this.#bySubscriber.get(subscriber)?.streams.get(stream);
      if (!follower?.footing.isMeant) return true;
      if (follower.footing.toFeed?.isWaiting()) return false;
      return follower.receiver.hasPassed(place.vector) && (place.repairMs !== null || subscriber.inbox.hasRoom);
    });
  }

  footingsIn({ topic, stream }: StreamPacket): Footing[] {
    return this.#subscriptions
      .matching(topic)
      .flatMap((subscriber) => this.#bySubscriber.get(subscriber)?.streams.get(stream)?.footing ?? []);
  }

  #follow(subscriber: Subscriber, arrival: Arrival): Follower | undefined {
    const { packet } = arrival;
    let follower = this.#bySubscriber.get(subscriber)?.streams.get(packet.stream);
    if (!follower && (packet.bornAtMs < subscriber.madeAtMs || packet.bornAtMs <= this.#forgottenUpToMs))
      return undefined;
    follower ??= this.#begin(subscriber, arrival);
    const { log } = packet.place;
    if (log && log.epoch >= (follower.log?.epoch ?? 0)) {
      if (log.epoch !== follower.log?.epoch) follower.formerKeepers = keepersOf(follower);
      follower.log = log;
    }
    follower.bornAtMs = Math.max(follower.bornAtMs, packet.bornAtMs);
    this.#followers.delete(follower);
    this.#followers.add(follower);
    return follower;
  }

  #begin(subscriber: Subscriber, { packet, branch }: Arrival): Follower {
    const { world } = this.#context.directory.context;
    const { repair, starts, lastHop } = this.#station();
    const { inbox, settledAtMs } = subscriber;
    const [order, nakDelayMs] = packet.traits.isLateral ? (['none', lastHop?.nakDelayMs] as const) : [subscriber.order];
    const state = this.#bySubscriber.get(subscriber) ?? {
      streams: new Map(),
      outlets: new Outlets(world.clock, inbox, this.#context.counters, this.#maxHeldBytes),
    };
    this.#bySubscriber.set(subscriber, state);
    const weight = 1 + Math.floor(packet.place.vector.length / LAYERS_PER_UNIT);
    this.#followed += weight;
    this.#forgetOldest();

    // Only the name: the branch would keep its links and packets alive for as long as the stream is remembered here.
    const { stream } = packet;
    const recover = async (spans: readonly Span[]) => {
      const { packets, ...verdict } = await (follower.log
        ? this.#logs().recover(stream, follower.topic, { ...follower.log, keepers: keepersOf(follower) }, spans)
        : repair.recover(stream, spans));
      for (const kept of packets) this.#takeKept(follower, this.#lend(kept));
      return verdict;
    };
    // Until the fleet knows of the subscription nothing is owed to it, and it starts with whatever comes.
    const sinceMs = settledAtMs === undefined ? undefined : Math.max(settledAtMs, this.#forgottenUpToMs + 1);
    const start = sinceMs === undefined ? vectorBefore(packet) : starts.of(branch, packet, sinceMs);
    const footing = { isMeant: true, hasGaps: false };
    const outlet = state.outlets.for(packet, footing);
    const receiver = new Receiver(
      { world, order, outlet, reader: inbox, maxHeldBytes: this.#maxHeldBytes, nakDelayMs, start, recover, isShown },
      packet,
    );
    const follower: Follower = {
      subscriber,
      stream,
      from: packet.batch.origin.path,
      topic: packet.topic,
      log: packet.place.log,
      weight,
      receiver,
      madeAtSourceMs: atSourceMs(packet, subscriber.madeAtMs),
      bornAtMs: packet.bornAtMs,
      footing,
    };
    state.streams.set(packet.stream, follower);
    return follower;
  }

  /** A packet from this agent's NAK store or from the log. */
  #takeKept({ subscriber, receiver, madeAtSourceMs }: Follower, packet: StreamPacket): void {
    const { routing, admission, directory } = this.#context;
    const route = receiver.lacks(packet) ? routing.toCover(directory.context.self.path, packet.batch) : undefined;
    if (!route) return;
    const isOwed = packet.place.atMs >= madeAtSourceMs && admission.isMeant(route) && admission.noteOwed(packet.batch);
    const share = isOwed ? shareOf(subscriber, route.contents) : undefined;
    if (packet.traits.isLogged) {
      this.#context.counters.repaired_nak += packet.batch.count;
      admission.countDelivered(packet.batch, share ? [share] : []);
    }
    receiver.take(packet, [], { packet, share });
  }

  /** Neighbours take this host's own packets on trust, so its subscribers get a copy: one of them might write to it. */
  #lend(packet: StreamPacket): StreamPacket {
    const { batch } = packet;
    if (batch.origin.path !== this.#context.directory.context.self.path) return packet;
    return { ...packet, batch: { ...batch, messages: ownCopy(batch.messages) } };
  }

  #forgetOldest(): void {
    const { clock } = this.#context.directory.context.world;
    for (const follower of this.#followers) {
      if (this.#followed <= MAX_FOLLOWED && clock.now() - follower.bornAtMs < FORGET_AFTER_MS) break;
      this.#forgottenUpToMs = Math.max(this.#forgottenUpToMs, follower.bornAtMs);
      this.#drop(follower);
      follower.receiver.giveUp();
    }
    if (this.#followed === 0) return;
    this.#cancelSweep ??= clock.after(FORGET_AFTER_MS, () => {
      this.#cancelSweep = undefined;
      this.#forgetOldest();
    });
  }

  #drop(follower: Follower): void {
    follower.receiver.stop();
    follower.footing.leaveFeed?.();
    this.#followers.delete(follower);
    this.#bySubscriber.get(follower.subscriber)?.streams.delete(follower.stream);
    this.#followed -= follower.weight;
  }
}

function isShown({ share }: Portion): boolean {
  return share !== undefined;
}

/** The latest first. */
function keepersOf({ log, formerKeepers = [] }: Follower): Peer[] {
  return distinct([...(log?.keepers ?? []), ...formerKeepers]).slice(0, MAX_KEEPERS);
}
