import type { Receipt } from '../../agent/api.js';
import { EXIT } from '../exit-codes.js';
import { escapeControls, inform, plural, printResult } from '../output.js';
import { exitCodeOfReceipt, readPipedMessage, type TargetFlags, targetOf, warnOfReceipt } from '../sending.js';
import { withAgent } from '../with-agent.js';

interface SendFlags extends TargetFlags {
  readonly message?: string;
  readonly topic?: string;
  readonly paths?: number;
  readonly retain?: number;
}

export function runSend(flags: SendFlags): Promise<number> {
  const { topic, paths, dryRun, retain } = flags;
  return withAgent(flags, async (agent, call) => {
    const message = flags.message ?? (dryRun ? '' : await readPipedMessage());
    const receipt = await agent.send(message, { ...call, ...targetOf(flags), topic, paths, dryRun, retain });
    warnOfReceipt(receipt, dryRun ? undefined : 'got the message');
    printResult(flags.json, receipt, () => describeReceipt(receipt, dryRun));
    const code = exitCodeOfReceipt(receipt, flags.strict);
    if (retain === undefined) return code;
    if (!flags.json) inform(`retained; "selectcast retained show ${receipt.id}" tells who has it by now`);
    // Hosts that do not match yet are what it is retained for.
    return code === EXIT.noMatch ? EXIT.done : code;
  });
}

export function describeReceipt(receipt: Receipt, dryRun: boolean): string {
  const count = plural(receipt.delivered, 'host');
  return [dryRun ? `would deliver to ${count}` : `delivered ${receipt.id} to ${count}`, ...hostLines(receipt)].join(
    '\n',
  );
}

export function hostLines({
  hosts,
  unreachable,
  absent,
  unknown = [],
}: Pick<Receipt, 'hosts' | 'unreachable' | 'absent' | 'unknown'>): string[] {
  return [
    ...hosts.map((path) => `  ${path}`),
    ...unreachable.map((path) => `  ${path}  unreachable`),
    ...absent.map((path) => `  ${path}  absent`),
    ...unknown.map((path) => `  ${path}  unknown`),
  ].map(escapeControls);
}
