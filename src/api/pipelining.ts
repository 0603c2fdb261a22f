import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

const waitingOn = new WeakMap<Socket, Set<ServerResponse>>();

/** Node.js never closes the response to a pipelined request whose client hangs up before its turn has come. */
export function closeWithConnection(response: ServerResponse): void {
  if (response.socket) return;
  const waiting = waitingOn.get(response.req.socket) ?? watch(response.req.socket);
  waiting.add(response);
  response.once('socket', () => waiting.delete(response));
}

function watch(socket: Socket): Set<ServerResponse> {
  const waiting = new Set<ServerResponse>();
  waitingOn.set(socket, waiting);
  socket.once('close', () => {
    for (const response of waiting) response.destroy().emit('close');
  });
  return waiting;
}
