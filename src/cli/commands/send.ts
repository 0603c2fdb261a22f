import { EXIT } from '../exit-codes.js';
import { inform, printResult } from '../output.js';
import {
  describeReceipt,
  exitCodeOfReceipt,
  readPipedMessage,
  type TargetFlags,
  targetOf,
  warnOfReceipt,
} from '../sending.js';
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
