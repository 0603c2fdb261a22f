import * as v from 'valibot';
import { isWithin } from '../../base/path.js';
import { detach } from '../../base/time.js';
import { defineMethod, type Method } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';
import { firstAnswer, pathsAmong } from '../failover.js';
import type { Link, Posted } from '../link.js';
import type { Peer } from '../links.js';
import type { Quiet } from '../silence.js';
import type { Stage } from '../stage.js';
import { Backlog } from './backlog.js';
import type { Branch } from './branch.js';
import { Detours } from './detours.js';
import type { RedundantPaths } from './redundant-paths.js';
import { clipped } from './spans.js';
import { CARRIED, type Carried, carry, describe, isBeat, type StreamPacket, standingOf } from './stream-packet.js';
import type { Arrival, Hop, LastHop, StreamContext, Target } from './topology.js';

export type Copy = Carried & { readonly path: string; readonly isRepair: boolean };

export const PACKET: Method<Copy, null> = defineMethod({
  name: 'packet',
  lane: 'data',
  request: v.object({ ...CARRIED, path: shapes.path, isRepair: v.boolean() }),
  reply: v.null(),
});

/** Shared by the paths of one packet into one child. */
interface Crossing {
  takenAtMs: number;
}

/** By now a router has passed on what it took. */
const SETTLED_MS = 200;

/** The stage that passes packets down the tree. A copy that one router has not taken goes to the next. */
export class Forwarder {
  readonly backlog: Backlog;
  lastHop: LastHop | undefined;
  readonly #context: StreamContext;
  readonly #paths: RedundantPaths;
  readonly #detours: Detours;
  /** The copies that each link has yet to acknowledge. A NAK for one of these is early. */
  readonly #underWay = new WeakMap<Link, Set<string>>();

  constructor(context: StreamContext, paths: RedundantPaths) {
    this.#context = context;
    this.#paths = paths;
    this.#detours = new Detours(context.world.clock);
    this.backlog = new Backlog(context.world.clock);
  }

  readonly stage: Stage<Arrival> = (arrival, next) => {
    const { packet, isRepair } = arrival;
    const targets = targetsOf(arrival);
    const lastHop = packet.traits.isLateral && !isRepair && !isBeat(packet) ? this.lastHop : undefined;
    for (const target of lastHop?.send(arrival, targets) ?? targets) {
      const routers = this.#detours.routersOf(target.hop);
      const crossing = { takenAtMs: Number.POSITIVE_INFINITY };
      for (const way of pathsAmong(this.#context.links, routers, packet.batch.header.paths ?? 1)) {
        detach(this.#context.world.log, this.#forward(arrival, target, way, crossing));
      }
    }
    return next();
  };

  /** Answers a NAK, to the agent that sent it and no other. */
  resend(link: Link, branch: Branch, packet: StreamPacket, path: string): void {
    if (this.#underWay.get(link)?.has(keyOf(packet, path))) return;
    void this.#post(link, branch, packet, { path, skips: [], isRepair: true }, false);
  }

  async #forward(
    { packet, branch, link: from, isRepair }: Arrival,
    { hop, skips }: Target,
    routers: readonly Peer[],
    crossing: Crossing,
  ): Promise<void> {
    const { links, counters, world } = this.#context;
    let first: Link | undefined;
    const posted = firstAnswer(links, routers, (link, onQuiet) => {
      first ??= link;
      // A silent router's stand-in need not be flooded with all that another path has brought meanwhile.
      if (world.clock.now() - crossing.takenAtMs > SETTLED_MS) return Promise.resolve<Posted>('shed');
      return this.#post(link, branch, packet, { path: hop.path, skips, isRepair }, !from, onQuiet);
    });
    // With other paths the zone is not held up, and a detour would only overtake them and look like a loss.
    const isOnlyPath = (packet.batch.header.paths ?? 1) === 1;
    if (first && isOnlyPath && routers.length > 1) this.#detours.review(hop, first, packet.stream);
    const outcome = await posted;
    if (outcome === 'taken') crossing.takenAtMs = Math.min(crossing.takenAtMs, world.clock.now());
    if (!outcome) counters.dropped += packet.batch.count;
  }

  async #post(
    link: Link,
    branch: Branch,
    packet: StreamPacket,
    { path, skips, isRepair }: Pick<Copy, 'path' | 'skips' | 'isRepair'>,
    isOwn: boolean,
    onQuiet?: (level: Quiet) => void,
  ): Promise<Posted | undefined> {
    const { world, counters } = this.#context;
    const { body, count } = packet.batch;
    const key = keyOf(packet, path);
    const underWay = this.#underWay.get(link) ?? new Set();
    this.#underWay.set(link, underWay.add(key));
    const leave = isOwn ? this.backlog.add(link, body.length) : undefined;
    const isWanted = (): boolean => !this.#paths.childHas(link, branch, path, packet);
    const request = (): Copy => {
      leave?.();
      return Object.assign(carry(packet, skips, link, world.clock.now()), { path, isRepair });
    };
    const posted = await link.post(PACKET, request, {
      bytes: body.length,
      standing: standingOf(packet, isRepair),
      packet: describe(packet, isRepair),
      isWanted,
      onQuiet,
    });
    underWay.delete(key);
    leave?.();
    if (posted === 'taken') counters.forwarded += count;
    else if (posted === 'shed' && isWanted()) counters.dropped += count;
    return posted;
  }
}

/** Also notes what each child is not given, so that a filter never looks like a loss. */
export function targetsOf({ packet, branch, skips, hadIn, course }: Arrival): Target[] {
  const { hops = [], filtered = [] } = course() ?? {};
  const isNew = ({ path }: Hop): boolean => !hadIn.some((role) => role !== path && isWithin(path, role));
  const targets = (isBeat(packet) ? filtered : hops).filter(isNew);
  if (!packet.traits.isSequenced) return targets.map((hop) => ({ hop, skips: [] }));

  for (const span of skips) for (const { path } of [...hops, ...filtered]) branch.skip(path, span);
  if (!isBeat(packet)) for (const { path } of filtered) branch.skip(path, packet.span);
  return targets.map((hop) => ({
    hop,
    skips: clipped(branch.skippedFor(hop.path)?.latest ?? [], packet.place.vector),
  }));
}

function keyOf({ stream, span, place }: StreamPacket, path: string): string {
  return `${stream} ${span[0]} ${span[1]} ${place.beat} ${path}`;
}
