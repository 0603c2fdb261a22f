// A circuit is a chain of legs, one on each direct link that it crosses.
import * as v from 'valibot';
import { defineMethod, type Method } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';
import type { Standing } from '../fair-queue.js';
import type { Link } from '../link.js';
import type { Links } from '../links.js';
import { CELL_BYTES, WINDOW_BYTES } from './tunnel-end.js';

const MAX_LEGS = 32_768;
/** An end that keeps to its window never comes near this. */
const MAX_QUEUED_BYTES = 2 * WINDOW_BYTES;
const MAX_LONE_BYTES = 2048;
const CELLS_PER_WINDOW = 8;
const MAX_DETAIL = 300;

/** A leg's number is negative at the side that did not open it. Each frame has the receiver's. */
const NUMBER = v.pipe(v.number(), v.safeInteger());

/** Text in place of bytes is the last cell, and says why. */
const CELL: Method<readonly [number, Uint8Array | string], null> = defineMethod({
  name: 'cell',
  lane: 'data',
  request: v.tuple([
    NUMBER,
    v.union([
      v.pipe(
        shapes.bytes,
        v.check(({ length }) => length <= CELL_BYTES),
      ),
      shapes.text(MAX_DETAIL),
    ]),
  ]),
  reply: v.null(),
});

/** A small cell of a leg that has no other under way, such as gossip, passes the bulk of other tunnels. */
const LONE_CELL: typeof CELL = { ...CELL, lane: 'control' };

/** Bytes of credit; or a knock or its answer, which show a tunnel alive while its cells wait at a full link. */
export type Signal = number | boolean;

/** From one end to the other, ahead of the cells. Text cuts the circuit. */
const SIGNAL: Method<readonly [number, Signal | string], null> = defineMethod({
  name: 'signal',
  lane: 'control',
  request: v.tuple([NUMBER, v.union([shapes.natural, v.boolean(), shapes.text(MAX_DETAIL)])]),
  reply: v.null(),
});

/** What a leg leads to at this agent: an end of the tunnel, or the next leg. */
export interface Side {
  cell(bytes: Uint8Array): void;
  signal(signal: Signal): void;
  closed(detail: string): void;
}

export class Leg {
  side: Side | undefined;
  isClosed = false;
  readonly link: Link;
  readonly number: number;
  readonly #standing: Standing;
  readonly #release: () => void;
  #queuedBytes = 0;

  constructor(link: Link, number: number, release: () => void) {
    this.link = link;
    this.number = number;
    this.#release = release;
    // A flow of its own, so that one tunnel's bulk does not hold up another's gossip.
    this.#standing = { flow: `circuit ${number}`, rank: 0, mayShed: false, maxWaitMs: Number.POSITIVE_INFINITY };
  }

  send(bytes: Uint8Array): void {
    if (this.isClosed) return;
    const isLone = this.#queuedBytes === 0 && bytes.length <= MAX_LONE_BYTES;
    this.#queuedBytes += bytes.length;
    if (this.#queuedBytes > MAX_QUEUED_BYTES) return void this.#cut('a relay was sent more than it may hold');
    // On a thin link a large cell would keep every other tunnel silent for its turn.
    const step = Math.ceil(this.link.channel.lane.windowBytes / CELLS_PER_WINDOW);
    for (let at = 0; at < bytes.length; at += step) {
      const cell = bytes.subarray(at, at + step);
      void (isLone ? this.link.call(LONE_CELL, () => [-this.number, cell] as const, {}) : this.#post(cell)).then(
        (isTaken) => {
          this.#queuedBytes -= cell.length;
          if (!isTaken) this.#cut('a relay has no room');
        },
      );
    }
  }

  signal(signal: Signal): void {
    if (!this.isClosed) this.link.tell(SIGNAL, [-this.number, signal]);
  }

  /** After what has been sent. This agent's own side is not told. */
  close(detail: string): void {
    if (!this.#end()) return;
    const reason = detail.slice(0, MAX_DETAIL);
    void this.#post(reason).then((isTaken) => isTaken || this.link.tell(SIGNAL, [-this.number, reason]));
  }

  /** The other side of the link has closed it, or is gone. */
  lost(detail: string): void {
    if (this.#end()) this.side?.closed(detail);
  }

  #cut(detail: string): void {
    if (!this.isClosed) this.link.tell(SIGNAL, [-this.number, detail]);
    this.lost(detail);
  }

  #end(): boolean {
    if (this.isClosed) return false;
    this.isClosed = true;
    this.#release();
    return true;
  }

  async #post(content: Uint8Array | string): Promise<boolean> {
    const options = { bytes: content.length, standing: this.#standing };
    return (await this.link.post(CELL, () => [-this.number, content] as const, options)) === 'taken';
  }
}

/** Makes two legs one: what comes by either leaves by the other. */
export function splice(a: Leg, b: Leg, onEnd: () => void): void {
  const into = (leg: Leg): Side => ({
    // The cell is a view, and would pin all that was read with it for as long as it waits.
    cell: (bytes) => leg.send(Buffer.from(bytes)),
    signal: (signal) => leg.signal(signal),
    closed: (detail) => {
      leg.close(detail);
      onEnd();
    },
  });
  [a.side, b.side] = [into(b), into(a)];
}

/** All of an agent's legs. */
export class Legs {
  readonly #byLink = new Map<Link, Map<number, Leg>>();
  #count = 0;
  #lastNumber = 0;

  constructor(links: Links) {
    links.serve(CELL, ({ body: [number, content], link }) => {
      const leg = this.#byLink.get(link)?.get(number);
      if (typeof content === 'string') leg?.lost(content);
      else leg?.side?.cell(content);
      return null;
    });
    links.serve(SIGNAL, ({ body: [number, content], link }) => {
      const leg = this.#byLink.get(link)?.get(number);
      if (typeof content === 'string') leg?.lost(content);
      else leg?.side?.signal(content);
      return null;
    });
  }

  /** `theirs` is the number of a leg that the peer opens. Undefined if there is no room for it. */
  add(link: Link, theirs?: number): Leg | undefined {
    const number = theirs === undefined ? ++this.#lastNumber : -theirs;
    const legs = this.#byLink.get(link) ?? new Map<number, Leg>();
    if (this.#count >= MAX_LEGS || legs.has(number) || link.closure) return undefined;
    const leg = new Leg(link, number, () => {
      this.#count--;
      if (legs.delete(number) && legs.size === 0) this.#byLink.delete(link);
    });
    this.#count++;
    this.#byLink.set(link, legs.set(number, leg));
    return leg;
  }

  linkClosed(link: Link): void {
    for (const leg of [...(this.#byLink.get(link)?.values() ?? [])])
      leg.lost(`the way through ${link.peerPath} is gone`);
  }
}
