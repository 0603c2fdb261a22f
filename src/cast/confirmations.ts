import * as v from 'valibot';
import { isWithin, ROOT } from '../base/path.js';
import { type Deadline, sleep } from '../base/time.js';
import { MAX_MISSED, type Missed, unionOfMissed } from '../directory/context.js';
import type { Received } from '../transport/link.js';
import type { Branch } from '../transport/stream/branch.js';
import type { Target } from '../transport/stream/forwarder.js';
import type { Station } from '../transport/stream/station.js';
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

const CONFIRM: Method<Request, Missed> = defineMethod({
  name: 'confirm',
  lane: 'data',
  request: REQUEST,
  reply: shapes.list(shapes.path, MAX_MISSED),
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

  /** Returns the hosts and zones that have not caught up in time. */
  confirm(beat: StreamPacket, branch: Branch, deadline: Deadline): Promise<Missed> {
    return this.#cover(beat, this.#station.hear(beat, ROOT, branch) ?? [], deadline);
  }

  #serve(call: Received<Request>): Promise<Missed> | undefined {
    const { body, link } = call;
    const deadline = takeStep(this.#context.directory, call);
    const beat = deadline && this.#station.open(body, call);
    const targets = beat && isBeat(beat) ? this.#station.hear(beat, body.path, { link, skips: body.skips }) : undefined;
    return deadline && beat && targets && this.#cover(beat, targets, deadline);
  }

  async #cover(beat: StreamPacket, targets: readonly Target[], deadline: Deadline): Promise<Missed> {
    const { directory } = this.#context;
    const below = targets.map(async ({ hop, skips }) => {
      const missed = await descend(directory, hop, {
        method: CONFIRM,
        deadline,
        bytes: beat.batch.body.length,
        standing: standingOf(beat, false),
        fields: (link) => carry(beat, skips, link, directory.context.world.clock.now()),
        accept: ({ body }) => body.filter((path) => isWithin(path, hop.path)),
      });
      return missed ?? [hop.path];
    });
    return unionOfMissed(...(await Promise.all([this.#awaitOwn(beat, deadline), ...below])));
  }

  async #awaitOwn(beat: StreamPacket, deadline: Deadline): Promise<Missed> {
    const { world, self } = this.#context.directory.context;
    for (let pollMs = FIRST_POLL_MS; !this.#reception.hasCaughtUp(beat); pollMs = Math.min(2 * pollMs, MAX_POLL_MS)) {
      if (deadline.remainingMs <= pollMs) return [self.path];
      await sleep(world.clock, pollMs);
    }
    return [];
  }
}
