import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Agent, CallOptions } from '../agent/api.js';
import { errorToJson, httpStatusOf } from '../api/errors.js';
import { readFields, text } from '../api/fields.js';
import { toJson } from '../api/json.js';
import { RequestReader } from '../api/request-reader.js';
import { BusyError, ConflictError, LimitError, NotFoundError, PermissionError } from '../base/errors.js';
import { CALLS } from './calls.js';
import { Feed } from './feed.js';
import { Gate } from './gate.js';
import { loadPage, type Page } from './page.js';
import type { FleetEvent } from './protocol.js';
import { followTopic } from './topic-feed.js';
import { Watcher } from './watcher.js';

const MAX_CONNECTIONS = 128;
const MAX_BODY_BYTES = 128 * 1024;
const MOST_AT_ONCE = { calls: 8, feeds: 32 };
const NO_TOKEN = { code: 'token', message: 'open the link that "selectcast console" printed' };

export interface ConsoleOptions {
  /** Asked at each use, and may reject while the agent is away. The console never closes it. */
  readonly agent: () => Promise<Agent>;
  /** Any free one, unless given. */
  readonly port?: number | undefined;
  readonly allowSend?: boolean | undefined;
  readonly timeout?: number | undefined;
  /** How often the agent is looked at: every 2 s unless given. */
  readonly tickMs?: number | undefined;
}

export class ConsoleServer {
  readonly #options: ConsoleOptions;
  readonly #server: Server;
  readonly #page: Page;
  readonly #gate: Gate;
  readonly #watcher: Watcher;
  readonly #call: CallOptions;
  readonly #reader = new RequestReader();
  readonly #stop = new AbortController();
  readonly #running = { calls: 0, feeds: 0 };

  static async start(options: ConsoleOptions): Promise<ConsoleServer> {
    const page = loadPage();
    const server = createServer({ headersTimeout: 10_000, requestTimeout: 10_000, connectionsCheckingInterval: 5000 });
    server.maxConnections = MAX_CONNECTIONS;
    await once(server.listen(options.port ?? 0, '127.0.0.1'), 'listening').catch((error: NodeJS.ErrnoException) => {
      throw error.code === 'EADDRINUSE' ? new ConflictError(`port ${options.port} is in use`) : error;
    });
    return new ConsoleServer(options, server, page);
  }

  private constructor(options: ConsoleOptions, server: Server, page: Page) {
    const { agent, timeout, allowSend = false, tickMs = 2000 } = options;
    this.#options = options;
    this.#server = server;
    this.#page = page;
    this.#gate = new Gate((server.address() as AddressInfo).port);
    this.#call = { timeout };
    this.#watcher = new Watcher({ agent, allowSend, tickMs, call: this.#call });
    void this.#watcher.run(this.#stop.signal);
    server.on('request', (request, response) => {
      this.#serve(request, response).catch((cause: unknown) => {
        const error = errorToJson(cause);
        if (response.headersSent) response.end();
        else reply(response, httpStatusOf(error), { error });
      });
    });
  }

  /** Holds the token. */
  get url(): string {
    return this.#gate.url;
  }

  async close(): Promise<void> {
    this.#stop.abort();
    const closed = new Promise((resolve) => this.#server.close(resolve));
    this.#server.closeAllConnections();
    await closed;
  }

  async #serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    response
      .setHeader('content-security-policy', this.#page.policy)
      .setHeader('cache-control', 'no-store')
      .setHeader('referrer-policy', 'no-referrer')
      .setHeader('x-content-type-options', 'nosniff')
      .setHeader('cross-origin-opener-policy', 'same-origin')
      .setHeader('cross-origin-resource-policy', 'same-origin');
    if (!this.#gate.isOwn(request)) throw new PermissionError('the console answers only its own page, on loopback');

    const [path = '', query] = (request.url ?? '').split('?');
    if (request.method === 'GET' && path === '/') {
      // The page holds no data. It is also the body of the refusal, since a tab that is reloaded has kept its token.
      const status = this.#gate.admits(new URLSearchParams(query).get('token')) ? 200 : 401;
      return void response.writeHead(status, { 'content-type': 'text/html; charset=utf-8' }).end(this.#page.html);
    }
    const token = request.headers.authorization?.match(/^Bearer (.+)$/)?.[1];
    if (!this.#gate.admits(token)) return reply(response, 401, { error: NO_TOKEN });

    const name = request.method === 'POST' && path.startsWith('/api/') ? path.slice('/api/'.length) : '';
    if (name === 'fleet' || name === 'topic') return this.#counted('feeds', () => this.#feed(name, request, response));
    if (!Object.hasOwn(CALLS, name)) throw new NotFoundError('the console has no such page');
    if (name === 'send' && !this.#options.allowSend) {
      throw new PermissionError('this console is read-only; start it with --allow-send');
    }
    await this.#counted('calls', async () => {
      const given = await this.#read(request);
      reply(response, 200, await CALLS[name as keyof typeof CALLS](await this.#options.agent(), given, this.#call));
    });
  }

  async #feed(name: 'fleet' | 'topic', request: IncomingMessage, response: ServerResponse): Promise<void> {
    const given = await this.#read(request);
    if (name === 'fleet') {
      const feed = new Feed<FleetEvent>(response);
      this.#watcher.add(feed);
      return feed.ended;
    }
    const { topic } = readFields({ topic: text }, given);
    await followTopic(await this.#options.agent(), topic, new Feed(response), this.#call);
    response.end();
  }

  async #read(request: IncomingMessage): Promise<Record<string, unknown>> {
    const { 'content-length': length = 0, 'transfer-encoding': encoding } = request.headers;
    if (encoding !== undefined || Number(length) > MAX_BODY_BYTES) {
      throw new LimitError('a request to the console takes at most 128 KiB, and states its length');
    }
    return (await this.#reader.read(request, '')).given;
  }

  async #counted(kind: keyof typeof MOST_AT_ONCE, work: () => Promise<void>): Promise<void> {
    const most = MOST_AT_ONCE[kind];
    if (this.#running[kind] >= most) throw new BusyError(`the console is serving ${most} ${kind} already`);
    this.#running[kind]++;
    try {
      await work();
    } finally {
      this.#running[kind]--;
    }
  }
}

function reply(response: ServerResponse, status: number, body: unknown): void {
  response.writeHead(status, { 'content-type': 'application/json' }).end(toJson(body));
}
