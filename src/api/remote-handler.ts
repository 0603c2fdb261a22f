// A client's side of a handler that it offers through a daemon.
import type { Handler, HandlerOptions, HandlerRequest, HandlerResult, Handling, Payload } from '../agent/api.js';
import { ClosedError, messageOf, UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { parseHandlerName, parseHandlerOptions } from '../cast/ask/handler-options.js';
import { outcomeOf } from '../cast/ask/outcome.js';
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
  const fields = toJson({ name, ...options });
  // A line on an open request costs both sides far less than a request of its own.
  const duplex = fitsInLine(fields);
  const stream = await client.stream<'handling'>(duplex ? 'handle/duplex' : 'handle', fields, { duplex });
  const runs = new Map<string, AbortController>();
  let isOver = false;

  const answer = async (line: Extract<StreamLine, { type: 'request' }>): Promise<void> => {
    const { token } = line;
    const run = new AbortController();
    runs.set(token, run);
    const request = Object.assign(messageFromLine(line), { handler: line.handler, signal: run.signal });
    const result = await resultOf(handler, request);
    runs.delete(token);
    if (isOver) return;
    const reply = toJson({ token, ...result });
    if (duplex && fitsInLine(reply)) return stream.write(reply);
    // A refusal means that the run's time is up or the daemon has gone, and the asker is told of either.
    await client.call('handle/reply', reply).catch(() => {});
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
      if (!isOver) closing ??= client.call('handle/close', { name }).catch(stream.close);
      await closing;
    },
  };
}

/** The daemon cuts and marks long output. It is sent one byte past the limit, so that it knows to. */
async function resultOf(handler: Handler, request: HandlerRequest): Promise<Exclude<HandlerResult, Payload>> {
  try {
    const result = (await handler(request)) ?? '';
    const { code } = outcomeOf(result);
    const { stdout, stderr } = typeof result === 'string' || result instanceof Uint8Array ? { stdout: result } : result;
    return { code, stdout: startOf(stdout), stderr: startOf(stderr) };
  } catch (error) {
    return { code: 1, stderr: startOf(error === request.signal.reason ? '' : `${messageOf(error)}\n`) };
  }
}

function startOf(output: Payload = ''): Uint8Array {
  const length = LIMITS.messageBytes + 1;
  return (typeof output === 'string' ? Buffer.from(output.slice(0, length)) : output).subarray(0, length);
}
