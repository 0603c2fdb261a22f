// One agent, which times what it sends.
import { type Agent, startAgent } from 'selectcast';
import type { AgentOptions } from '../fanout/client.js';
import { eventually, nowMs } from '../waiting.js';
import { serveJobs } from '../workers.js';

const MESSAGE = Buffer.alloc(100);

let agent: Agent;

const jobs = {
  ready: () => true,

  async start(options: AgentOptions) {
    agent = await startAgent(options);
    return agent.address;
  },

  count: async () => (await agent.status()).hosts,

  hopsTo: async (path: string) => (await agent.route(path)).hops.map((hop) => hop.path),

  /** Sends until the host has confirmed. */
  async reach(path: string) {
    const startMs = nowMs();
    await eventually(`reaching ${path}`, async () => {
      const { hosts } = await agent.send(MESSAGE, { to: [path] });
      if (!hosts.includes(path)) throw new Error(`${path} did not confirm`);
    });
    return { startMs, endMs: nowMs() };
  },
};

export type Jobs = typeof jobs;

serveJobs(jobs);
