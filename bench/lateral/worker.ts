// One host of the rack: an agent that publishes, and times what the others publish.
import { type Agent, startAgent } from 'selectcast';
import type { AgentOptions } from '../fanout/client.js';
import { nowMs, range, sleep } from '../waiting.js';
import { serveJobs } from '../workers.js';

export interface Load {
  readonly delivery: 'lateral' | 'reliable';
  readonly topics: number;
  readonly messages: number;
  readonly perSecond: number;
}

const MESSAGE_BYTES = 1024;

let agent: Agent;
/** By sender and time of sending. */
const latenciesMs = new Map<string, number>();
let faults = 0;

const jobs = {
  ready: () => true,

  async start({ options, topics }: { options: AgentOptions; topics: number }) {
    agent = await startAgent(options);
    await agent.subscribe(range(topics).map(topicOf), {
      // So that a reliable message does not wait for an earlier one either.
      order: 'none',
      onNotice: () => faults++,
      onMessage({ from, data }) {
        if (from === agent.path) return;
        const sentMs = new DataView(data.buffer, data.byteOffset).getFloat64(0);
        if (latenciesMs.has(`${from} ${sentMs}`)) faults++;
        latenciesMs.set(`${from} ${sentMs}`, nowMs() - sentMs);
      },
    });
    return agent.address;
  },

  status: () => agent.status(),

  /** At Poisson times, to random topics. */
  async publish({ delivery, topics, messages, perSecond }: Load) {
    let dueMs = nowMs();
    for (const _ of range(messages)) {
      dueMs -= (1000 / perSecond) * Math.log(1 - Math.random());
      await sleep(Math.max(0, dueMs - nowMs()));
      const payload = Buffer.alloc(MESSAGE_BYTES);
      payload.writeDoubleBE(nowMs());
      agent.publish(topicOf(Math.floor(Math.random() * topics)), payload, { delivery });
    }
  },

  received: () => latenciesMs.size,

  /** What has arrived since the last call. */
  collect() {
    if (faults > 0) throw new Error(`${faults} duplicates or gaps`);
    const collected = [...latenciesMs.values()];
    latenciesMs.clear();
    return collected;
  },

  cpuUs() {
    const { user, system } = process.cpuUsage();
    return user + system;
  },
};

export type Jobs = typeof jobs;

function topicOf(number: number): string {
  return `t${number}`;
}

serveJobs(jobs);
