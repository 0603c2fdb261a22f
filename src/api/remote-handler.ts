// A client's side of a handler that it offers through a daemon.
import type { Handler, HandlerOptions, HandlerRequest, HandlerResult, Handling, Payload } from '../agent/api.js';
import { ClosedError, messageOf, UsageError } from '../base/errors.js';
import { parseHandlerName, parseHandlerOptions } from '../cast/ask/handler-options.js';
import { bytesOf, outcomeOf } from '../cast/ask/outcome.js';
import { readResult, requestOf } from '../cast/ask/request.js';
import { messageFromLine, type StreamLine, toJson } from './json.js';
import { fitsInLine } from './lines.js';
import type { SocketClient } from './socket-client.js';

export async function handleThrough(
  client: SocketClient,
  name: string,
  handler: Handler,
  options: HandlerOptions,
): Promise<Handling> {
  parseHandlerName(name);
  parseHandlerOptions(options);
  if (typeof handler !== 'function') throw new UsageError('a handler is a function of a request');
  // As text, so that `timeout` is left to mean that of a run.
  const fields = toJson({ name, ...options, answers_all: true });
  // A line on an open request costs both sides far less than a request of its own.
  const duplex = fitsInLine(fields);
  const stream = await client.stream<'handling'>(duplex ? 'handle/duplex' : 'handle', fields, { duplex });
  const runs = new Map<string, AbortController>();
  let isOver = false;

  const answer = async (line: Extract<StreamLine, { type: 'request' }>): Promise<void> => {
    const { token } = line;
    const run = new AbortController();
    runs.set(token, run);
    const result = await resultOf(handler, requestOf(messageFromLine(line), line.handler, run.signal));
    runs.delete(token);
    if (isOver) return;
    const reply = toJson({ token, ...result });
    if (duplex && fitsInLine(reply)) return stream.write(reply);
    await client.call('handle/reply', reply, { unqueued: true }).catch((error) => {
      // Unanswered, the request would keep its place for good.
      if (duplex && !isOver)
        stream.write(toJson({ token, code: null, stderr: `the reply was lost: ${messageOf(error)}\n` }));
    });
  };
  void stream
    .read((line) => {
      if (line.type === 'request') void answer(line);
      if (line.type === 'cancel')
        runs.get(line.token)?.abort(new DOMException("the handler's time is up", 'TimeoutError'));
    })
    // `agent.closed` tells why.
    .catch(() => {})
    .then(() => {
      isOver = true;
      for (const run of runs.values()) run.abort(new ClosedError('the connection to the agent has ended'));
    });

  let closing: Promise<unknown> | undefined;
  return {
    complete: stream.first.complete,
    unreachable: stream.first.unreachable,
    async close() {
      // Hanging up frees the name too, at the cost of the runs that are under way.
      if (!isOver) closing ??= client.call('handle/close', { name }, { unqueued: true }).catch(stream.close);
      await closing;
    },
  };
}

/** The daemon cuts and marks long output. */
async function resultOf(handler: Handler, request: HandlerRequest): Promise<Exclude<HandlerResult, Payload>> {
  try {
    return await readResult(handler, request, (result) => {
      const { code } = outcomeOf(result);
      const { stdout, stderr } =
        typeof result === 'string' || result instanceof Uint8Array ? { stdout: result } : (result ?? {});
      return { code, stdout: bytesOf(stdout), stderr: bytesOf(stderr) };
    });
  } catch (error) {
    return { code: 1, stderr: bytesOf(error === request.signal.reason ? '' : `${messageOf(error)}\n`) };
  }
}
