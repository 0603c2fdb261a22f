import * as v from 'valibot';
import type { Deadline } from '../../base/time.js';
import type { Cancel } from '../../base/world.js';
import { ASK, type Batch, openBatch, packBatch, WIRE_BATCH } from '../../transport/batch.js';
import type { Link, Received } from '../../transport/link.js';
import { defineMethod, type Method } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';
import type { CastContext } from '../context.js';
import { descend, STEP, takeStep } from '../descent.js';
import { Dispatcher } from '../dispatcher.js';
import { batchId } from '../envelope.js';
import type { PlannedHop } from '../planner.js';
import type { Route } from '../routing.js';
import type { Audience } from '../selector.js';
import { EMPTY_TALLY, mergeTallies, ownTally, staysWithin, TALLY, type Tally } from '../tally.js';
import type { Responder } from './responder.js';
import { forRetry } from './retry.js';
import { openReply, unpackReplies, WIRE_REPLIES, type WireReplies } from './signed-reply.js';
import type { Reply } from './types.js';
import { REPLIES, type ReplySink, ROOM, Uplink } from './uplink.js';

/** `ticket` is what pages of replies come back under, and `ageMs` the time since the request left its origin. */
const REQUEST = v.object({
  ...STEP,
  batch: WIRE_BATCH,
  ticket: shapes.natural,
  ageMs: shapes.natural,
  /** An earlier copy has gone toward this zone. */
  isRetry: v.optional(v.literal(true)),
});
type Request = v.InferOutput<typeof REQUEST>;

interface Answer {
  readonly tally: Tally;
  readonly replies: WireReplies;
}

export const QUESTION: Method<Request, Answer> = defineMethod({
  name: ASK,
  lane: 'data',
  request: REQUEST,
  reply: v.object({ tally: TALLY, replies: WIRE_REPLIES }),
});

/** One router that is being asked. */
interface Ticket {
  readonly link: Link;
  readonly zone: string;
  readonly sink: ReplySink;
  /** For its next page. */
  room?: Promise<Cancel> | undefined;
}

/** One request, at this agent. */
interface Errand {
  readonly batch: Batch;
  readonly deadline: Deadline;
  /** When it left its origin, on this agent's clock. */
  readonly bornAtMs: number;
  readonly isRetry?: true | undefined;
  readonly sink: ReplySink;
}

/**
 * Requests down the tree, and signed replies back up. Replies are too large for routers to keep, so a retry through
 * another router goes all the way down again, to the hosts that keep their own.
 */
export class Asking {
  readonly #context: CastContext;
  readonly #responder: Responder;
  readonly #dispatcher: Dispatcher;
  readonly #tickets = new Map<number, Ticket>();
  #lastTicket = 0;

  constructor(context: CastContext, responder: Responder) {
    const { links } = context.directory.context;
    this.#context = context;
    this.#responder = responder;
    this.#dispatcher = new Dispatcher(context.directory, ASK);
    links.serve(QUESTION, (call) => this.#serve(call));
    links.serve(ROOM, async ({ body, link }) => {
      const ticket = this.#tickets.get(body.ticket);
      if (ticket?.link !== link || ticket.room) return undefined;
      ticket.room = ticket.sink.reserve(body.bytes);
      await ticket.room;
      return null;
    });
    links.serve(REPLIES, async ({ body, link }) => {
      const ticket = this.#tickets.get(body.ticket);
      const room = ticket?.room;
      if (ticket?.link !== link || !room) return undefined;
      ticket.room = undefined;
      const giveBack = await room;
      ticket.sink.add(unpackReplies(body.replies, link, ticket.zone));
      giveBack();
      return null;
    });
  }

  /** `onReply` gets each host's verified reply once. A host whose reply does not arrive counts as unreachable. */
  ask(
    handler: string,
    payload: Uint8Array,
    audience: Audience,
    deadline: Deadline,
    onReply: (reply: Reply) => void,
  ): Promise<Tally & { readonly id: string }> {
    const { directory, routing } = this.#context;
    const { world, refusals } = directory.context;
    return this.#dispatcher.dispatch(payload, { ...audience, handler, dryRun: false }, async (batch) => {
      const id = batchId(batch);
      const answered = new Set<string>();
      const add: ReplySink['add'] = (replies) => {
        for (const signed of replies) {
          if (answered.has(signed.signer.path)) continue;
          const reply = openReply(signed, id, this.#context.directory.context.credentials.trust, world.clock.wallMs());
          if (!reply) refusals.note('signatures', `a reply of ${signed.signer.path}: its signature does not hold`);
          else if (answered.add(reply.path)) onReply(reply);
        }
      };
      const errand = { batch, deadline, bornAtMs: world.clock.now(), sink: { reserve: async () => () => {}, add } };
      return { id, ...reconciled(await this.#cover(errand, routing.fromHere(batch)), answered) };
    });
  }

  async #serve(call: Received<Request>): Promise<Answer | undefined> {
    const { directory, routing, counters } = this.#context;
    const { world, refusals } = directory.context;
    const { body, link, lateMs } = call;
    const deadline = takeStep(directory, call);
    const batch = deadline && openBatch(body.batch, link, refusals);
    if (!deadline || batch?.header.delivery !== ASK || batch.count !== 1 || batch.header.dryRun) return undefined;
    counters.received++;
    const planned = routing.toCover(body.path, batch);
    if (!planned) return undefined;
    const { isRetry } = body;
    const bornAtMs = world.clock.now() - body.ageMs - lateMs;
    const { route, left } = isRetry ? forRetry(directory, body.path, planned, bornAtMs) : { route: planned, left: [] };
    const sink = new Uplink(world.clock, link, body.ticket, deadline);
    const tally = await this.#cover({ batch, deadline, bornAtMs, isRetry, sink }, route, left);
    return { tally, replies: await sink.end() };
  }

  async #cover(errand: Errand, route: Route, left: readonly string[] = []): Promise<Tally> {
    const below = route.hops.map((hop) => this.#forward(errand, hop));
    const { self } = this.#context.directory.context;
    const { acceptance, reply } = await this.#responder.answer(
      errand.batch,
      route,
      this.#ageMs(errand),
      errand.deadline,
    );
    if (reply) errand.sink.add([reply]);
    const own = [ownTally(self.path, acceptance, route), { ...EMPTY_TALLY, unreachable: left }];
    return mergeTallies([...own, ...(await Promise.all(below))]);
  }

  async #forward(errand: Errand, hop: PlannedHop): Promise<Tally> {
    const { directory, counters } = this.#context;
    const { batch, deadline, sink } = errand;
    const tickets: number[] = [];
    let isOver = false;
    const tally = await descend(directory, hop, {
      method: QUESTION,
      deadline,
      bytes: batch.body.length,
      fields: (link) => {
        const ticket = ++this.#lastTicket;
        if (!isOver) this.#tickets.set(ticket, { link, zone: hop.path, sink });
        const isRetry = tickets.push(ticket) > 1 || errand.isRetry;
        return { batch: packBatch(batch, link), ticket, ageMs: this.#ageMs(errand), ...(isRetry && { isRetry }) };
      },
      accept: ({ body, link }) => {
        if (!isOver) sink.add(unpackReplies(body.replies, link, hop.path));
        return staysWithin(body.tally, hop.path) ? body.tally : undefined;
      },
    });
    isOver = true;
    for (const ticket of tickets) this.#tickets.delete(ticket);
    counters[tally ? 'forwarded' : 'dropped']++;
    return tally ?? { ...EMPTY_TALLY, unreachable: [hop.path] };
  }

  #ageMs({ bornAtMs }: Errand): number {
    return Math.floor(this.#context.directory.context.world.clock.now() - bornAtMs);
  }
}

/** Routers say who has answered; only a signed reply shows it. */
function reconciled(tally: Tally, answered: ReadonlySet<string>): Tally {
  const unproven = tally.hosts.filter((path) => !answered.has(path));
  // The list of hosts may have been cut, and then only the count shows that a reply is missing.
  const isShort = unproven.length === 0 && tally.truncated && answered.size < tally.delivered;
  const unreachable = [...tally.unreachable, ...unproven, ...(isShort ? ['/'] : [])];
  return mergeTallies([{ ...tally, hosts: [...answered], delivered: answered.size, unreachable }]);
}
