import * as v from 'valibot';
import { BoundedMap } from '../base/bounded-map.js';
import type { Deadline } from '../base/time.js';
import { type Batch, openBatch, packBatch, SEND, WIRE_BATCH } from '../transport/batch.js';
import { pathsAmong } from '../transport/failover.js';
import type { Received } from '../transport/link.js';
import { defineMethod, type Method } from '../wire/frames.js';
import type { CastContext } from './context.js';
import { descend, STEP, takeStep } from './descent.js';
import { Dispatcher } from './dispatcher.js';
import { batchId } from './envelope.js';
import type { PlannedHop } from './planner.js';
import type { Route } from './routing.js';
import { type Audience, dependsOnMessage } from './selector.js';
import { EMPTY_TALLY, mergeTallies, ownTally, staysWithin, TALLY, type Tally } from './tally.js';

const MAX_REMEMBERED_TALLIES = 8192;
/** A retained send that was held up for longer may have been cancelled since, and is left to its record. */
const MAX_RETAINED_DELAY_MS = 1000;

const REQUEST = v.object({ ...STEP, batch: WIRE_BATCH });
type Request = v.InferOutput<typeof REQUEST>;

export const FORWARD: Method<Request, Tally> = defineMethod({
  name: SEND,
  lane: 'data',
  request: REQUEST,
  reply: TALLY,
});

export interface Manner {
  readonly dryRun: boolean;
  readonly paths: number;
  /** With `dryRun`: counts the hosts that have had the retained send of this id. */
  readonly lookFor?: string;
  /** Makes a record of the signed batch, before anyone is sent it. */
  readonly retain?: (batch: Batch) => Promise<void>;
}

/** Messages with a receipt: down the tree toward the hosts that may match, and the tallies back up. */
export class Multicast {
  readonly #context: CastContext;
  readonly #dispatcher: Dispatcher;
  /** By message and zone. A retry must get the same tally, or it would lose the hosts that have answered. */
  readonly #tallies = new BoundedMap<string, { readonly tally: Promise<Tally>; readonly deadline: Deadline }>(
    MAX_REMEMBERED_TALLIES,
  );

  constructor(context: CastContext) {
    this.#context = context;
    this.#dispatcher = new Dispatcher(context.directory, SEND);
    context.directory.context.links.serve(FORWARD, (call) => this.#serve(call));
  }

  /** Throws a SqlError before anything is sent. */
  send(
    message: Uint8Array,
    audience: Audience,
    { dryRun, paths, lookFor, retain }: Manner,
    deadline: Deadline,
  ): Promise<Tally & { readonly id: string }> {
    const carried = dryRun && !dependsOnMessage(audience) ? new Uint8Array() : message;
    return this.#dispatcher.dispatch(
      carried,
      {
        ...audience,
        handler: null,
        dryRun,
        ...(paths > 1 && { paths }),
        ...(lookFor && { lookFor }),
        ...(retain && { retained: true }),
      },
      async (batch) => {
        if (retain) await retain(batch);
        return { id: batchId(batch), ...(await this.#cover(batch, this.#context.routing.fromHere(batch), deadline)) };
      },
    );
  }

  #serve(call: Received<Request>): Tally | Promise<Tally> | undefined {
    const { directory, routing, admission, counters } = this.#context;
    const { refusals } = directory.context;
    const deadline = takeStep(directory, call);
    const batch = deadline && openBatch(call.body.batch, call.link, refusals);
    if (!deadline || batch?.header.delivery !== SEND || batch.count !== 1) return undefined;
    if (batch.header.retained && call.lateMs > MAX_RETAINED_DELAY_MS) return undefined;
    if (!batch.header.dryRun) counters.received++;

    const key = `${batchId(batch)} ${call.body.path}`;
    const earlier = this.#tallies.get(key);
    if (earlier) {
      admission.noteDuplicate(batch);
      return earlier.tally;
    }
    const route = routing.toCover(call.body.path, batch);
    if (!route) return undefined;
    if (route.hops.length === 0) return mergeTallies([this.#ownTally(batch, route)]);

    const tally = this.#cover(batch, route, deadline);
    this.#remember(key, tally, deadline);
    return tally;
  }

  async #cover(batch: Batch, route: Route, deadline: Deadline): Promise<Tally> {
    const below = route.hops.map((hop) => this.#forward(batch, hop, deadline));
    return mergeTallies([this.#ownTally(batch, route), ...(await Promise.all(below))]);
  }

  #ownTally(batch: Batch, route: Route): Tally {
    const { directory, admission } = this.#context;
    return ownTally(directory.context.self.path, admission.offer(batch, route), route);
  }

  /** Each of several paths covers the whole zone, so one tally counts: the first that is whole, or else the best. */
  #forward(batch: Batch, hop: PlannedHop, deadline: Deadline): Promise<Tally> {
    const ways = pathsAmong(this.#context.directory.context.links, hop.routers, batch.header.paths ?? 1);
    const tallies = ways.map((routers) => this.#forwardBy(batch, { ...hop, routers }, deadline));
    if (tallies.length === 1) return tallies[0] as Promise<Tally>;
    const best = Promise.all(tallies).then((all) => all.reduce((a, b) => (b.delivered > a.delivered ? b : a)));
    return Promise.race(tallies.map(async (tally) => ((await tally).unreachable.length === 0 ? tally : best)));
  }

  async #forwardBy(batch: Batch, hop: PlannedHop, deadline: Deadline): Promise<Tally> {
    const { directory, counters } = this.#context;
    const tally = await descend(directory, hop, {
      method: FORWARD,
      deadline,
      bytes: batch.body.length,
      fields: (link) => ({ batch: packBatch(batch, link) }),
      accept: ({ body }) => (staysWithin(body, hop.path) ? body : undefined),
    });
    if (!batch.header.dryRun) counters[tally ? 'forwarded' : 'dropped']++;
    return tally ?? { ...EMPTY_TALLY, unreachable: [hop.path] };
  }

  /** Past its deadline nobody retries a message. A later copy is forwarded again, and refused by each host. */
  #remember(key: string, tally: Promise<Tally>, deadline: Deadline): void {
    for (const [oldKey, old] of this.#tallies) {
      if (old.deadline.remainingMs > 0) break;
      this.#tallies.delete(oldKey);
    }
    this.#tallies.set(key, { tally, deadline });
  }
}
