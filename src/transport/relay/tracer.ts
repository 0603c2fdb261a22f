import * as v from 'valibot';
import { defineMethod, type Method } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';
import { TRAIL } from './circuits.js';
import type { RelayContext } from './context.js';
import { measureDelay } from './delay.js';
import { HOP_LIMIT } from './route-table.js';
import type { Routing } from './routing.js';

const TIMEOUT_MS = 5000;

export interface TracedHop {
  readonly path: string;
  /** From the hop before: half a round trip. */
  readonly delayMs: number;
}

interface Trace {
  readonly to: string;
  /** The relays that are still to come, or null to follow the routes. */
  readonly via: readonly string[] | null;
  readonly hopsLeft: number;
}

const TRACE: Method<Trace, readonly TracedHop[]> = defineMethod({
  name: 'trace',
  lane: 'control',
  request: v.object({
    to: shapes.path,
    via: v.nullable(TRAIL),
    hopsLeft: v.pipe(shapes.natural, v.maxValue(HOP_LIMIT)),
  }),
  reply: shapes.list(v.object({ path: shapes.path, delayMs: v.pipe(shapes.finite, v.minValue(0)) }), HOP_LIMIT),
});

/** Measures a way to a host, hop by hop. */
export class Tracer {
  readonly #context: RelayContext;
  readonly #routing: Routing;

  constructor(context: RelayContext, routing: Routing) {
    this.#context = context;
    this.#routing = routing;
    context.links.serve(TRACE, ({ body }) => (context.carries ? this.#step(body) : undefined));
  }

  trace(to: string, via: readonly string[] | null): Promise<readonly TracedHop[] | undefined> {
    return this.#step({ to, via, hopsLeft: HOP_LIMIT });
  }

  async #step({ to, via, hopsLeft }: Trace): Promise<TracedHop[] | undefined> {
    const { world, links } = this.#context;
    const link = via ? links.openTo(via[0] ?? to).find((open) => !open.via && !open.quiet) : this.#routing.nextHop(to);
    const path = link?.peerPath;
    const delayMs = link && hopsLeft > 0 ? await measureDelay(link, world.clock, TIMEOUT_MS) : undefined;
    if (!link || path === undefined || delayMs === undefined) return undefined;
    if (path === to) return [{ path, delayMs }];
    const onward = { to, via: via?.slice(1) ?? null, hopsLeft: hopsLeft - 1 };
    const rest = (await link.call(TRACE, () => onward, { timeoutMs: TIMEOUT_MS }))?.body;
    return rest && rest.length < hopsLeft ? [{ path, delayMs }, ...rest] : undefined;
  }
}
