import type { Agent, Receipt, StreamOptions } from '../../agent/api.js';

const SURVEY_MS = 1000;

/** The dry run which shows that `--where` and `--zone` leave no live host, if they do. */
export async function emptyAudience(agent: Agent, { where, zone }: StreamOptions): Promise<Receipt | undefined> {
  if (where === undefined && zone === undefined) return undefined;
  const receipt = await agent.send('', { where, zone, dryRun: true, timeout: SURVEY_MS }).catch(() => undefined);
  return receipt?.complete && receipt.delivered === 0 ? receipt : undefined;
}
