import { SimFleet } from '../../src/sim/fleet.js';
import { checkFleets, watched } from './watched.js';

/** `count` is for the whole suite, which sets `SEEDS=1`. The quick one takes a tenth. */
export function seeds(count: number): number[] {
  return Array.from({ length: Math.ceil(count * Number(process.env.SEEDS ?? 0.1)) }, (_, at) => at + 1);
}

/** Variants of one long scenario. The quick suite takes as many as it would take seeds. */
export const cases = (all) => all.slice(0, seeds(all.length).length);

/** `grid(2, 3)` is /z0/h0 to /z1/h2. */
export function grid(...widths: number[]): string[] {
  const [width, ...rest] = widths;
  const names = Array.from({ length: width }, (_, at) => `/${rest.length > 0 ? 'z' : 'h'}${at}`);
  return rest.length > 0 ? names.flatMap((name) => grid(...rest).map((below) => name + below)) : names;
}

/** A fleet whose hosts have not been started. Each is a path or `{ path, ...options }`. */
export async function buildFleet(hosts, options = {}) {
  const fleet = await SimFleet.create({ seed: 1, ...options });
  for (const host of hosts) {
    const { path, ...rest } = typeof host === 'string' ? { path: host } : host;
    await fleet.add(path, rest);
  }
  checkFleets({ sparing: 20 });
  watched.push(fleet);
  const host = (path) => fleet.hosts.findLast((other) => other.path === path);
  return Object.assign(fleet, {
    host,
    agent: (path) => host(path).agent,
    within: (zone) => fleet.hosts.filter(({ path }) => path.startsWith(`${zone}/`)),
    send: (from, options = {}, message = 'hello') => fleet.run(host(from).agent.send(message, options)),
    heal: (limitMs) => fleet.until(() => fleet.converged(), limitMs),
  });
}

export async function startFleet(hosts, options = {}) {
  const fleet = await buildFleet(hosts, options);
  await fleet.startAll();
  return fleet;
}

/** Subscribes each host. Every message then shows up in the result as `{ path, text, topic, from }`. */
export async function listen(fleet, hosts, topics = []) {
  const heard = [];
  const subscribe = ({ path, agent }) =>
    agent.subscribe(topics, { onMessage: (m) => heard.push({ path, text: m.text(), topic: m.topic, from: m.from }) });
  await fleet.run(Promise.all(hosts.map(subscribe)));
  return heard;
}

export const pathsOf = (things) => things.map(({ path }) => path).sort();

export const pick = (fleet, items) => fleet.pick(items);

export async function total(hosts, read) {
  const statuses = await Promise.all(hosts.map((host) => host.agent.status()));
  return statuses.reduce((sum, status) => sum + read(status), 0);
}

/** Advances time, and returns each count of hosts that any of `observers` showed meanwhile. */
export async function countsSeen(fleet, observers, durationMs) {
  const seen = new Set();
  for (const endMs = fleet.now + durationMs; fleet.now < endMs; await fleet.advance(50)) {
    for (const { agent } of observers) seen.add((await agent.status()).hosts);
  }
  return [...seen].sort((a, b) => a - b);
}
