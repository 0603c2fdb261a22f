// A client's side of the ports and connections that it has through a daemon.
import type { Binding, BindOptions, CallOptions, Connection } from '../agent/api.js';
import { listenerOf } from '../agent/binding.js';
import { DuplexConnection } from '../agent/connection.js';
import { messageOf } from '../base/errors.js';
import type { Conduit } from '../transport/unicast/pipe.js';
import { parsePort } from '../transport/unicast/ports.js';
import { lineWriter, readLine } from './connection-lines.js';
import type { SocketClient, Stream } from './socket-client.js';

export async function connectThrough(
  client: SocketClient,
  path: string,
  port: string,
  options: CallOptions,
): Promise<Connection> {
  const stream = await client.stream<'connected'>('connect', { path, port }, { ...options, duplex: true });
  return new DuplexConnection(stream.first.peer, stream.first.port, conduitOver(stream));
}

export async function bindThrough(client: SocketClient, name: string, options: BindOptions): Promise<Binding> {
  const port = parsePort(name);
  const warn = (error: unknown): void => process.emitWarning(`the program on port ${port} threw: ${messageOf(error)}`);
  const { connection, datagram } = listenerOf(port, options, warn);
  const takes = { connections: connection !== undefined, datagrams: datagram !== undefined };
  const stream = await client.stream<'bound'>('bind', { port, ...takes });
  const accept = async (token: string, from: string): Promise<void> => {
    connection?.(from, conduitOver(await client.stream('accept', { token }, { duplex: true })));
  };
  stream
    .read((line) => {
      // The caller is told of a connection that could not be accepted.
      if (line.type === 'connection') accept(line.token, line.from).catch(() => {});
      if (line.type === 'datagram') datagram?.(line.from, Buffer.from(line.base64, 'base64'));
    })
    // `agent.closed` tells why.
    .catch(() => {});
  return {
    port,
    async close() {
      // Hanging up frees the port too, but does not say when.
      await client.call('bind/close', { token: stream.first.token }).catch(stream.close);
    },
  };
}

function conduitOver(stream: Stream<unknown>): Conduit {
  return {
    ...lineWriter((line) => stream.write(JSON.stringify(line))),
    close: stream.close,
    attach(listener) {
      stream
        .read((line) => readLine(line as Record<string, unknown>, listener))
        .then(() => listener.close(), listener.close);
    },
  };
}
