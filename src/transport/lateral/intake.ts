import { RecentMap } from '../../base/recent-map.js';
import type { Member } from '../../identity/member.js';
import { MalformedError } from '../../wire/codec.js';
import { verifyBatch } from '../batch.js';
import type { Link } from '../link.js';
import type { Span } from '../stream/spans.js';
import type { Station } from '../stream/station.js';
import { type StreamPacket, streamPacketOf } from '../stream/stream-packet.js';
import type { LateralContext } from './context.js';
import type { DataDatagram, RepairDatagram } from './datagram.js';
import { Decoder } from './decoder.js';
import type { Neighbours } from './neighbours.js';
import { join, pieceIn, placeOf, senderTagOf, tagOf, type Whole } from './pieces.js';

/** Pieces are held for the repairs that name them: up to twice this many, which is 22 MB. */
const MAX_HELD = 8192;
export const HOLD_MS = 2000;
const MAX_SETTLED = 65_536;
const SETTLED_MS = 10_000;
/** A repair often overtakes its packet, by way of another socket. What comes within this long was not lost. */
const OVERTAKING_MS = 20;

interface Held {
  readonly piece: Buffer;
  isRebuilt: boolean;
  /** How many messages just before its batch a filter has kept from this host. */
  readonly skipped?: number | undefined;
}

export interface IntakeEvents {
  originOf(id: string): Member | undefined;
  lacks(id: number): void;
}

/** Puts batches together from the pieces that arrive and those that are rebuilt, and verifies both alike. */
export class Intake {
  readonly #context: LateralContext;
  readonly #neighbours: Neighbours;
  readonly #station: Station;
  readonly #events: IntakeEvents;
  readonly #decoder: Decoder;
  readonly #held: RecentMap<number, Held>;
  /** How many pieces of each unfinished batch have come, by the id of its first. */
  readonly #gathered: RecentMap<number, number>;
  readonly #settled: RecentMap<number, true>;

  constructor(context: LateralContext, neighbours: Neighbours, station: Station, events: IntakeEvents) {
    const { clock } = context.world;
    this.#context = context;
    this.#neighbours = neighbours;
    this.#station = station;
    this.#events = events;
    this.#held = new RecentMap(clock, MAX_HELD, HOLD_MS);
    this.#gathered = new RecentMap(clock, MAX_HELD, HOLD_MS);
    this.#settled = new RecentMap(clock, MAX_SETTLED, SETTLED_MS);
    this.#decoder = new Decoder(clock, {
      pieceOf: (id) => this.#held.get(id)?.piece,
      lacks: (id) => events.lacks(id),
      rebuilt: (id, padded) => this.#takeRebuilt(id, padded),
    });
  }

  isSettled(id: number): boolean {
    return this.#settled.get(id) ?? false;
  }

  /** A piece that this agent has sent itself. Its neighbours' repairs will name it. */
  keepOwn(id: number, piece: Buffer): void {
    this.#held.set(id, { piece, isRebuilt: false });
    this.#settled.set(id, true);
  }

  takePiece({ id, piece, skipped }: DataDatagram): void {
    const rebuilt = this.#held.get(id);
    if (rebuilt?.piece.equals(piece)) rebuilt.isRebuilt = false;
    if (this.isSettled(id)) return;
    const own = skipped.find(([tag]) => tag === tagOf(this.#context.instance));
    if (this.#hold(id, { piece, isRebuilt: false, skipped: own?.[1] })) this.#decoder.takePiece(id, piece);
  }

  takeRepair(repair: RepairDatagram): void {
    this.#decoder.takeRepair(repair);
  }

  #takeRebuilt(id: number, padded: Buffer): Buffer | undefined {
    const piece = pieceIn(padded);
    if (!piece) this.#context.refusals.note('datagrams', 'a repair that gives nonsense');
    return piece && (this.isSettled(id) || this.#hold(id, { piece, isRebuilt: true })) ? piece : undefined;
  }

  /** Returns false if the piece has completed a batch that does not hold. None of that one's pieces is then trusted. */
  #hold(id: number, held: Held): boolean {
    const { index, count } = placeOf(held.piece);
    const firstId = id - index;
    const gathered = (this.#gathered.get(firstId) ?? 0) + (this.#held.get(id) ? 0 : 1);
    this.#held.set(id, held);
    if (count > 1) this.#gathered.set(firstId, gathered);
    if (count > 1 && gathered < count) return true;

    const ids = Array.from({ length: count }, (_, at) => firstId + at);
    const all = ids.flatMap((other) => this.#held.get(other) ?? []);
    const isAdmitted = all.length === count && this.#admit(senderTagOf(id), all);
    this.#gathered.delete(firstId);
    for (const other of ids) {
      if (isAdmitted) this.#settled.set(other, true);
      else if (!this.isSettled(other)) this.#held.delete(other);
    }
    if (!isAdmitted) this.#events.lacks(id);
    return isAdmitted;
  }

  #admit(tag: number, all: readonly Held[]): boolean {
    const sender = this.#neighbours.tagged(tag);
    const isRebuilt = all.some((held) => held.isRebuilt);
    const whole = sender && join(all.map(({ piece }) => piece));
    // An honest repair can bring a batch that was not for this host, which has then not been given its certificate.
    if (!whole || (isRebuilt && !this.#events.originOf(whole.originId))) return false;
    const link = this.#context.links.to(sender.peer);
    const packet = this.#verify(whole, link, isRebuilt ? 'a repair' : sender.peer.path);
    if (!packet) return false;
    const onRebuilt = isRebuilt ? () => this.#countIfLost(packet, all) : undefined;
    const [from, skipped = 0] = [packet.span[1], all.find((held) => held.skipped)?.skipped];
    const skips: Span[] = skipped > 0 ? [[0, Math.max(0, from - skipped), from]] : [];
    this.#station.takeDatagram(packet, link, skips, onRebuilt);
    return true;
  }

  #countIfLost({ batch: { count } }: StreamPacket, all: readonly Held[]): void {
    const { world, counters } = this.#context;
    world.clock.after(OVERTAKING_MS, () => {
      if (all.some(({ isRebuilt }) => isRebuilt)) counters.repaired_lateral += count;
    });
  }

  #verify({ originId, body, signature, ageMs }: Whole, link: Link, from: string): StreamPacket | undefined {
    const { world, refusals } = this.#context;
    try {
      const origin = this.#events.originOf(originId);
      const batch = verifyBatch(origin, body, signature, { from, link, refusals });
      const packet = batch && streamPacketOf(batch, world.clock.now(), ageMs);
      return packet?.traits.isLateral ? packet : undefined;
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      refusals.note('datagrams', `a message from ${from}: ${error.message}`);
      return undefined;
    }
  }
}
