import { once } from 'node:events';
import { chmodSync, rmSync } from 'node:fs';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Agent } from '../agent/api.js';
import { BusyError, messageOf, NotFoundError, SelectCastError, StorageError } from '../base/errors.js';
import { MINUTE_MS } from '../base/time.js';
import { ClientHandlers } from './client-handlers.js';
import { ClientPorts } from './client-ports.js';
import { ClientStreams } from './client-streams.js';
import { ClientSubscriptions } from './client-subscriptions.js';
import { errorToJson, httpStatusOf } from './errors.js';
import { toJson } from './json.js';
import { LineStream } from './line-stream.js';
import { explainMalformed } from './malformed.js';
import { closeWithConnection } from './pipelining.js';
import { type Incoming, RequestReader } from './request-reader.js';
import type { Route } from './route.js';
import { ROUTES } from './routes.js';

/** Calls and streams in progress. */
const MAX_REQUESTS = 1024;
/** Higher, so that a client past the first limit is told so instead of being hung up on. */
const MAX_CONNECTIONS = 2 * MAX_REQUESTS;
/** A predicate of the largest size fits in a query string, with every byte escaped. */
const MAX_HEADER_BYTES = 256 * 1024;
/** How long replies that are under way may take once the agent has stopped. */
const CLOSING_GRACE_MS = 2000;

/** Serves `agent` over HTTP on a Unix socket. The caller holds the lock on the agent's folder. */
export async function serveApi(agent: Agent, socket: string): Promise<{ close(): Promise<void> }> {
  const server = new ApiServer(agent);
  await server.listen(socket);
  return { close: async () => server.close() };
}

class ApiServer {
  readonly #agent: Agent;
  readonly #http: Server;
  readonly #reader = new RequestReader();
  readonly #handlers = new ClientHandlers();
  readonly #ports = new ClientPorts();
  readonly #streams = new ClientStreams();
  readonly #subscriptions = new ClientSubscriptions();
  /** Kept here, because a handler on `agent.closed` for each client could never be taken off again. */
  readonly #watchers = new Set<() => void>();
  #stopped = false;
  #requests = 0;

  constructor(agent: Agent) {
    this.#agent = agent;
    this.#http = createServer(
      // Node's deadline for a whole request would cut those that stay open, so the reader keeps one for the others.
      { maxHeaderSize: MAX_HEADER_BYTES, requireHostHeader: false, requestTimeout: 0, headersTimeout: MINUTE_MS },
      (request, response) => void this.#serve(request, response),
    );
    this.#http.maxConnections = MAX_CONNECTIONS;
    explainMalformed(this.#http);
    void agent.closed.then(() => {
      this.#stopped = true;
      for (const wake of this.#watchers) wake();
    });
  }

  async listen(socket: string): Promise<void> {
    try {
      // Under the folder's lock, a socket that is there was left by a dead agent.
      rmSync(socket, { force: true });
      await once(this.#http.listen({ path: socket, backlog: MAX_CONNECTIONS }), 'listening');
      chmodSync(socket, 0o600);
    } catch (error) {
      this.#http.close();
      throw new StorageError(`cannot open the agent's socket ${socket}: ${messageOf(error)}`, { cause: error });
    }
    // A failed accept, for want of file descriptors, is that client's loss and must not end the agent.
    this.#http.on('error', () => {});
  }

  /** Removes the socket at once. It does not wait for replies: that to `leave` is itself waiting for this. */
  close(): void {
    this.#http.close();
    setTimeout(() => this.#http.closeAllConnections(), CLOSING_GRACE_MS).unref();
  }

  async #serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const disconnected = new AbortController();
    const { signal } = disconnected;
    const stream = new LineStream(response);
    this.#requests++;
    closeWithConnection(response);
    response.once('close', () => {
      this.#requests--;
      if (!response.writableFinished) disconnected.abort();
      if (!this.#http.listening) request.socket.destroySoon();
    });
    try {
      const [path = '', ...query] = (request.url ?? '').split('?');
      const { given, later } = await this.#read(request, response, path, query.join('?'));
      const route = findRoute(request.method ?? '', path, response);
      if (this.#requests > MAX_REQUESTS && !route.urgent) {
        throw new BusyError(`the agent's socket serves at most ${MAX_REQUESTS} calls and subscriptions at once`);
      }
      const stopped = (): Promise<Error | undefined> => this.#untilStopped(response, signal);
      const result = await route.answer(given, {
        agent: this.#agent,
        handlers: this.#handlers,
        ports: this.#ports,
        streams: this.#streams,
        subscriptions: this.#subscriptions,
        signal,
        stream,
        later,
        stopped,
      });
      if (stream.started) stream.end();
      else reply(response, 200, result);
    } catch (failure) {
      if (signal.aborted) return;
      const error = errorToJson(failure);
      if (stream.started) stream.end(failure);
      else reply(response, httpStatusOf(error), { error });
    }
  }

  #read(request: IncomingMessage, response: ServerResponse, path: string, query: string): Promise<Incoming> {
    if (!ROUTES.get(path)?.duplex) return this.#reader.read(request, query);
    // No request can follow a body that may never end.
    response.setHeader('connection', 'close');
    return this.#reader.readFirstLine(request, query);
  }

  async #untilStopped(response: ServerResponse, signal: AbortSignal): Promise<Error | undefined> {
    if (!this.#stopped && !signal.aborted) {
      await new Promise<void>((resolve) => {
        const wake = (): void => {
          this.#watchers.delete(wake);
          resolve();
        };
        this.#watchers.add(wake);
        // Not on the signal, which stays silent when the reply ends in good order.
        response.on('close', wake);
      });
    }
    signal.throwIfAborted();
    return this.#stopped ? this.#agent.closed : undefined;
  }
}

function findRoute(method: string, path: string, response: ServerResponse): Route {
  const route = ROUTES.get(path);
  if (!route) throw new NotFoundError(`there is no route ${path}; the routes are ${[...ROUTES.keys()].join(', ')}`);
  if (!route.methods.includes(method)) {
    response.setHeader('allow', route.methods.join(', '));
    throw new SelectCastError('method', `${path} takes ${route.methods.join(' or ')}, not ${method}`);
  }
  return route;
}

function reply(response: ServerResponse, status: number, result: unknown): void {
  const body = `${toJson(result)}\n`;
  response.writeHead(status, { 'content-type': 'application/json', 'content-length': Buffer.byteLength(body) });
  response.end(body);
}
