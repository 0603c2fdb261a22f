import * as v from 'valibot';
import { BoundedMap } from '../base/bounded-map.js';
import { BusyError } from '../base/errors.js';
import { Deadline } from '../base/time.js';
import { ageMsOf } from '../directory/records.js';
import { type Batch, LENGTH_BYTES, openBatch, packBatch, sealBatch, WIRE_BATCH } from '../transport/batch.js';
import { firstAnswer } from '../transport/failover.js';
import type { Received } from '../transport/link.js';
import { defineMethod, type Method } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import type { CastContext } from './context.js';
import { batchId, SEND } from './delivery.js';
import type { Plan, PlannedHop } from './routing.js';
import type { Audience } from './selector.js';
import { EMPTY_TALLY, mergeTallies, staysWithin, TALLY, type Tally } from './tally.js';

const MAX_OPEN_SENDS = 4096;
const MAX_OPEN_BYTES = 64 * 1024 * 1024;
const MAX_REMEMBERED_TALLIES = 8192;

const REQUEST = v.object({ path: shapes.path, rowAgeMs: shapes.natural, budgetMs: shapes.budgetMs, batch: WIRE_BATCH });
type Request = v.InferOutput<typeof REQUEST>;

export const FORWARD: Method<Request, Tally> = defineMethod({
  name: SEND,
  lane: 'data',
  request: REQUEST,
  reply: TALLY,
});

/** Messages with a receipt: down the tree toward the hosts that may match, and the tallies back up. */
export class Multicast {
  readonly #context: CastContext;
  /** By message and zone. A retry must get the same tally, or it would lose the hosts that have answered. */
  readonly #tallies = new BoundedMap<string, { readonly tally: Promise<Tally>; readonly deadline: Deadline }>(
    MAX_REMEMBERED_TALLIES,
  );
  #lastSerial = 0;
  #openSends = 0;
  #openBytes = 0;

  constructor(context: CastContext) {
    this.#context = context;
    context.directory.context.links.serve(FORWARD, (call) => this.#serve(call));
  }

  /** Throws a SqlError before anything is sent. */
  async send(
    message: Uint8Array,
    audience: Audience,
    dryRun: boolean,
    deadline: Deadline,
  ): Promise<Tally & { readonly id: string }> {
    const { directory, routing } = this.#context;
    const plan = routing.fromHere(audience, true);
    if (this.#openSends >= MAX_OPEN_SENDS || this.#openBytes >= MAX_OPEN_BYTES) {
      throw new BusyError(`an agent has at most ${MAX_OPEN_SENDS} sends, or 64 MiB, waiting for their receipts`);
    }
    const framed = Buffer.concat([Buffer.alloc(LENGTH_BYTES), ...(dryRun ? [] : [message])]);
    framed.writeUInt32BE(framed.length - LENGTH_BYTES);
    const header = { ...audience, run: directory.own.incarnation, delivery: SEND, serial: ++this.#lastSerial, dryRun };
    const batch = sealBatch(directory.context.credentials.signer, header, framed, 1);
    this.#openSends++;
    this.#openBytes += batch.body.length;
    try {
      return { id: batchId(batch), ...(await this.#cover(batch, plan, deadline)) };
    } finally {
      this.#openSends--;
      this.#openBytes -= batch.body.length;
    }
  }

  #serve({
    body: { path, rowAgeMs, budgetMs, batch: wire },
    link,
    lateMs,
  }: Received<Request>): Tally | Promise<Tally> | undefined {
    const { directory, routing, delivery, counters } = this.#context;
    const { world, refusals, self, tenure } = directory.context;
    if (path !== self.path && !tenure.answersFor(rowAgeMs)) return undefined;
    const batch = openBatch(wire, link, world.clock.wallMs(), refusals);
    if (batch?.header.delivery !== SEND || batch.count !== 1) return undefined;
    if (!batch.header.dryRun) counters.received++;

    const key = `${batchId(batch)} ${path}`;
    const earlier = this.#tallies.get(key);
    if (earlier) {
      delivery.noteDuplicate(batch);
      return earlier.tally;
    }
    const plan = routing.toCover(path, batch.header, true);
    if (!plan) return undefined;
    if (plan.hops.length === 0) return mergeTallies([this.#ownTally(batch, plan)]);

    const deadline = new Deadline(world.clock, budgetMs - lateMs);
    const tally = this.#cover(batch, plan, deadline);
    this.#remember(key, tally, deadline);
    return tally;
  }

  async #cover(batch: Batch, plan: Plan, deadline: Deadline): Promise<Tally> {
    const below = plan.hops.map((hop) => this.#forward(batch, hop, deadline));
    return mergeTallies([this.#ownTally(batch, plan), ...(await Promise.all(below))]);
  }

  #ownTally(batch: Batch, { selector, absent, skipped }: Plan): Tally {
    const { path } = this.#context.directory.context.self;
    const acceptance = this.#context.delivery.offer(batch, selector);
    const hosts = acceptance === 'accepted' ? [path] : [];
    const unreachable = acceptance === 'unknown' ? [path] : [];
    return { delivered: hosts.length, hosts, unreachable, absent, skipped, truncated: false };
  }

  async #forward(batch: Batch, { path, routers, row }: PlannedHop, deadline: Deadline): Promise<Tally> {
    const { directory, counters } = this.#context;
    const rowAgeMs = ageMsOf(row, directory.context.world.clock.now());
    const tally = await firstAnswer(directory.context.links, routers, async (link, onQuiet) => {
      const request = () => ({ path, rowAgeMs, budgetMs: deadline.nextHopMs, batch: packBatch(batch, link) });
      const options = { timeoutMs: deadline.remainingMs, bytes: batch.body.length, onQuiet };
      const reply = await link.call(FORWARD, request, options);
      return reply && staysWithin(reply.body, path) ? reply.body : undefined;
    });
    if (!batch.header.dryRun) counters[tally ? 'forwarded' : 'dropped']++;
    return tally ?? { ...EMPTY_TALLY, unreachable: [path] };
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
