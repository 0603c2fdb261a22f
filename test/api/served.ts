import { once } from 'node:events';
import { request } from 'node:http';
import { createInterface } from 'node:readline';
import { json } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { connect, startAgent } from '../../src/index.js';
import { socketPath } from '../../src/node/socket-path.js';
import { Sandbox } from '../support/processes.js';

/** An agent in this process that serves its socket, for the length of one test. */
export async function servedAgent(rights = ['admin']) {
  const box = Sandbox.forThisTest();
  const dir = await box.issue('/eu/web1', { rights });
  const agent = await startAgent({ dir, listen: '127.0.0.1:0', attributes: { role: 'web' } });
  onTestFinished(() => agent.close());
  return { box, dir, agent, socket: socketPath(dir) };
}

export async function connected(rights) {
  const served = await servedAgent(rights);
  const remote = await connect({ dir: served.dir });
  onTestFinished(() => remote.close());
  return { ...served, remote };
}

/** As curl asks: a POST when there is a body, and a form's content type whatever the body is. */
export async function open(socketPath, path, body) {
  const headers = { 'content-type': 'application/x-www-form-urlencoded', connection: 'keep-alive' };
  const outgoing = request({ socketPath, path, headers, method: body === undefined ? 'GET' : 'POST', agent: false });
  outgoing.end(typeof body === 'object' && !Buffer.isBuffer(body) ? JSON.stringify(body) : body);
  const [response] = await once(outgoing, 'response');
  return response.on('error', () => {});
}

export async function call(socket, path, body) {
  const response = await open(socket, path, body);
  return { status: response.statusCode, body: await json(response) };
}

export function linesOf(response) {
  const lines = [];
  createInterface({ input: response })
    .on('line', (line) => lines.push(JSON.parse(line)))
    .on('error', () => {});
  return lines;
}
