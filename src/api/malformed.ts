import { type Server, type ServerResponse, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { LimitError, UsageError } from '../base/errors.js';
import { errorToJson, httpStatusOf } from './errors.js';

/** Node.js refuses what it cannot parse with an empty body, of which curl shows nothing. */
export function explainMalformed(server: Server): void {
  const latest = new WeakMap<Duplex, ServerResponse>();
  server.on('request', (request, response) => latest.set(request.socket, response));
  server.on('clientError', (cause, socket) => {
    const response = latest.get(socket);
    // A refusal must not land inside another reply.
    const isFree = !response || response.writableFinished || (response.socket === socket && !response.headersSent);
    if (socket.writable && isFree) socket.write(refusalOf(cause));
    socket.destroy();
  });
}

function refusalOf(cause: NodeJS.ErrnoException): string {
  const error = errorToJson(
    cause.code === 'HPE_HEADER_OVERFLOW'
      ? new LimitError('the URL and the headers are too long; give the fields in a JSON body')
      : new UsageError(
          `the request is not valid HTTP (${cause.message}); in a URL, percent-encode spaces and all that is not ASCII`,
        ),
  );
  const [status, body] = [httpStatusOf(error), `${JSON.stringify({ error })}\n`];
  const headers = `connection: close\r\ncontent-type: application/json\r\ncontent-length: ${Buffer.byteLength(body)}`;
  return `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${headers}\r\n\r\n${body}`;
}
