import type { Receipt } from '../../agent/api.js';
import { escapeControls, plural, printResult } from '../output.js';
import { exitCodeOfReceipt, readPipedMessage, type TargetFlags, targetOf, warnOfReceipt } from '../sending.js';
import { withAgent } from '../with-agent.js';

export function runSend(flags: TargetFlags & { message?: string; topic?: string; paths?: number }): Promise<number> {
  const { topic, paths, dryRun } = flags;
  return withAgent(flags, async (agent, call) => {
    const message = flags.message ?? (dryRun ? '' : await readPipedMessage());
    const receipt = await agent.send(message, { ...call, ...targetOf(flags), topic, paths, dryRun });
    warnOfReceipt(receipt, dryRun ? undefined : 'got the message');
    printResult(flags.json, receipt, () => describeReceipt(receipt, dryRun));
    return exitCodeOfReceipt(receipt, flags.strict);
  });
}

export function describeReceipt(
  { id, delivered, hosts, unreachable, absent, unknown = [] }: Receipt,
  dryRun: boolean,
): string {
  const count = plural(delivered, 'host');
  return [
    dryRun ? `would deliver to ${count}` : `delivered ${id} to ${count}`,
    ...hosts.map((path) => `  ${path}`),
    ...unreachable.map((path) => `  ${path}  unreachable`),
    ...absent.map((path) => `  ${path}  absent`),
    ...unknown.map((path) => `  ${path}  unknown`),
  ]
    .map(escapeControls)
    .join('\n');
}
