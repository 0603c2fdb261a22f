import * as v from 'valibot';
import { isWithin, ROOT } from '../base/path.js';
import { type Deadline, sleep } from '../base/time.js';
import { MAX_MISSED, type Missed, unionOfMissed } from '../directory/context.js';
import type { Received } from '../transport/link.js';
import type { Branch } from '../transport/stream/branch.js';
import type { Onward, Station } from '../transport/stream/station.js';
import { CARRIED, carry, isBeat, type StreamPacket, standingOf } from '../transport/stream/stream-packet.js';
import { defineMethod, type Method } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import type { CastContext } from './context.js';
import { descend, STEP, takeStep } from './descent.js';
import type { Reception } from './reception.js';

const FIRST_POLL_MS = 1;
const MAX_POLL_MS = 20;

const REQUEST = v.object({ ...STEP, ...CARRIED });
type Request = v.InferOutput<typeof REQUEST>;

/** The subscribers' hosts, or zones, that may not have all of a stream. */
export interface Shortfall {
  /** Have not caught up in time. */
  readonly unreachable: Missed;
  readonly absent: Missed;
  /** Have been told of a gap. */
  readonly incomplete: Missed;
  /** Had passed the first serials of its feed before it began. */
  readonly ahead: Missed;
}

export const NO_SHORTFALL: Shortfall = { unreachable: [], absent: [], incomplete: [], ahead: [] };

const PATHS = shapes.list(shapes.path, MAX_MISSED);

const CONFIRM: Method<Request, Shortfall> = defineMethod({
  name: 'confirm',
  lane: 'data',
  request: REQUEST,
  reply: v.object({ unreachable: PATHS, absent: PATHS, incomplete: PATHS, ahead: PATHS }),
});

/**
 * A heartbeat that is answered once every subscriber below has all that came before it. Closing a stream and pacing
 * one rest on it. Routers keep nothing for it, so it survives their crashes as a `send` does.
 */
export class Confirmations {
  readonly #context: CastContext;
  readonly #station: Station;
  readonly #reception: Reception;

  constructor(context: CastContext, station: Station, reception: Reception) {
    this.#context = context;
    this.#station = station;
    this.#reception = reception;
    context.directory.context.links.serve(CONFIRM, (call) => this.#serve(call));
  }

  confirm(beat: StreamPacket, branch: Branch, deadline: Deadline): Promise<Shortfall> {
    return this.#cover(beat, this.#station.hear(beat, ROOT, branch) ?? { targets: [], absent: [] }, deadline);
  }

  #serve(call: Received<Request>): Promise<Shortfall> | undefined {
    const { body, link } = call;
    const deadline = takeStep(this.#context.directory, call);
    const beat = deadline && this.#station.open(body, call);
    const onward = beat && isBeat(beat) ? this.#station.hear(beat, body.path, { link, skips: body.skips }) : undefined;
    return deadline && beat && onward && this.#cover(beat, onward, deadline);
  }

  async #cover(beat: StreamPacket, { targets, absent }: Onward, deadline: Deadline): Promise<Shortfall> {
    const { directory } = this.#context;
    const below = targets.map(async ({ hop, skips }) => {
      const shortfall = await descend(directory, hop, {
        method: CONFIRM,
        deadline,
        bytes: beat.batch.body.length,
        standing: standingOf(beat, false),
        fields: (link) => carry(beat, skips, link, directory.context.world.clock.now()),
        accept: ({ body }) =>
          Object.values(body)
            .flat()
            .every((path) => isWithin(path, hop.path))
            ? body
            : undefined,
      });
      return shortfall ?? { ...NO_SHORTFALL, unreachable: [hop.path] };
    });
    const parts = await Promise.all([this.#awaitOwn(beat, deadline), ...below, { ...NO_SHORTFALL, absent }]);
    const union = (list: keyof Shortfall): Missed => unionOfMissed(...parts.map((part) => part[list]));
    return {
      unreachable: union('unreachable'),
      absent: union('absent'),
      incomplete: union('incomplete'),
      ahead: union('ahead'),
    };
  }

  async #awaitOwn(beat: StreamPacket, deadline: Deadline): Promise<Shortfall> {
    const { world, self } = this.#context.directory.context;
    for (let pollMs = FIRST_POLL_MS; !this.#reception.hasCaughtUp(beat); pollMs = Math.min(2 * pollMs, MAX_POLL_MS)) {
      if (deadline.remainingMs <= pollMs) return { ...NO_SHORTFALL, unreachable: [self.path] };
      await sleep(world.clock, pollMs);
    }
    const footings = this.#reception.footingsIn(beat);
    return {
      ...NO_SHORTFALL,
      incomplete: footings.some(({ hasGaps, toFeed }) => hasGaps || toFeed?.hasGaps()) ? [self.path] : [],
      ahead: footings.some(({ toFeed }) => toFeed?.isRerun()) ? [self.path] : [],
    };
  }
}
