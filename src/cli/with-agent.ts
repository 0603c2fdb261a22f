import type { Agent, CallOptions, Installed, Settled } from '../agent/api.js';
import { connect } from '../api/connect.js';
import { NoAgentError } from '../api/socket-client.js';
import { ClosedError, UnreachableError } from '../base/errors.js';
import { ROOT } from '../base/path.js';
import { EXIT } from './exit-codes.js';
import { printResult, warn } from './output.js';

export interface AgentFlags {
  readonly dir?: string;
  readonly timeout?: number;
  readonly json: boolean;
}

export async function withAgent(
  { dir, timeout }: AgentFlags,
  work: (agent: Agent, call: CallOptions) => Promise<number>,
): Promise<number> {
  const agent = await connect({ dir, timeout });
  try {
    return await work(agent, { timeout });
  } finally {
    // Work that publishes also flushes, so closing can only fail in the wake of an error that says more.
    await agent.close().catch(() => {});
  }
}

/** Whether the agent stopped or fell silent during a call, which it may then have carried out. */
export function isAgentLost(error: unknown): boolean {
  return error instanceof ClosedError || (error instanceof UnreachableError && !(error instanceof NoAgentError));
}

/** For reads whose result cannot say that it is incomplete, as it is until the agent has found its fleet. */
export function withDirectory(
  flags: AgentFlags,
  show: (agent: Agent, call: CallOptions) => Promise<void>,
): Promise<number> {
  return withAgent(flags, async (agent, call) => {
    const { stranded } = await agent.status(call);
    // First, so that it also explains "there is no zone".
    if (stranded) warn('this agent has not found its fleet, and knows only of itself');
    await show(agent, call);
    return stranded ? EXIT.partial : EXIT.done;
  });
}

export function warnUnsettled({ complete, unreachable }: Settled, sequel = 'gossip will bring the news later'): void {
  if (complete) return;
  const cause = unreachable.includes(ROOT)
    ? 'the whole fleet has not answered in time'
    : `no answer in time from ${unreachable.join(', ')}`;
  warn(`${cause}; ${sequel}`);
}

/** Prints the outcome of a change, and returns its exit code. */
export function reportChange({ json }: AgentFlags, settled: Settled | Installed, done: string): number {
  if ('warnings' in settled) for (const warning of settled.warnings) warn(warning);
  warnUnsettled(settled);
  printResult(json, settled, () => done);
  return settled.complete ? EXIT.done : EXIT.partial;
}
