import * as v from 'valibot';
import { BoundedMap } from '../../base/bounded-map.js';
import { isWithin } from '../../base/path.js';
import { defineMethod, type Method } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';
import type { Link } from '../link.js';
import type { Stage } from '../stage.js';
import type { Branch, Role } from './branch.js';
import { SPANS, type Span } from './spans.js';
import { isBeat, type StreamPacket } from './stream-packet.js';
import type { Arrival, StreamContext } from './topology.js';

const ACK_EVERY_MS = 100;
const ACK_TIMEOUT_MS = 5000;
const MAX_ACKS_PER_LINK = 4096;

export const STREAM_ID: v.GenericSchema<unknown, string> = shapes.text(64);

/** What a child has, from whichever parent. */
const HAVE: Method<{ stream: string; path: string; spans: readonly Span[] }, null> = defineMethod({
  name: 'have',
  lane: 'control',
  request: v.object({ stream: STREAM_ID, path: shapes.path, spans: SPANS }),
  reply: v.null(),
});

/** The stage where the first copy wins. With several parents it tells each what it has, so that one that lags skips ahead. */
export class RedundantPaths {
  readonly #context: StreamContext;
  readonly #owed = new Set<Role>();
  readonly #acks = new WeakMap<Link, BoundedMap<string, readonly Span[]>>();

  constructor(context: StreamContext) {
    this.#context = context;
    context.links.serve(HAVE, ({ body: { stream, path, spans }, link }) => {
      const acks = this.#acks.get(link) ?? new BoundedMap(MAX_ACKS_PER_LINK);
      this.#acks.set(link, acks.set(`${stream} ${path}`, spans));
      return null;
    });
  }

  readonly stage: Stage<Arrival> = (arrival, next) => {
    const { counters, refusals, topology } = this.#context;
    const { packet, branch, role, link, isRepair, onRebuilt, hadIn } = arrival;
    const { count, header } = packet.batch;
    const hasOnePath = (header.paths ?? 1) === 1;
    role.add(packet);
    if (link && !hasOnePath) this.#acknowledgeSoon(branch, role);
    if (hadIn.length > 0) counters.duplicates += count;
    else if (onRebuilt) onRebuilt();
    else if (isRepair) counters.repaired_nak += count;
    if (!hadIn.some((other) => isWithin(role.path, other))) return next();

    if (hasOnePath && !isRepair && count > 0)
      refusals.note('replays', `a second copy of a packet of ${packet.stream}`, 'info');
    // It may bring word of skips, or be what a subscriber here has asked for again.
    if (packet.traits.isSequenced) topology.courseOf(packet.batch, topology.self)?.handOver(arrival);
  };

  childHas(link: Link, branch: Branch, path: string, packet: StreamPacket): boolean {
    const [layer, from, to] = packet.span;
    const spans = isBeat(packet) ? undefined : this.#acks.get(link)?.get(`${branch.stream} ${path}`);
    return spans?.some((span) => span[0] === layer && span[1] <= from && span[2] >= to) ?? false;
  }

  #acknowledgeSoon({ stream }: Branch, role: Role): void {
    if (this.#owed.has(role)) return;
    this.#owed.add(role);
    this.#context.world.clock.after(ACK_EVERY_MS, () => {
      this.#owed.delete(role);
      const { parents, path, had } = role;
      if (parents.length < 2) return;
      for (const link of parents)
        void link.call(HAVE, () => ({ stream, path, spans: had.latest }), { timeoutMs: ACK_TIMEOUT_MS });
    });
  }
}
