import type { AgentCore } from '../agent/agent.js';
import type { Agent } from '../agent/api.js';
import type { Endpoints } from '../agent/endpoints.js';
import { ResetError, SelectCastError, UsageError } from '../base/errors.js';
import { parsePath } from '../base/path.js';
import { type Conduit, WINDOW_BYTES } from '../transport/unicast/pipe.js';
import { parsePort } from '../transport/unicast/ports.js';
import { asBuffer } from '../wire/codec.js';
import type { Waiting } from './client-ports.js';
import { lineWriter, readLine } from './connection-lines.js';
import * as field from './fields.js';
import { CHANGES, type Exchange, type Route, route } from './route.js';

/** A client that has this much unread loses datagrams. */
const MAX_UNREAD_BYTES = 4 * 1024 * 1024;

const maybeFlag = field.optional(field.boolean);

/** Only an agent in this process serves a socket. */
function endpointsOf(agent: Agent): Endpoints {
  return (agent as AgentCore).endpoints;
}

const bind = route(
  CHANGES,
  { port: field.text, connections: maybeFlag, datagrams: maybeFlag },
  async ({ port: name, connections = true, datagrams = true }, _, { agent, ports, stream, stopped }) => {
    if (!connections && !datagrams) throw new UsageError('a port takes connections, datagrams or both');
    const port = parsePort(name);
    const connection = (from: string, conduit: Conduit): boolean => {
      const waiting = ports.hold(token, { peer: from, port, conduit });
      if (waiting) stream.write({ type: 'connection', token: waiting, from });
      return waiting !== undefined;
    };
    const datagram = (from: string, bytes: Uint8Array): boolean => {
      if (stream.unreadBytes > MAX_UNREAD_BYTES) return false;
      stream.write({ type: 'datagram', from, base64: asBuffer(bytes).toString('base64') });
      return true;
    };
    const free = endpointsOf(agent).listen(port, {
      connection: connections ? connection : undefined,
      datagram: datagrams ? datagram : undefined,
    });
    let finish = (): void => {};
    const closed = new Promise<void>((resolve) => {
      finish = resolve;
    });
    const token = ports.add(() => {
      free();
      finish();
    });
    stream.write({ type: 'bound', token, port });
    try {
      const cause = await Promise.race([closed, stopped()]);
      if (cause) throw cause;
    } catch (error) {
      ports.resetBacklog(token);
      throw error;
    } finally {
      ports.close(token);
    }
  },
);

/** Passes lines both ways, until the connection closes. */
function carry({ peer, port, conduit }: Waiting, { stream, later, signal }: Exchange): Promise<void> {
  const gone = (): Error => new ResetError('the connection was reset: a program closed it before the end');
  const listen = async (): Promise<void> => {
    for await (const line of later ?? []) readLine(line, conduit);
  };
  return new Promise((resolve, reject) => {
    stream.write({ type: 'connected', peer, port, window: WINDOW_BYTES });
    conduit.attach({
      ...lineWriter((line) => stream.write(line)),
      close: (error) => (error ? reject(error) : resolve()),
    });
    if (signal.aborted) conduit.close(gone());
    listen().then(
      () => conduit.close(gone()),
      (error) => conduit.close(error instanceof SelectCastError ? error : gone()),
    );
  });
}

const connect = route(CHANGES, { path: field.text, port: field.text }, async ({ path, port }, call, exchange) => {
  const conduit = await endpointsOf(exchange.agent).open(path, port, call);
  return carry({ peer: parsePath(path), port: parsePort(port), conduit }, exchange);
});

const accept = route(CHANGES, { token: field.text }, async ({ token }, _, exchange) =>
  carry(exchange.ports.accept(token), exchange),
);

const close = route(CHANGES, { token: field.text }, async ({ token }, _, { ports }) => {
  ports.close(token);
  return {};
});

export const UNICAST_ROUTES: Record<string, Route> = {
  '/v1/bind': bind,
  '/v1/bind/close': { ...close, urgent: true },
  '/v1/connect': { ...connect, duplex: true },
  '/v1/accept': { ...accept, duplex: true },
  '/v1/datagram': route(
    CHANGES,
    { path: field.text, port: field.text, message: field.payload },
    ({ path, port, message }, call, { agent }) => agent.sendDatagram(path, port, message, call).then(() => ({})),
  ),
};
