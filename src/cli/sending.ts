// What `send` and `ask` have in common.
import type { Payload, Receipt, TargetOptions } from '../agent/api.js';
import { LimitError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { EXIT } from './exit-codes.js';
import { escapeControls, inform, plural, warn } from './output.js';
import { openInput } from './standard-streams.js';
import type { AgentFlags } from './with-agent.js';

const QUIET_WAIT_MS = 1000;

export interface TargetFlags extends AgentFlags {
  readonly where?: string;
  readonly zone?: string;
  readonly to: string[];
  readonly zoneWhere?: string;
  readonly filter?: string;
  readonly routers?: string;
  readonly dryRun: boolean;
  readonly strict: boolean;
}

export function targetOf({ where, zone, to, zoneWhere, filter, routers }: TargetFlags): TargetOptions {
  return { where, zone, to: to.length > 0 ? to : undefined, zoneWhere, filter, routers };
}

/** At a terminal, nothing. */
export async function readPipedMessage(): Promise<Payload> {
  if (process.stdin.isTTY) return '';
  const input = openInput();
  const chunks: Buffer[] = [];
  let bytes = 0;
  const note = 'waiting for standard input to end, to send what it holds; to send nothing, add </dev/null';
  const waiting = setTimeout(() => inform(note), QUIET_WAIT_MS);
  try {
    for await (const chunk of input as AsyncIterable<Buffer>) {
      bytes += chunk.length;
      if (bytes > LIMITS.messageBytes) throw new LimitError('a message takes at most 1 MiB, and the input is longer');
      chunks.push(chunk);
    }
  } finally {
    clearTimeout(waiting);
  }
  return Buffer.concat(chunks);
}

/** `risk` is what those who did not answer may have done all the same. */
export function warnOfReceipt({ warnings, absent, complete, unreachable, truncated }: Receipt, risk?: string): void {
  for (const warning of warnings) warn(warning);
  if (absent.length > 0) warn(`absent (known to be down): ${absent.join(', ')}`);
  const meaning = risk ? `did not answer, and may have ${risk}` : 'may match, and did not answer';
  if (!complete) warn(`unreachable (${meaning}): ${unreachable.join(', ')}`);
  if (truncated) warn(`the receipt's lists stop at ${LIMITS.receiptEntries} entries`);
}

export function exitCodeOfReceipt({ complete, absent, delivered, unknown }: Receipt, strict: boolean): number {
  if (!complete || (strict && absent.length > 0)) return EXIT.partial;
  if (delivered === 0) return EXIT.noMatch;
  return unknown ? EXIT.partial : EXIT.done;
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
