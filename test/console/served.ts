import { type IncomingMessage, request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { ConsoleServer } from '../../src/console/server.js';
import { startFleet } from '../support/fleets.js';

export const NASTY = `<script>alert("x")</script><img src=x onerror=alert('y')>\n\u001b[2J\u202e`;

export const SIX = ['/eu/ams/web1', '/eu/ams/web2', '/eu/fra/db1', '/us/nyc/db2', '/us/nyc/web3', '/us/sfo/web4'].map(
  (path) => ({ path, rights: ['admin'], attributes: { role: path.includes('db') ? 'db' : 'web', cpus: 4 } }),
);

/** A console on the first host of a simulated fleet, whose time runs until the test ends. */
export async function serve(hosts = SIX, options = {}) {
  const fleet = await startFleet(hosts);
  const { agent } = fleet.hosts[0];
  const server = await ConsoleServer.start({ agent: async () => agent, tickMs: 50, ...options });
  let isOn = true;
  const running = (async () => {
    for (; isOn; await sleep(5)) await fleet.advance(50);
  })();
  onTestFinished(async () => {
    await server.close();
    isOn = false;
    await running;
  });
  return { fleet, agent, ...clientOf(server.url) };
}

export function clientOf(url: string) {
  const token = new URL(url).searchParams.get('token');
  const authorized = { authorization: `Bearer ${token}` };
  const open = (method, path, headers, body = ''): Promise<IncomingMessage> =>
    new Promise((resolve, reject) => {
      request(new URL(path, url), { method, headers, agent: false }, resolve).on('error', reject).end(body);
    });
  const post = async (name, given = {}, headers: object = authorized) => {
    const response = await open('POST', `/api/${name}`, headers, JSON.stringify(given));
    return { status: response.statusCode, ...JSON.parse((await response.toArray()).join('')) };
  };
  const follow = async (name, given = {}) => {
    const response = await open('POST', `/api/${name}`, authorized, JSON.stringify(given));
    let text = '';
    response.on('error', () => {});
    response.setEncoding('utf8').on('data', (more) => {
      text += more;
    });
    const events = (type) =>
      text
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line))
        .filter((event) => event.type === type);
    return { status: response.statusCode, events, close: () => response.destroy() };
  };
  return { url, token, authorized, open, post, follow };
}
