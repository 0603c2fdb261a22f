import { UnreachableError } from '../base/errors.js';
import { type Deadline, within } from '../base/time.js';
import { firstAnswer } from '../transport/failover.js';
import type { Route } from './api.js';
import type { Parts } from './assembly.js';

/** The way that this agent's link to the host takes. One is dialled if there is none. */
export async function routeTo({ directory, links, overlay }: Parts, path: string, deadline: Deadline): Promise<Route> {
  const { self, world } = directory.context;
  if (path === self.path) return { path, hops: [], delay: 0 };
  const peer = await directory.browser.findHost(path, deadline);
  const traced = firstAnswer(links, [peer], (link) => overlay.hopsOf(link, deadline.remainingMs));
  const hops = await within(world.clock, deadline.remainingMs, traced);
  if (!hops) throw new UnreachableError(`${path} does not answer, directly or through any relay`);
  return {
    path,
    hops: hops.map((hop) => ({ path: hop.path, delay: rounded(hop.delayMs) })),
    delay: rounded(hops.reduce((sum, { delayMs }) => sum + delayMs, 0)),
  };
}

function rounded(ms: number): number {
  return Math.round(ms * 100) / 100;
}
