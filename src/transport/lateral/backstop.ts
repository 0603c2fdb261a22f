// What lateral repair has not brought back in time is asked of its sender, and comes by link (Ricochet §4.2.7).
import * as v from 'valibot';
import { Alarm } from '../../base/alarm.js';
import { RecentMap } from '../../base/recent-map.js';
import { detach } from '../../base/time.js';
import { defineMethod, type Method } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';
import type { Received } from '../link.js';
import type { Repair } from '../stream/repair.js';
import type { StreamPacket } from '../stream/stream-packet.js';
import type { LateralContext } from './context.js';
import type { Neighbour } from './neighbour.js';
import type { Neighbours } from './neighbours.js';
import { senderTagOf } from './pieces.js';

const MANIFEST_MS = 200;
const MAX_IDS = 4096;
const MAX_LOSSES = 65_536;
/** Longer than any host waits before it asks. */
const REMEMBER_MS = 8000;
const GATHER_MS = 5;

/** The first piece of each batch that a host has been sent lately, and how many milliseconds ago. */
type Manifest = readonly (readonly [id: number, ageMs: number])[];

/** Repairs show most losses within milliseconds, but only by chance. This shows them all. */
const MANIFEST: Method<Manifest, null> = defineMethod({
  name: 'manifest',
  lane: 'control',
  request: shapes.list(v.tuple([shapes.natural, shapes.natural]), MAX_IDS),
  reply: v.null(),
});

const MISSING: Method<readonly number[], null> = defineMethod({
  name: 'missing',
  lane: 'control',
  request: shapes.list(shapes.natural, MAX_IDS),
  reply: v.null(),
});

interface Sent extends Pick<StreamPacket, 'stream' | 'span'> {
  /** Those that have yet to ask. A host asks for each lost piece as it falls due, and one answer brings them all. */
  to: readonly Neighbour[];
}

/** The sender's side: it knows where each piece's batch is in the NAK store. */
export class Dispatches {
  /** Told of a neighbour that has had to ask. */
  onAsked: (neighbour: Neighbour) => void = () => {};
  readonly #context: LateralContext;
  readonly #sent: RecentMap<number, Sent>;
  readonly #untold = new Map<Neighbour, [id: number, atMs: number][]>();
  readonly #alarm: Alarm;

  constructor(context: LateralContext, neighbours: Neighbours, repair: Repair) {
    const { world, links } = context;
    this.#context = context;
    this.#sent = new RecentMap(world.clock, MAX_LOSSES, REMEMBER_MS);
    this.#alarm = new Alarm(world.clock, () => this.#tellAll());
    links.serve(MISSING, ({ body: ids, link }) => {
      const neighbour = neighbours.on(link);
      if (!neighbour) return null;
      for (const id of ids) {
        const sent = this.#sent.get(id);
        if (!sent?.to.includes(neighbour)) continue;
        sent.to = sent.to.filter((other) => other !== neighbour);
        detach(world.log, repair.answer({ stream: sent.stream, path: neighbour.peer.path, spans: [sent.span] }, link));
        this.onAsked(neighbour);
      }
      return null;
    });
  }

  note({ stream, span }: StreamPacket, firstId: number, count: number, to: readonly Neighbour[], atMs: number): void {
    const sent = { stream, span, to };
    for (let index = 0; index < count; index++) this.#sent.set(firstId + index, sent);
    for (const neighbour of to) {
      const untold = this.#untold.get(neighbour) ?? [];
      this.#untold.set(neighbour, untold);
      if (untold.push([firstId, atMs]) === MAX_IDS) this.#tellAll();
    }
    this.#alarm.ringIn(MANIFEST_MS);
  }

  #tellAll(): void {
    const { world, links } = this.#context;
    const nowMs = world.clock.now();
    for (const [{ peer, isGone }, untold] of this.#untold) {
      const manifest = untold.map(([id, atMs]) => [id, Math.max(0, Math.floor(nowMs - atMs))] as const);
      if (!isGone) links.to(peer).tell(MANIFEST, manifest);
    }
    this.#untold.clear();
  }
}

/** What the receiving side's losses are checked against. */
export interface Holdings {
  /** Whether the piece's batch has come whole, and has been verified. */
  isSettled(id: number): boolean;
  /** Whether datagrams are waiting to be handled. */
  isBehind(): boolean;
}

/** The receiver's side. It asks once: the link does not lose the request, and the stream's own NAKs stand behind it. */
export class Losses {
  readonly #context: LateralContext;
  readonly #neighbours: Neighbours;
  readonly #holdings: Holdings;
  readonly #dueAtMs = new Map<number, number>();
  readonly #asked: RecentMap<number, true>;
  readonly #alarm: Alarm;

  constructor(context: LateralContext, neighbours: Neighbours, holdings: Holdings) {
    const { world, links } = context;
    this.#context = context;
    this.#neighbours = neighbours;
    this.#holdings = holdings;
    this.#asked = new RecentMap(world.clock, MAX_LOSSES, REMEMBER_MS);
    this.#alarm = new Alarm(world.clock, () => this.#askForOverdue());
    links.serve(MANIFEST, (call) => this.#check(call));
  }

  /** `ageMs` is how long ago the piece is known to have been sent. */
  note(id: number, ageMs = 0): void {
    if (this.#holdings.isSettled(id) || this.#asked.get(id) || this.#dueAtMs.size >= MAX_LOSSES) return;
    const { world, tuning } = this.#context;
    const waitMs = Math.max(0, tuning.nakDelayMs - ageMs);
    const dueAtMs = world.clock.now() + waitMs;
    this.#dueAtMs.set(id, Math.min(dueAtMs, this.#dueAtMs.get(id) ?? dueAtMs));
    this.#alarm.ringIn(waitMs);
  }

  #check({ body: manifest, link }: Received<Manifest>): null {
    const tag = this.#neighbours.on(link)?.tag;
    for (const [id, ageMs] of manifest) if (senderTagOf(id) === tag) this.note(id, ageMs);
    return null;
  }

  #askForOverdue(): void {
    const { world, links } = this.#context;
    if (this.#holdings.isBehind()) return void this.#alarm.ringIn(GATHER_MS);
    const nowMs = world.clock.now();
    const bySender = new Map<number, number[]>();
    let nextAtMs = Number.POSITIVE_INFINITY;
    for (const [id, dueAtMs] of this.#dueAtMs) {
      const ids = bySender.get(senderTagOf(id)) ?? [];
      if (this.#holdings.isSettled(id)) {
        this.#dueAtMs.delete(id);
      } else if (dueAtMs > nowMs || ids.length === MAX_IDS) {
        nextAtMs = Math.min(nextAtMs, dueAtMs);
      } else {
        this.#dueAtMs.delete(id);
        this.#asked.set(id, true);
        bySender.set(senderTagOf(id), ids).get(senderTagOf(id))?.push(id);
      }
    }
    for (const [tag, ids] of bySender) {
      const sender = this.#neighbours.tagged(tag);
      if (sender) links.to(sender.peer).tell(MISSING, ids);
    }
    if (this.#dueAtMs.size > 0) this.#alarm.ringIn(Math.max(GATHER_MS, nextAtMs - nowMs));
  }
}
