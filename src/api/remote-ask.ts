import type { Answers, AskOptions, Payload, TargetOptions } from '../agent/api.js';
import { ReplyBook } from '../agent/reply-book.js';
import { messageOf, UnreachableError } from '../base/errors.js';
import { toBytes } from '../cast/payload.js';
import type { StreamLine } from './json.js';
import type { SocketClient } from './socket-client.js';

const DEFAULT_TIMEOUT_MS = 60_000;

export function targetFields({ where, zone, to, zoneWhere, filter, routers }: TargetOptions): object {
  return { where, zone, to: Array.isArray(to) ? [...to] : to, zone_where: zoneWhere, filter, routers };
}

/** Always streamed: the daemon then never holds the whole result as one text, and its silence can be noticed. */
export async function askThrough(
  client: SocketClient,
  handler: string,
  payload: Payload,
  options: AskOptions,
  ready: Promise<unknown> | undefined,
): Promise<Answers> {
  const { batch, timeout = DEFAULT_TIMEOUT_MS, signal, onReply, onBatch } = options;
  const fields = { handler, payload: toBytes(payload), ...targetFields(options), batch, stream: true };
  // Only now, since the caller may reuse its arguments.
  if (ready) await ready;
  const book = new ReplyBook();
  let receipt: Omit<Answers, 'replies'> | undefined;
  const take = (line: StreamLine): void => {
    if (line.type === 'receipt') receipt = untyped(line);
    if (line.type === 'batch') tell(onBatch, untyped(line));
    if (line.type !== 'reply') return;
    book.add(untyped(line));
    tell(onReply, untyped(line));
  };
  const stream = await client.stream('ask', fields, { timeout, signal, watchful: true });
  take(stream.first);
  await stream.read(take);
  if (!receipt) throw new UnreachableError('the agent ended the ask without a receipt');
  return { ...receipt, replies: book.replies };
}

function untyped<Line extends StreamLine>({ type, ...fields }: Line): Omit<Line, 'type'> {
  return fields;
}

/** A fault in showing progress must not lose the result of work that has been done. */
function tell<T>(callback: ((news: T) => void) | undefined, news: T): void {
  try {
    callback?.(news);
  } catch (error) {
    process.emitWarning(`a callback of ask threw: ${messageOf(error)}`);
  }
}
