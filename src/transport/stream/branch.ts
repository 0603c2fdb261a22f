import { BoundedMap } from '../../base/bounded-map.js';
import { LIMITS } from '../../base/limits.js';
import { isWithin } from '../../base/path.js';
import type { Link } from '../link.js';
import type { Vector } from './place.js';
import { Shelf } from './shelf.js';
import { type Span, SpanSet } from './spans.js';
import { isBeat, type StreamPacket } from './stream-packet.js';
import type { Timeline } from './timeline.js';

const MAX_RANGES = 256;
const MAX_HOP_RANGES = 32;
const MAX_PARENTS = 16;
/** A parent that has sent nothing for this much longer than another has been replaced. */
const PARENT_LAG_MS = 2000;

/** One stream at one agent, whichever links it comes by, so that it outlives the crash of a router. */
export class Branch {
  readonly stream: string;
  readonly answersNaks: boolean;
  readonly isPaced: boolean;
  /** By the zone or host that this agent has been given the stream for. There is at most one for each level. */
  readonly roles = new Map<string, Role>();
  /** What the NAK store has of it. */
  readonly shelf = new Shelf();
  /** The furthest that the source is known to have got. */
  vector: Vector;
  heardAtMs = 0;
  /** Only at the source: its history, and what a paced stream's subscribers have yet to confirm. */
  source: { readonly timeline: Timeline; readonly unconfirmed: Shelf } | undefined;
  #skippedByHop: BoundedMap<string, SpanSet> | undefined;

  constructor({ stream, place, traits }: StreamPacket) {
    this.stream = stream;
    this.answersNaks = traits.repairs && !traits.isLogged;
    this.isPaced = place.repairMs === null;
    this.vector = place.vector;
  }

  advance(vector: Vector): void {
    this.vector = this.vector.map((known, layer) => Math.max(known, vector[layer] ?? 0));
  }

  /** For each layer, the end of the last that this agent has had of the messages before `vector`. */
  hadBefore(vector: Vector): Vector {
    const roles = [...this.roles.values()];
    return vector.map((to, layer) =>
      Math.max(0, ...roles.map(({ had }) => had.split([[layer, 0, to]]).inside.at(-1)?.[2] ?? 0)),
    );
  }

  role(path: string): Role {
    const role = this.roles.get(path) ?? new Role(path);
    this.roles.set(path, role);
    return role;
  }

  /** The roles through which this agent feeds `path`, a child of one of its zones. Undefined stands for itself. */
  rolesFeeding(path: string | undefined): Role[] {
    return [...this.roles.values()].filter((role) => !path || (role.path !== path && isWithin(path, role.path)));
  }

  /** Those of `rolesFeeding` in which the stream still comes. */
  currentRolesFeeding(path: string | undefined): Role[] {
    const roles = this.rolesFeeding(path);
    const latestMs = Math.max(...roles.map(({ heardAtMs }) => heardAtMs));
    return roles.filter(({ heardAtMs }) => latestMs - heardAtMs <= PARENT_LAG_MS);
  }

  /** What has been left out on the way to a child, on purpose. */
  skippedFor(hop: string): SpanSet | undefined {
    return this.#skippedByHop?.get(hop);
  }

  skip(hop: string, span: Span): void {
    this.#skippedByHop ??= new BoundedMap(LIMITS.zoneChildren * LIMITS.pathLevels);
    this.#skippedByHop.obtain(hop, () => new SpanSet(MAX_HOP_RANGES)).add(span);
  }
}

/** What this agent knows of a stream as the router of one zone, or as a plain host. */
export class Role {
  readonly path: string;
  readonly had = new SpanSet(MAX_RANGES);
  /** What parents have left out on purpose, and what they no longer have. */
  readonly skipped = new SpanSet(MAX_RANGES);
  readonly expired = new SpanSet(MAX_RANGES);
  readonly #parents = new BoundedMap<Link, number>(MAX_PARENTS);
  heardAtMs = Number.NEGATIVE_INFINITY;
  #lastBeat = 0;

  constructor(path: string) {
    this.path = path;
  }

  /** The latest first. */
  get parents(): Link[] {
    const current = [...this.#parents].filter(
      ([link, atMs]) => !link.closure && this.heardAtMs - atMs <= PARENT_LAG_MS,
    );
    return current.map(([link]) => link).reverse();
  }

  /** Answering NAKs does not keep a former parent in its place. */
  heardFrom(link: Link, nowMs: number, isRepair: boolean): void {
    if (isRepair && this.#parents.has(link)) return;
    this.#parents.set(link, nowMs);
    this.heardAtMs = nowMs;
  }

  has(packet: StreamPacket): boolean {
    return isBeat(packet) ? packet.place.beat <= this.#lastBeat : this.had.has(packet.span);
  }

  add(packet: StreamPacket): void {
    if (isBeat(packet)) this.#lastBeat = Math.max(this.#lastBeat, packet.place.beat);
    else this.had.add(packet.span);
  }
}
