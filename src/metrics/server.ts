import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import type { Agent } from '../agent/api.js';
import { ConflictError, messageOf, type SelectCastError, UsageError } from '../base/errors.js';
import type { Log } from '../base/world.js';
import { formatAddress, parseListenAddress } from '../node/address.js';
import { causeOf, codeOf } from '../node/files.js';
import { CONTENT_TYPE, expose } from './exposition.js';
import { familiesOf } from './families.js';
import { complaintsOf } from './health.js';

const MAX_CONNECTIONS = 64;
/** A connection serves one request, and is cut after this long, however slowly it writes or reads. */
const CONNECTION_MS = 10_000;
/** Scrapes may take a tenth of the agent's time: a page is reused for this many times as long as it took to make. */
const REUSE_FACTOR = 10;

interface Page {
  readonly code: number;
  readonly body: string;
  readonly headers?: Readonly<Record<string, string>>;
}

export interface MetricsServer {
  /** With the port that was picked, if 0 was asked for. */
  readonly address: string;
  close(): Promise<void>;
}

/** Throws what `serveMetrics` would, for an agent that has yet to start. */
export async function tryMetricsPort(address: string): Promise<void> {
  await once((await listenAt(createServer(), address)).close(), 'close');
}

async function listenAt(server: Server, address: string): Promise<Server> {
  if (!/:\d+$/.test(address.trim())) {
    throw new UsageError(`cannot serve metrics on ${JSON.stringify(address)}: write HOST:PORT, as in 127.0.0.1:9654`);
  }
  const listen = parseListenAddress(address);
  try {
    await once(server.listen({ ...listen, exclusive: true }), 'listening');
  } catch (cause) {
    throw listenError(address, cause);
  }
  return server;
}

/** Serves /metrics and /healthz, from what the agent holds: a request causes no traffic in the fleet. */
export async function serveMetrics(agent: Agent, address: string, log: Log): Promise<MetricsServer> {
  const pages = new Map([
    ['/metrics', sparingly(() => metricsPage(agent))],
    ['/healthz', sparingly(() => healthPage(agent))],
  ]);
  const server = createServer(async (request, response) => {
    const { code, body, headers } = await answer(pages, request);
    response.writeHead(code, {
      'content-type': 'text/plain; charset=utf-8',
      'content-length': Buffer.byteLength(body),
      'x-content-type-options': 'nosniff',
      connection: 'close',
      ...headers,
    });
    response.end(body);
  });
  boundConnections(server);
  await listenAt(server, address);
  server.on('error', (error) => log('warn', `cannot accept a connection for metrics: ${causeOf(error)}`));

  const { address: host, port } = server.address() as AddressInfo;
  const close = (): Promise<void> => new Promise((resolve) => server.close(() => resolve()).closeAllConnections());
  return { address: formatAddress({ host, port }), close };
}

async function answer(
  pages: ReadonlyMap<string, () => Promise<Page>>,
  { url, method }: IncomingMessage,
): Promise<Page> {
  const page = pages.get(url?.split('?')[0] ?? '');
  if (!page) return { code: 404, body: 'there are /metrics and /healthz\n' };
  if (method !== 'GET' && method !== 'HEAD') return { code: 405, body: 'use GET\n', headers: { allow: 'GET, HEAD' } };
  return page().catch((error: unknown) => ({ code: 503, body: `${messageOf(error)}\n` }));
}

async function metricsPage(agent: Agent): Promise<Page> {
  const status = await agent.status();
  const zones = await Promise.all(status.zones.map(({ path }) => agent.zone(path)));
  return { code: 200, body: expose(familiesOf(status, zones)), headers: { 'content-type': CONTENT_TYPE } };
}

async function healthPage(agent: Agent): Promise<Page> {
  const complaints = complaintsOf(await agent.status());
  return complaints.length === 0 ? { code: 200, body: 'ok\n' } : { code: 503, body: `${complaints.join('\n')}\n` };
}

function sparingly(make: () => Promise<Page>): () => Promise<Page> {
  let page: Promise<Page> | undefined;
  let staleAtMs = 0;
  return () => {
    const startMs = performance.now();
    if (page && startMs < staleAtMs) return page;
    staleAtMs = Number.POSITIVE_INFINITY;
    page = make().finally(() => {
      staleAtMs = startMs + REUSE_FACTOR * (performance.now() - startMs);
    });
    return page;
  };
}

/** The oldest makes room, so that clients who never speak cannot shut out a scraper, which needs only milliseconds. */
function boundConnections(server: Server): void {
  const sockets = new Set<Socket>();
  server.on('connection', (socket) => {
    const [oldest] = sockets;
    if (oldest && sockets.size >= MAX_CONNECTIONS) sockets.delete(oldest.destroy());
    sockets.add(socket);
    const deadline = setTimeout(() => socket.destroy(), CONNECTION_MS);
    socket.once('close', () => {
      clearTimeout(deadline);
      sockets.delete(socket);
    });
  });
}

function listenError(address: string, cause: unknown): SelectCastError {
  const failure = `cannot serve metrics on ${address}`;
  if (codeOf(cause) === 'EADDRINUSE') {
    return new ConflictError(`${failure}: the port is in use; choose another with --metrics`, { cause });
  }
  const isForeign = codeOf(cause) === 'EADDRNOTAVAIL' || codeOf(cause) === 'ENOTFOUND';
  return new UsageError(`${failure}: ${isForeign ? 'this host has no such address' : causeOf(cause)}`, { cause });
}
