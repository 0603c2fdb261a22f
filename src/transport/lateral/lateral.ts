import type { Station } from '../stream/station.js';
import type { Arrival, LastHop, Target } from '../stream/topology.js';
import { Dispatches, Losses } from './backstop.js';
import { Briefing } from './briefing.js';
import type { LateralContext } from './context.js';
import type { DataDatagram, RepairDatagram } from './datagram.js';
import { Encoder } from './encoder.js';
import { Intake } from './intake.js';
import { UNICAST } from './neighbour.js';
import { Neighbours } from './neighbours.js';
import { pieceIn, senderTagOf } from './pieces.js';
import { Prober } from './prober.js';
import { ReceiveBuffer } from './receive-buffer.js';
import { SealedPort } from './sealed-port.js';
import { Sender } from './sender.js';
import type { DatagramStatus } from './status.js';

/** The last hop asks first, and its answer takes a moment. */
const STREAM_NAK_LAG_MS = 50;

/** Lateral delivery among the hosts of one zone. This only wires the parts together. */
export class Lateral implements LastHop {
  readonly nakDelayMs: number;
  readonly #context: LateralContext;
  readonly #neighbours: Neighbours;
  readonly #port: SealedPort;
  readonly #briefing: Briefing;
  readonly #prober: Prober;
  readonly #sender: Sender;
  readonly #encoder: Encoder;
  readonly #intake: Intake;
  readonly #buffer: ReceiveBuffer<DataDatagram | RepairDatagram>;
  readonly #received = { pieces: 0, repairs: 0 };

  constructor(context: LateralContext, station: Station) {
    const neighbours = new Neighbours(context);
    const port = new SealedPort(context);
    const briefing = new Briefing(context, neighbours, port);
    const dispatches = new Dispatches(context, neighbours, station.repair);
    const losses = new Losses(context, neighbours, {
      isSettled: (id) => this.#intake.isSettled(id),
      isBehind: () => this.#buffer.size > 0,
    });
    this.nakDelayMs = context.tuning.nakDelayMs + STREAM_NAK_LAG_MS;
    this.#context = context;
    this.#neighbours = neighbours;
    this.#port = port;
    this.#briefing = briefing;
    this.#prober = new Prober(context, neighbours, port);
    this.#encoder = new Encoder(context, neighbours, port);
    this.#buffer = new ReceiveBuffer(context.world, context.tuning.bufferDatagrams, (next) => this.#handle(next));
    this.#intake = new Intake(context, neighbours, station, {
      originOf: (id) => briefing.originOf(id),
      lacks: (id) => losses.note(id),
    });
    const sent = (datagram: DataDatagram): void => {
      this.#intake.keepOwn(datagram.id, datagram.piece);
      this.#encoder.add(datagram);
    };
    this.#sender = new Sender(context, { neighbours, port, briefing, dispatches, sent });
    briefing.onReady = (neighbour) => this.#prober.doubt(neighbour);
    dispatches.onAsked = (neighbour) => this.#prober.doubt(neighbour);
  }

  start(): void {
    this.#port.listen((datagram, from, way) => {
      if (datagram.kind === 'probe') this.#prober.arrived(from, way, datagram.round);
      else if (datagram.kind === 'repair' || isSound(datagram, from.tag)) this.#buffer.add(datagram);
      else this.#context.refusals.note('datagrams', `a datagram of ${from.peer.path}: malformed`);
    });
  }

  zoneChanged(): void {
    const { added, removed } = this.#neighbours.review();
    if (removed.length === 0) {
      for (const neighbour of added) this.#briefing.welcome(neighbour);
      return;
    }
    for (const neighbour of removed) this.#port.forget(neighbour);
    this.#briefing.changeKey();
    this.#prober.reviewGroups();
  }

  renewed(): void {
    this.#briefing.isRenewed = true;
  }

  subscriptionsChanged(): void {
    this.#briefing.subscriptionsChanged();
  }

  send(arrival: Arrival, targets: readonly Target[]): readonly Target[] {
    return this.#sender.send(arrival, targets);
  }

  flush(): Promise<void> {
    return this.#sender.outbox.flush();
  }

  get status(): DatagramStatus {
    const { group, counts } = this.#sender;
    const peers = { multicast: 0, unicast: 0, link: 0 };
    for (const neighbour of this.#neighbours.all) {
      const way = this.#sender.wayTo(neighbour, group);
      peers[way === undefined ? 'link' : way === UNICAST ? 'unicast' : 'multicast']++;
    }
    const { repairs, xors } = this.#encoder.counts;
    return {
      group: group ?? null,
      peers,
      sent: { ...counts, repairs },
      received: { ...this.#received },
      ignored: this.#port.ignored,
      overflowed: this.#buffer.overflowed,
      xors,
    };
  }

  #handle(datagram: DataDatagram | RepairDatagram): void {
    if (datagram.kind === 'repair') {
      this.#received.repairs++;
      this.#intake.takeRepair(datagram);
    } else {
      this.#received.pieces++;
      this.#intake.takePiece(datagram);
      this.#encoder.add(datagram);
    }
  }
}

function isSound({ id, piece }: DataDatagram, senderTag: number): boolean {
  return senderTagOf(id) === senderTag && pieceIn(piece)?.length === piece.length;
}
