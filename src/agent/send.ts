// `send` as users call it.
import type { Deadline } from '../base/time.js';
import { toBytes } from '../cast/payload.js';
import { parsePaths } from '../cast/source/settings.js';
import type { Payload, Receipt, SendOptions } from './api.js';
import type { Parts } from './assembly.js';
import { parseAudience, TARGET_OPTIONS } from './audience.js';
import { receiptOf } from './receipt.js';
import { parseRetain } from './retained.js';

export const SEND_OPTIONS: readonly string[] = [...TARGET_OPTIONS, 'topic', 'dryRun', 'paths', 'retain'];

export async function send(
  { multicast, retained, directory }: Parts,
  message: Payload,
  options: SendOptions,
  deadline: Deadline,
): Promise<Receipt> {
  const { dryRun, signal } = options;
  const audience = parseAudience(options, directory.context.catalog);
  const bytes = toBytes(message);
  const paths = parsePaths(options.paths);
  const lifeMs = parseRetain(options);
  await directory.caughtUp(deadline);
  signal?.throwIfAborted();
  if (lifeMs === undefined) {
    const tally = await multicast.send(bytes, audience, { dryRun: Boolean(dryRun), paths }, deadline);
    return receiptOf(tally, audience, directory);
  }
  const { warnings, ...tally } = await retained.send(bytes, audience, { paths, lifeMs, signal }, deadline);
  const receipt = receiptOf(tally, audience, directory);
  return { ...receipt, warnings: [...receipt.warnings, ...warnings] };
}
