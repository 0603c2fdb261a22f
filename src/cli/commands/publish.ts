import { fstatSync } from 'node:fs';
import type { Readable } from 'node:stream';
import type { Agent, CallOptions, Stream, StreamEnd, StreamOptions } from '../../agent/api.js';
import { NEWLINE, splitLines } from '../../api/lines.js';
import { ClosedError, LimitError, UnreachableError, UsageError } from '../../base/errors.js';
import { ROOT } from '../../base/path.js';
import { parseStreamSettings } from '../../cast/source/settings.js';
import { checkTopic } from '../../cast/topic.js';
import { ONE_COPY } from '../../log/context.js';
import { EXIT } from '../exit-codes.js';
import { interruption } from '../interruption.js';
import { inform, plural, printError, printResult, warn } from '../output.js';
import { emptyAudience } from '../publish/audience.js';
import { reportCutShort } from '../publish/cut-short.js';
import { MAX_LINE_BYTES, type Prefix, writeLine } from '../publish/line.js';
import { pacer } from '../publish/pacer.js';
import { openInput } from '../standard-streams.js';
import { type AgentFlags, withAgent } from '../with-agent.js';

/** Reading waits for the fleet after this much, so that a large file is not poured into memory. */
const FLUSH_BYTES = 1024 * 1024;
const FLUSH_MESSAGES = 16_384;
const USUAL_TIMEOUT_MS = 5000;
const LAST_READ_MS = 50;

interface PublishFlags extends AgentFlags, Omit<StreamOptions, 'heartbeat' | keyof CallOptions> {
  readonly topic: string;
  readonly rate?: number;
  readonly serials: boolean;
  readonly strict: boolean;
  readonly heartbeatMin?: number;
  readonly heartbeatMax?: number;
  readonly heartbeatBackoff?: number;
}

interface Progress {
  published: number;
  /** Whether there is input that has not been published. */
  hasMore: boolean;
}

export function runPublish(flags: PublishFlags): Promise<number> {
  const { topic, timeout } = flags;
  checkTopic(topic);
  const stdin = openInput();
  const options = streamOptionsOf(flags);
  const progress: Progress = { published: 0, hasMore: false };
  let opened: Stream | undefined;
  return withAgent(flags, async (agent, call) => {
    const stream = await agent.stream(topic, { ...options, ...call });
    opened = stream;
    for (const warning of stream.warnings) warn(warning);
    const surveyed = warnIfNoHost(agent, options, stream);
    if (process.stdin.isTTY) inform(`Each line that you type goes to ${topic}. Ctrl-D ends.`);
    const signal = interruption(['SIGINT', 'SIGTERM']);
    stopInputWith(stdin, agent, signal);

    try {
      await pour(stdin, stream, flags, progress, signal);
    } catch (error) {
      const isBadLine = error instanceof UsageError || error instanceof LimitError;
      // Bad input is exit code 2 only while nothing has been sent.
      if (isBadLine && progress.published > 0) printError(error.message);
      else if (!signal.aborted && !(error instanceof UnreachableError && progress.hasMore)) throw error;
      progress.hasMore ||= isBadLine || fstatSync(0).isFile();
    }
    const end = await noteLongWait(flags, close(stream, timeout, signal));
    const { keepers } = stream;
    if (keepers.length === 1 && !stream.warnings.includes(ONE_COPY)) warn(ONE_COPY);

    const { published, hasMore } = progress;
    if (hasMore) warn(`stopped after ${plural(published, 'message')}, before the end of the input`);
    warnOfEnd(end);
    const kept = keepers.length > 0 ? `, logged on ${keepers.join(' and ')}` : '';
    const describe = (): string => `published ${plural(published, 'message')} to ${topic}${kept}`;
    // Nothing is awaited after printing, since a closed pipe ends the command with the code that it has by then.
    const hasNoHost = (await surveyed) && !kept && (await emptyAudience(agent, options)) !== undefined;
    printResult(flags.json, { topic, published, ...end, ...(kept && { keepers }) }, describe);
    if (hasMore || !end.complete || (flags.strict && end.absent.length > 0)) return EXIT.partial;
    return hasNoHost ? EXIT.noMatch : EXIT.done;
  }).catch((error: unknown) => {
    // Only now, since closing the connection hands over what was still waiting.
    if (opened) reportCutShort(opened, progress.published, flags.json);
    throw error;
  });
}

async function warnIfNoHost(agent: Agent, options: StreamOptions, stream: Stream): Promise<boolean> {
  const receipt = await emptyAudience(agent, options);
  if (!receipt) return false;
  for (const warning of receipt.warnings) if (!stream.warnings.includes(warning)) warn(warning);
  warn('no live host matches at present');
  return true;
}

function streamOptionsOf(flags: PublishFlags): StreamOptions {
  const { delivery, paths, pace, where, zone, routers, compress, layers, feed, repairTimeout } = flags;
  if (flags.serials && feed === undefined) throw new UsageError('--serials needs --feed');
  if (layers !== undefined && feed !== undefined) throw new UsageError('--feed has one layer, and takes no --layers');
  const heartbeat = { min: flags.heartbeatMin, max: flags.heartbeatMax, backoff: flags.heartbeatBackoff };
  const options = { delivery, paths, pace, where, zone, routers, compress, layers, feed, repairTimeout, heartbeat };
  parseStreamSettings(options);
  return options;
}

/** Input may stay silent for hours, and neither Ctrl-C nor the agent's death should go unnoticed meanwhile. */
function stopInputWith(stdin: Readable, agent: Agent, signal: AbortSignal): void {
  const stop = (cause: Error): void => void stdin.on('error', () => {}).destroy(cause);
  // Not at once, so that input which is waiting in a pipe shows itself.
  signal.addEventListener('abort', () => setTimeout(() => setImmediate(stop, signal.reason), LAST_READ_MS).unref());
  void agent.closed.then((cause) => stop(cause ?? new ClosedError(`the agent ${agent.path} has stopped`)));
}

async function pour(
  stdin: Readable,
  stream: Stream,
  flags: PublishFlags,
  progress: Progress,
  signal: AbortSignal,
): Promise<void> {
  const { rate, timeout, layers, serials, pace, delivery } = flags;
  const holdsBack = pace === 'slowest' || delivery === 'logged';
  const prefix: Prefix = serials ? 'serial' : layers === undefined ? undefined : 'layer';
  const awaitTurn = rate === undefined ? undefined : pacer(rate, signal);
  // A thin link may hold a flush up for a second, and a short --timeout must not make that the end of a live stream.
  const flushing = { timeout: timeout && Math.max(timeout, USUAL_TIMEOUT_MS), signal };
  let number = 0;
  let unflushedBytes = 0;
  let isInsideLine = false;
  async function* input(): AsyncGenerator<Buffer> {
    for await (const chunk of stdin as AsyncIterable<Buffer>) {
      progress.hasMore = true;
      isInsideLine = chunk.at(-1) !== NEWLINE;
      yield chunk;
    }
    isInsideLine = false;
  }
  const tooLong = (): Error => new LimitError(`line ${number + 1} is longer than the 1 MiB that a message takes`);
  for await (const lines of splitLines(input(), MAX_LINE_BYTES, tooLong)) {
    signal.throwIfAborted();
    for (const line of lines) {
      if (awaitTurn) await awaitTurn();
      const outcome = writeLine(stream, line, ++number, prefix);
      if (outcome !== 'skipped') progress.published++;
      if (outcome === 'held') await noteLongWait(flags, stream.drained({ timeout, signal }));
      unflushedBytes += line.length;
      if (holdsBack || (number % FLUSH_MESSAGES !== 0 && unflushedBytes < FLUSH_BYTES)) continue;
      await stream.flush(flushing);
      unflushedBytes = 0;
    }
    progress.hasMore = isInsideLine;
  }
}

/** The log is waited for without a limit, which must not look like a hang. */
function noteLongWait<T>({ delivery }: PublishFlags, wait: Promise<T>): Promise<T> {
  if (delivery !== 'logged') return wait;
  const note = 'still waiting for the log servers; "selectcast hosts --all" shows who is down';
  const timer = setTimeout(() => inform(note), 2 * USUAL_TIMEOUT_MS);
  return wait.finally(() => clearTimeout(timer));
}

/** A paced stream waits for its subscribers for as long as they take, and a logged one for its keepers, but not after Ctrl-C. */
async function close(stream: Stream, timeout: number | undefined, signal: AbortSignal): Promise<StreamEnd> {
  try {
    if (!signal.aborted) return await stream.close({ timeout, signal });
  } catch (error) {
    if (!signal.aborted) throw error;
  }
  inform('closing the stream');
  return stream.close({ timeout: Math.min(timeout ?? USUAL_TIMEOUT_MS, USUAL_TIMEOUT_MS) });
}

function warnOfEnd({ unreachable, absent, incomplete, warnings }: StreamEnd): void {
  for (const warning of warnings) warn(warning);
  if (unreachable.includes(ROOT)) warn('some subscribers may not have got all of it, and it is not known which');
  else if (unreachable.length > 0) warn(`unreachable (had not got all of it in time): ${unreachable.join(', ')}`);
  if (incomplete.length > 0) warn(`incomplete (were told of a gap): ${incomplete.join(', ')}`);
  if (absent.length > 0) warn(`absent (known to be down): ${absent.join(', ')}`);
}
