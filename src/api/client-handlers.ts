// The daemon's side of handlers that live in its clients.
import { randomUUID } from 'node:crypto';
import type { HandlerOptions, HandlerRequest, HandlerResult } from '../agent/api.js';
import { NotFoundError } from '../base/errors.js';
import { parseHandlerName } from '../cast/ask/handler-options.js';
import * as field from './fields.js';
import { messageLine, type StreamLine } from './json.js';
import { LineQueue } from './line-queue.js';
import type { Exchange } from './route.js';

/** How long a cancelled request still takes a reply, with the output so far. */
const CANCEL_GRACE_MS = 1400;

export const REPLY = {
  token: field.text,
  code: field.optional(field.exitCode),
  stdout: field.optional(field.payload),
  stderr: field.optional(field.payload),
};

export class ClientHandlers {
  /** How to free each name that a client holds. */
  readonly #closers = new Map<string, () => Promise<void>>();
  /** There is one for each open request to /v1/handle. */
  readonly #sessions = new Set<Session>();

  /** Streams requests until the name has been freed and all are answered, the client goes, or the agent stops. */
  async serve(given: string, options: HandlerOptions, answersAll: boolean, exchange: Exchange): Promise<void> {
    const { agent, stream, later, signal, stopped } = exchange;
    const name = parseHandlerName(given);
    const session = new Session(answersAll);
    const handling = await agent.handle(name, (request) => session.run(request), options);
    const close = async (): Promise<void> => {
      if (this.#closers.get(name) === close) this.#closers.delete(name);
      await handling.close();
      session.endWhenIdle();
    };
    this.#closers.set(name, close);
    this.#sessions.add(session);
    try {
      stream.write({ type: 'handling', complete: handling.complete, unreachable: handling.unreachable });
      // A body may end before the stream does. Only a bad line in it ends both.
      const badLine = new Promise<never>((_, reject) => later && session.takeReplies(later).catch(reject));
      const cause = await Promise.race([session.lines.pourInto(stream, signal), stopped(), badLine]);
      if (cause) throw cause;
    } finally {
      this.#sessions.delete(session);
      // The name goes first, or a waiting request would take the place of each abandoned one.
      await close().finally(() => session.abandon());
    }
  }

  reply(token: string, result: HandlerResult): void {
    for (const session of this.#sessions) if (session.settle(token, result)) return;
    throw new NotFoundError('no request has that token: it has been answered, or its time is up');
  }

  async close(given: string): Promise<void> {
    const close = this.#closers.get(parseHandlerName(given));
    if (!close) throw new NotFoundError(`no client of this socket handles "${given}"`);
    await close();
  }
}

/** The requests that one client has yet to answer. The handler's concurrency bounds them. */
class Session {
  readonly lines = new LineQueue();
  readonly #runs = new Map<string, (result: HandlerResult) => void>();
  readonly #answersAll: boolean;
  #ending = false;

  /** With a client that `answersAll`, a cancelled request keeps its place among the running until it has really ended. */
  constructor(answersAll: boolean) {
    this.#answersAll = answersAll;
  }

  async run(request: HandlerRequest): Promise<HandlerResult> {
    const token = randomUUID();
    const line: StreamLine = { ...messageLine(request), type: 'request', token, handler: request.handler };
    const giveUp = (): boolean => this.settle(token, { code: null });
    let grace: NodeJS.Timeout | undefined;
    const cancel = (): void => {
      if (this.lines.remove(line)) return void giveUp();
      this.lines.add({ type: 'cancel', token });
      if (!this.#answersAll) grace = setTimeout(giveUp, CANCEL_GRACE_MS).unref();
    };
    request.signal.addEventListener('abort', cancel);
    this.lines.add(line);
    const result = await new Promise<HandlerResult>((resolve) => this.#runs.set(token, resolve));
    request.signal.removeEventListener('abort', cancel);
    clearTimeout(grace);
    return result;
  }

  /** One that comes too late is passed over: the client could not have known. */
  async takeReplies(lines: AsyncIterable<Record<string, unknown>>): Promise<void> {
    for await (const line of lines) {
      const { token, ...result } = field.readFields(REPLY, line);
      this.settle(token, result);
    }
  }

  /** Returns whether the token was this client's. */
  settle(token: string, result: HandlerResult): boolean {
    const resolve = this.#runs.get(token);
    if (!resolve) return false;
    this.#runs.delete(token);
    resolve(result);
    if (this.#ending) this.endWhenIdle();
    return true;
  }

  endWhenIdle(): void {
    this.#ending = true;
    if (this.#runs.size === 0) this.lines.end();
  }

  abandon(): void {
    for (const token of this.#runs.keys()) {
      this.settle(token, { code: null, stderr: "the handler's program disconnected before it had answered\n" });
    }
  }
}
