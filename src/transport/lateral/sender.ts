import type { Arrival, Target } from '../stream/topology.js';
import type { Dispatches } from './backstop.js';
import type { Briefing } from './briefing.js';
import type { LateralContext } from './context.js';
import { type DataDatagram, encodeData, type Label, MAX_EXCEPTED, MAX_SKIPPERS, roomBeside } from './datagram.js';
import { type Neighbour, UNICAST } from './neighbour.js';
import type { Neighbours } from './neighbours.js';
import { Outbox } from './outbox.js';
import { cut, MAX_AGE_MS, SERIALS, tagOf } from './pieces.js';
import type { SealedPort } from './sealed-port.js';

export interface SenderParts {
  readonly neighbours: Neighbours;
  readonly port: SealedPort;
  readonly briefing: Briefing;
  readonly dispatches: Dispatches;
  /** Told of each piece as it leaves. */
  sent(datagram: DataDatagram): void;
}

/** The last hop of a lateral stream: one datagram for a covered zone, or else one for each host (SelectCast §5.1). */
export class Sender {
  readonly counts = { multicast: 0, unicast: 0 };
  readonly outbox: Outbox;
  readonly #context: LateralContext;
  readonly #parts: SenderParts;
  #serial = 0;

  constructor(context: LateralContext, parts: SenderParts) {
    this.#context = context;
    this.#parts = parts;
    this.outbox = new Outbox(context.world.clock);
  }

  /** Whatever the query says, only a group that the user has named. */
  get group(): string | undefined {
    const { zone, port } = this.#context;
    return port.groups.length > 0 ? zone.coveringGroups().find((group) => port.groups.includes(group)) : undefined;
  }

  /** Undefined if only its link reaches it. */
  wayTo(neighbour: Neighbour, group: string | undefined): string | undefined {
    const { port } = this.#parts;
    if (group !== undefined && port.reaches(neighbour, group)) return group;
    return port.reaches(neighbour, UNICAST) ? UNICAST : undefined;
  }

  /** Returns the targets that are left to their links. */
  send(arrival: Arrival, targets: readonly Target[]): readonly Target[] {
    const { batch, topic, span, bornAtMs } = arrival.packet;
    const isOld = this.#context.world.clock.now() - bornAtMs > MAX_AGE_MS;
    if (targets.length === 0 || isOld || this.outbox.isFull) return targets;
    const { neighbours, briefing } = this.#parts;
    const { group } = this;
    const byWay = new Map<string, Neighbour[]>();
    const skipped: [number, number][] = [];
    const left = targets.filter(({ hop, skips: [skip] }) => {
      const neighbour = neighbours.at(hop.path);
      const way = neighbour && this.wayTo(neighbour, group);
      if (!neighbour || !way || !briefing.canVerify(neighbour, batch.origin)) return true;
      if (skip?.[2] === span[1]) {
        if (skipped.length === MAX_SKIPPERS) return true;
        skipped.push([neighbour.tag, Math.min(skip[2] - skip[1], 2 ** 32 - 1)]);
      }
      byWay.set(way, [...(byWay.get(way) ?? []), neighbour]);
      return false;
    });
    if (byWay.size === 0) return left;
    const others = [...left.map(({ hop }) => hop), ...(arrival.course()?.filtered ?? [])];
    const excepted = others.flatMap(({ path }) => neighbours.at(path)?.tag ?? []).slice(0, MAX_EXCEPTED);
    this.#dispatch(arrival, byWay, { topic, excepted, skipped });
    return left;
  }

  #dispatch({ packet }: Arrival, byWay: ReadonlyMap<string, Neighbour[]>, label: Label): void {
    const { world, counters, instance } = this.#context;
    const { batch, bornAtMs } = packet;
    const nowMs = world.clock.now();
    const pieces = cut(batch, nowMs - bornAtMs, roomBeside(label));
    if (this.#serial + pieces.length > SERIALS) this.#serial = 0;
    const firstId = tagOf(instance) * SERIALS + this.#serial;
    this.#serial += pieces.length;
    for (const [index, piece] of pieces.entries()) {
      this.outbox.add(() => this.#transmit({ kind: 'piece', id: firstId + index, ...label, piece }, byWay));
    }
    const recipients = [...byWay.values()].flat();
    this.#parts.dispatches.note(packet, firstId, pieces.length, recipients, nowMs + this.outbox.delayMs);
    counters.forwarded += batch.count * recipients.length;
  }

  #transmit(datagram: DataDatagram, byWay: ReadonlyMap<string, Neighbour[]>): void {
    const plain = encodeData(datagram);
    for (const [way, recipients] of byWay) {
      this.#parts.port.send(plain, way, recipients);
      if (way === UNICAST) this.counts.unicast += recipients.length;
      else this.counts.multicast++;
    }
    this.#parts.sent(datagram);
  }
}
