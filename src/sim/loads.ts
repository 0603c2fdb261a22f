import type { SimFleet, SimHost } from './fleet.js';

/** What agents bear during a window of time. Traffic is what they write, without the overhead of TLS and TCP. */
export interface Loads {
  readonly window_ms: number;
  readonly mean_bytes_per_second: number;
  readonly busiest: string;
  readonly busiest_bytes_per_second: number;
  /** At the end: the agent's folder, which is its tables with their certificates, and its open connections. */
  readonly mean_state_bytes: number;
  readonly most_state_bytes: number;
  readonly mean_links: number;
  readonly most_links: number;
}

/** Of the agents that run from the start of `work` to its end. */
export async function loadsDuring(fleet: SimFleet, work: () => Promise<unknown>): Promise<Loads> {
  const startMs = fleet.now;
  const sentBefore = new Map(fleet.running.map((host) => [host, host.traffic.bytes]));
  await work();
  const window_ms = Math.round(fleet.now - startMs);
  const hosts = fleet.running.filter((host) => sentBefore.has(host));
  const rateOf = (host: SimHost): number => ((host.traffic.bytes - (sentBefore.get(host) ?? 0)) * 1000) / window_ms;
  const busiest = hosts.reduce((most, next) => (rateOf(next) > rateOf(most) ? next : most));
  const states = hosts.map(({ storage }) => storage.usedBytes);
  const links = hosts.map(({ machine }) => machine.program?.sockets.size ?? 0);
  return {
    window_ms,
    mean_bytes_per_second: Math.round(mean(hosts.map(rateOf))),
    busiest: busiest.path,
    busiest_bytes_per_second: Math.round(rateOf(busiest)),
    mean_state_bytes: Math.round(mean(states)),
    most_state_bytes: Math.max(...states),
    mean_links: Number(mean(links).toFixed(1)),
    most_links: Math.max(...links),
  };
}

export function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}
