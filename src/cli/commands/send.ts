import type { Payload, Receipt } from '../../agent/api.js';
import { LimitError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { EXIT } from '../exit-codes.js';
import { escapeControls, plural, printResult, warn } from '../output.js';
import { type AgentFlags, withAgent } from '../with-agent.js';

interface SendFlags extends AgentFlags {
  readonly message?: string;
  readonly where?: string;
  readonly zone?: string;
  readonly to: string[];
  readonly topic?: string;
  readonly dryRun: boolean;
  readonly strict: boolean;
}

export function runSend(flags: SendFlags): Promise<number> {
  const { where, zone, topic, dryRun } = flags;
  const to = flags.to.length > 0 ? flags.to : undefined;
  return withAgent(flags, async (agent, call) => {
    const message = flags.message ?? (dryRun || process.stdin.isTTY ? '' : await readPipedMessage());
    const receipt = await agent.send(message, { ...call, where, zone, to, topic, dryRun });
    for (const warning of receipt.warnings) warn(warning);
    if (receipt.absent.length > 0) warn(`absent (known to be down): ${receipt.absent.join(', ')}`);
    if (!receipt.complete) warn(`unreachable (may match, and did not answer): ${receipt.unreachable.join(', ')}`);
    if (receipt.truncated) warn(`the receipt's lists stop at ${LIMITS.receiptEntries} entries`);
    printResult(flags.json, receipt, () => describeReceipt(receipt, dryRun));
    if (!receipt.complete || (flags.strict && receipt.absent.length > 0)) return EXIT.partial;
    return receipt.delivered > 0 ? EXIT.done : EXIT.noMatch;
  });
}

async function readPipedMessage(): Promise<Payload> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    bytes += chunk.length;
    if (bytes > LIMITS.messageBytes) throw new LimitError('a message takes at most 1 MiB, and the input is longer');
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function describeReceipt({ id, delivered, hosts, unreachable, absent }: Receipt, dryRun: boolean): string {
  const count = plural(delivered, 'host');
  return [
    dryRun ? `would deliver to ${count}` : `delivered ${id} to ${count}`,
    ...hosts.map((path) => `  ${path}`),
    ...unreachable.map((path) => `  ${path}  unreachable`),
    ...absent.map((path) => `  ${path}  absent`),
  ]
    .map(escapeControls)
    .join('\n');
}
