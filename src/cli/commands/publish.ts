import { setTimeout as sleep } from 'node:timers/promises';
import type { PublishOptions } from '../../agent/api.js';
import { splitLines } from '../../api/lines.js';
import { ClosedError, LimitError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { checkTopic } from '../../cast/topic.js';
import { EXIT } from '../exit-codes.js';
import { inform, plural, printError, printResult } from '../output.js';
import { type AgentFlags, withAgent } from '../with-agent.js';

/** Reading waits for the fleet after this much, so that a large file is not poured into memory. */
const FLUSH_BYTES = 1024 * 1024;
const FLUSH_MESSAGES = 16_384;
/** Lateness that pacing makes up for: enough for a coarse timer, too little for a burst after a pause in the input. */
const CATCH_UP_MS = 20;
const CARRIAGE_RETURN = 0x0d;

export function runPublish(flags: AgentFlags & PublishOptions & { topic: string; rate?: number }): Promise<number> {
  const { topic, delivery, rate } = flags;
  checkTopic(topic);
  return withAgent(flags, async (agent, call) => {
    if (process.stdin.isTTY) inform(`Each line that you type goes to ${topic}. Ctrl-D ends.`);
    // Input may stay silent for hours, and the agent's death should not go unnoticed meanwhile.
    void agent.closed.then((cause) => {
      process.stdin.on('error', () => {}).destroy(cause ?? new ClosedError(`the agent ${agent.path} has stopped`));
    });

    const awaitTurn = rate === undefined ? undefined : pacer(rate);
    let published = 0;
    let unflushedBytes = 0;
    let exitCode: number = EXIT.done;
    const tooLong = (): Error => new LimitError(`line ${published + 1} is longer than the 1 MiB that a message takes`);
    try {
      for await (const lines of splitLines(process.stdin, LIMITS.messageBytes, tooLong)) {
        for (const line of lines) {
          if (awaitTurn) await awaitTurn();
          agent.publish(topic, line.at(-1) === CARRIAGE_RETURN ? line.subarray(0, -1) : line, { delivery });
          unflushedBytes += line.length;
          if (++published % FLUSH_MESSAGES !== 0 && unflushedBytes < FLUSH_BYTES) continue;
          await agent.flush(call);
          unflushedBytes = 0;
        }
      }
    } catch (error) {
      // Bad input is exit code 2 only while nothing has been sent.
      if (!(error instanceof LimitError) || published === 0) throw error;
      printError(error.message);
      exitCode = EXIT.partial;
    }
    await agent.flush(call);
    printResult(flags.json, { topic, published }, () => `published ${plural(published, 'message')} to ${topic}`);
    return exitCode;
  });
}

/** Returns a function that resolves at most `rate` times a second. */
function pacer(rate: number): () => Promise<void> {
  let dueMs: number | undefined;
  return async () => {
    const now = performance.now();
    dueMs = dueMs === undefined ? now : Math.max(dueMs + 1000 / rate, now - CATCH_UP_MS);
    if (dueMs > now) await sleep(dueMs - now);
  };
}
