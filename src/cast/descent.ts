// One step of a request that goes down the tree and whose answers merge on the way back up.
import type * as v from 'valibot';
import { Deadline } from '../base/time.js';
import type { Directory } from '../directory/directory.js';
import { ageMsOf } from '../directory/records.js';
import { firstAnswer } from '../transport/failover.js';
import type { Standing } from '../transport/fair-queue.js';
import type { Link, Received } from '../transport/link.js';
import type { Hop } from '../transport/stream/topology.js';
import type { Method } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';

/** What each such request says: the zone or host to cover, how old the caller's row of it is, and the time for it. */
export const STEP = { path: shapes.path, rowAgeMs: shapes.natural, budgetMs: shapes.budgetMs };

export type Step = v.InferOutput<v.ObjectSchema<typeof STEP, undefined>>;

export interface Descent<Fields, Reply, Result> {
  readonly method: Method<Step & Fields, Reply>;
  readonly deadline: Deadline;
  /** About how large the request is. */
  readonly bytes: number;
  readonly standing?: Standing;
  /** Called for each router that is tried, when the request leaves. */
  fields(link: Link): Fields;
  /** Undefined turns the reply down, and the next router is tried. */
  accept(reply: Received<Reply>): Result | undefined;
}

/** The answer of the hop's first router that gives one. */
export function descend<Fields, Reply, Result>(
  { context: { links, world } }: Directory,
  hop: Hop,
  { method, deadline, bytes, standing, fields, accept }: Descent<Fields, Reply, Result>,
): Promise<Result | undefined> {
  const { path, routers } = hop;
  const rowAgeMs = ageMsOf(hop, world.clock.now());
  return firstAnswer(links, routers, async (link, onQuiet) => {
    const request = () => ({ path, rowAgeMs, budgetMs: deadline.nextHopMs, ...fields(link) });
    const reply = await link.call(method, request, { timeoutMs: deadline.remainingMs, bytes, standing, onQuiet });
    return reply && accept(reply);
  });
}

/** The time that this agent has for the step, or undefined if it may not know the zone well enough to take it. */
export function takeStep({ context }: Directory, { body, lateMs }: Received<Step>): Deadline | undefined {
  if (body.path !== context.self.path && !context.tenure.answersFor(body.rowAgeMs)) return undefined;
  return new Deadline(context.world.clock, body.budgetMs - lateMs);
}
