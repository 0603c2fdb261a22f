// Some of the experiment's members. Each is an agent with sockets and keys of its own.
import { type Agent, type AgentOptions, type Message, startAgent } from 'selectcast';
import { inTurn, nowMs, range, sleep } from '../waiting.js';
import { serveJobs } from '../workers.js';

export interface Schedule {
  /** Those in other processes are left to them. */
  readonly senders: readonly string[];
  readonly messages: number;
  readonly messageBytes: number;
  readonly gapMs: number;
  readonly startMs: number;
}

/** Of one message, at the members in one process. */
export interface Arrivals {
  readonly id: string;
  copies: number;
  latestMs: number;
}

/** What one member has sent and received since it started. */
export interface Traffic {
  readonly messages: number;
  readonly bytes: number;
}

export type Jobs = typeof jobs;

const TOPIC = 'paper';

const agents: Agent[] = [];
const arrivals = new Map<string, Arrivals>();
let delivered = 0;
let disordered = 0;

const jobs = {
  ready: () => true,

  async add(options: AgentOptions): Promise<string> {
    const agent = await startAgent(options);
    const latestDueMs = new Map<string, number>();
    const onMessage = ({ from, data }: Message): void => {
      const dueMs = new DataView(data.buffer, data.byteOffset).getFloat64(0);
      if (dueMs <= (latestDueMs.get(from) ?? 0)) disordered++;
      latestDueMs.set(from, dueMs);
      note(`${from} ${dueMs}`, nowMs() - dueMs);
    };
    await agent.subscribe(TOPIC, { onMessage, timeout: 60_000 });
    agents.push(agent);
    return agent.address;
  },

  hostCounts: (): Promise<number[]> => inTurn(agents, async (agent) => (await agent.status()).hosts),

  traffic: (): Promise<Traffic[]> =>
    inTurn(agents, async (agent) => {
      const { counters, bytes } = await agent.status();
      return { messages: counters.received + counters.forwarded, bytes: bytes.sent + bytes.received };
    }),

  /** Returns at once. The senders are evenly out of step. */
  play({ senders, messages, messageBytes, gapMs, startMs }: Schedule): void {
    for (const agent of agents.filter(({ path }) => senders.includes(path))) {
      const phase = senders.indexOf(agent.path) / senders.length;
      void inTurn(range(messages), async (number) => {
        const dueMs = startMs + (number + phase) * gapMs;
        // Always a turn of its own, so that a sender that is late does not share one signature among its messages.
        do await sleep(Math.max(1, dueMs - nowMs()));
        while (nowMs() < dueMs);
        const payload = Buffer.alloc(messageBytes, 'x');
        payload.writeDoubleBE(dueMs);
        agent.publish(TOPIC, payload);
      });
    }
  },

  delivered: (): number => delivered,

  /** Starts counting anew. */
  takeArrivals(): Arrivals[] {
    if (disordered > 0) throw new Error(`${disordered} messages came twice or out of turn`);
    const taken = [...arrivals.values()];
    arrivals.clear();
    delivered = 0;
    return taken;
  },
};

function note(id: string, latencyMs: number): void {
  const known = arrivals.get(id) ?? { id, copies: 0, latestMs: 0 };
  arrivals.set(id, known);
  known.copies++;
  known.latestMs = latencyMs;
  delivered++;
}

serveJobs(jobs);
