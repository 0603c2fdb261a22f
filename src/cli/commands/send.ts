import { EXIT } from '../exit-codes.js';
import { inform, printResult, warn } from '../output.js';
import {
  describeReceipt,
  exitCodeOfReceipt,
  readPipedMessage,
  type TargetFlags,
  targetOf,
  warnOfReceipt,
} from '../sending.js';
import { isAgentLost, withAgent } from '../with-agent.js';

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
    const options = { ...call, ...targetOf(flags), topic, paths, dryRun, retain };
    const receipt = await agent.send(message, options).catch((error: unknown): never => {
      if (!dryRun && isAgentLost(error)) warn('there is no receipt, but hosts that match may have got the message');
      throw error;
    });
    warnOfReceipt(receipt, dryRun ? undefined : 'got the message');
    printResult(flags.json, receipt, () => describeReceipt(receipt, dryRun));
    const code = exitCodeOfReceipt(receipt, flags.strict);
    if (retain === undefined) return code;
    if (!flags.json) inform(`retained; "selectcast retained show ${receipt.id}" tells who has it by now`);
    // Hosts that do not match yet are what it is retained for.
    return code === EXIT.noMatch ? EXIT.done : code;
  });
}
