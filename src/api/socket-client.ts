import { type ClientRequest, type IncomingMessage, Agent as Pool, request } from 'node:http';
import type { CallOptions } from '../agent/api.js';
import {
  BusyError,
  ClosedError,
  LimitError,
  messageOf,
  PermissionError,
  SelectCastError,
  UnreachableError,
  UsageError,
} from '../base/errors.js';
import { HOUR_MS, MINUTE_MS } from '../base/time.js';
import { socketPath } from '../node/socket-path.js';
import { errorFromJson } from './errors.js';
import { type StreamLine, toJson } from './json.js';
import { splitLines } from './lines.js';

const MAX_PARALLEL_CALLS = 64;
const MAX_OPEN_REQUESTS = 10_000;
const MAX_REPLY_BYTES = 256 * 1024 * 1024;
const MAX_LINE_BYTES = 16 * 1024 * 1024;
const DEFAULT_TIMEOUT_MS = 5000;
const MAX_TIMEOUT_MS = 10 * MINUTE_MS;
const MAX_LONG_CALL_MS = 24 * HOUR_MS;
/** The agent keeps a call's deadline itself. Past this much more, it is the agent that has stopped answering. */
const REPLY_GRACE_MS = 3000;

/** Nothing listens on the folder's socket. */
export class NoAgentError extends UnreachableError {}

interface RequestOptions extends CallOptions {
  /** For a request whose job is to wait: it has no deadline unless it has a `timeout`. */
  readonly patient?: boolean;
  /** For a request that may wait for a subscriber, and must not keep other calls in the queue meanwhile. */
  readonly unqueued?: boolean;
}

interface StreamOptions extends CallOptions {
  /** For a stream that is one long call: the deadline and the signal apply to the wait for each line. */
  readonly watchful?: boolean;
  /** Keeps the body open for `write`, with the fields as its first line. */
  readonly duplex?: boolean;
}

/** A reply that has begun. */
interface Begun {
  readonly outgoing: ClientRequest;
  readonly response: IncomingMessage;
  explain(error: unknown): unknown;
  /** Applies the request's deadline and signal once more, until `work` is done. */
  watch<T>(work: Promise<T>): Promise<T>;
}

/** An open stream of JSON lines. */
export interface Stream<First> {
  readonly first: First;
  /**
   * Hands over every further line, and awaits `ready` before it takes more from the socket. Resolves at a clean end,
   * and rejects with the cause of any other.
   */
  read(take: (line: StreamLine) => void, ready?: () => Promise<void>): Promise<void>;
  /** Adds a line to the body of a duplex stream. If it is lost, `read` rejects. */
  write(line: string): void;
  close(): void;
}

/** Speaks HTTP to the agent in one folder, and turns whatever goes wrong into the library's errors. */
export class SocketClient {
  readonly #dir: string;
  readonly #socketPath: string;
  /** Only there to queue calls: connecting is cheap, and a kept connection could close just as it is used. */
  readonly #pool = new Pool({ keepAlive: false, maxSockets: MAX_PARALLEL_CALLS });
  /** How to cut short each request that is open. */
  readonly #open = new Set<(reason: unknown) => void>();

  constructor(dir: string) {
    this.#dir = dir;
    this.#socketPath = socketPath(dir);
  }

  /** `fields` may come as JSON text. */
  async call<T>(route: string, fields: object | string, options: RequestOptions = {}): Promise<T> {
    const { response, explain } = await this.#request(route, fields, options, !options.unqueued && this.#pool);
    return readJson<T>(response).catch((error) => Promise.reject(explain(error)));
  }

  async stream<Type extends StreamLine['type']>(
    route: string,
    fields: object | string,
    options: StreamOptions = {},
  ): Promise<Stream<Extract<StreamLine, { type: Type }>>> {
    const { outgoing, response, explain, watch } = await this.#request(route, fields, options, false);
    const batches = splitLines(response, MAX_LINE_BYTES, () => new LimitError('the agent sent a line of over 16 MiB'));
    const next = async (): Promise<StreamLine[]> => {
      try {
        const { value, done } = await (options.watchful ? watch(batches.next()) : batches.next());
        if (done) throw new Error('the stream was cut');
        return value.map((line) => JSON.parse(line.toString()));
      } catch (error) {
        throw explain(error);
      }
    };
    const [first, ...rest] = await next();
    return {
      first: first as Extract<StreamLine, { type: Type }>,
      write: (line) => void outgoing.write(`${line}\n`),
      close: () => response.destroy(),
      async read(take, ready) {
        try {
          for (let lines = rest; ; lines = await next()) {
            for (const line of lines) {
              if (line.type === 'end') return;
              if (line.type === 'error') throw errorFromJson(line.error);
              take(line);
            }
            if (ready) await ready();
          }
        } finally {
          response.destroy();
        }
      },
    };
  }

  /** Whatever is still open fails with a ClosedError. */
  close(): void {
    for (const cut of this.#open) cut(new ClosedError('the connection to the agent was closed'));
    this.#pool.destroy();
  }

  /** Resolves once a good reply begins. The deadline and the signal apply until then. */
  async #request(
    route: string,
    fields: object | string,
    { timeout, signal, patient, watchful, duplex }: RequestOptions & StreamOptions,
    pool: Pool | false,
  ): Promise<Begun> {
    // The daemon would take text such as "5m", and outlast the deadline that is kept here.
    if (timeout !== undefined && typeof timeout !== 'number')
      throw new UsageError('a timeout is a number of milliseconds');
    signal?.throwIfAborted();
    if (this.#open.size >= MAX_OPEN_REQUESTS) throw new BusyError(`${MAX_OPEN_REQUESTS} calls are waiting already`);
    const body = typeof fields === 'string' ? fields : toJson({ ...fields, timeout });
    const outgoing = request({ socketPath: this.#socketPath, method: 'POST', path: `/v1/${route}`, agent: pool });
    // It is the client that hangs up. Node ends a long body with an empty write, which fails if the agent has
    // answered and closed by then, and that would lose the reply.
    outgoing.setHeader('connection', 'keep-alive').on('response', () => {
      outgoing.shouldKeepAlive = false;
    });

    const begun = replyTo(outgoing);
    let cause: unknown;
    const cut = (reason: unknown): void => {
      cause ??= reason;
      begun.abandon(reason);
      outgoing.destroy();
    };
    const explain = (error: unknown): unknown => cause ?? this.#explain(error);
    const abort = (): void => cut(signal?.reason);
    const longest = watchful ? MAX_LONG_CALL_MS : MAX_TIMEOUT_MS;
    const waitMs = Math.min(timeout || DEFAULT_TIMEOUT_MS, longest) + REPLY_GRACE_MS;
    let deadline: NodeJS.Timeout | undefined;
    const startDeadline = (): void => {
      if (patient && timeout === undefined) return;
      const silence = (): void => cut(new UnreachableError(`the agent in ${this.#dir} did not answer in time`));
      deadline = setTimeout(silence, waitMs).unref();
    };
    const watch = <T>(work: Promise<T>): Promise<T> => {
      // The time that a call spends in the pool's queue is not the agent's.
      if (outgoing.socket) startDeadline();
      else outgoing.once('socket', startDeadline);
      if (signal?.aborted) abort();
      signal?.addEventListener('abort', abort);
      return work.finally(() => {
        clearTimeout(deadline);
        signal?.removeEventListener('abort', abort);
      });
    };
    this.#open.add(cut);
    outgoing.on('close', () => this.#open.delete(cut));
    if (duplex) outgoing.write(`${body}\n`);
    else outgoing.end(body);

    try {
      return { outgoing, response: await watch(begun.response.then(unlessRefused)), explain, watch };
    } catch (error) {
      throw explain(error);
    }
  }

  #explain(error: unknown): Error {
    if (error instanceof SelectCastError) return error;
    const options = { cause: error };
    switch ((error as NodeJS.ErrnoException).code) {
      case 'ENOENT':
      case 'ENOTDIR':
      case 'ECONNREFUSED':
        return new NoAgentError(`no agent is running in ${this.#dir}`, options);
      case 'EACCES':
        return new PermissionError(`only its owner may use the agent in ${this.#dir}`, options);
      case 'EAGAIN':
        return new BusyError(`the agent in ${this.#dir} has too many connections waiting`, options);
      default:
        return new UnreachableError(
          `lost the agent in ${this.#dir}: it has stopped, or closed the connection (${messageOf(error)})`,
          options,
        );
    }
  }
}

/** A request that is destroyed in the pool's queue reports nothing until its turn, hence `abandon`. */
function replyTo(outgoing: ClientRequest): { response: Promise<IncomingMessage>; abandon(reason: unknown): void } {
  let abandon: (reason: unknown) => void = () => {};
  const response = new Promise<IncomingMessage>((resolve, reject) => {
    abandon = reject;
    outgoing.on('response', resolve).on('error', reject);
  });
  return { response, abandon };
}

async function unlessRefused(response: IncomingMessage): Promise<IncomingMessage> {
  if (response.statusCode === 200) return response;
  throw errorFromJson((await readJson<Extract<StreamLine, { type: 'error' }>>(response)).error);
}

async function readJson<T>(response: AsyncIterable<Buffer>): Promise<T> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of response) {
    bytes += chunk.length;
    if (bytes > MAX_REPLY_BYTES) throw new LimitError('the reply is larger than 256 MiB: ask for less');
    chunks.push(chunk);
  }
  return JSON.parse(Buffer.concat(chunks).toString());
}
