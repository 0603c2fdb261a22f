// One life of one agent of the soak.
import { readdirSync } from 'node:fs';
import { getHeapSpaceStatistics } from 'node:v8';
import { type Agent, startAgent } from 'selectcast';
import { retainedBytes } from '../growth/memory.js';
import { sleep } from '../waiting.js';
import { serveJobs } from '../workers.js';
import { type Diary, Load } from './load.js';
import type { Casting } from './roles.js';

export interface Life {
  readonly casting: Casting;
  readonly run: number;
  readonly dir: string;
  readonly listen: string;
  readonly join: string[];
  readonly logAgeMs: number;
}

export type Jobs = typeof jobs;
export type Usage = Awaited<ReturnType<Jobs['usage']>>;

let agent: Agent;
let load: Load;
const stopping = new AbortController();
let working: Promise<void> | undefined;

const jobs = {
  async open({ casting, run, dir, listen, join, logAgeMs }: Life): Promise<string> {
    const timersBefore = timers();
    agent = await startAgent({
      dir,
      listen,
      join,
      attributes: { role: casting.role },
      datagrams: true,
      logServer: casting.isLogServer,
      retention: { age: logAgeMs },
    });
    if (timers() <= timersBefore) throw new Error("the count of timers does not see the agent's");
    void agent.closed.then((cause) => cause && Promise.reject(cause));
    load = new Load(agent, casting, dir, run);
    await load.subscribe();
    return agent.address;
  },

  /** Makes a call every `gapMs` on average, until `rest`. */
  work(gapMs: number): void {
    const { signal } = stopping;
    const pause = () => sleep(2 * gapMs * Math.random(), undefined, { signal }).catch(() => {});
    working = (async () => {
      for (await pause(); !signal.aborted; await pause()) await load.step();
    })();
  },

  async rest(): Promise<void> {
    stopping.abort();
    await working;
  },

  /** Does not wait for a call that is under way. */
  close(): Promise<void> {
    stopping.abort();
    return agent.close();
  },

  diary: (): Diary => load.takeDiary(),

  async usage() {
    const { hosts, links, buffered, log, counters } = await agent.status();
    const heapMb = (await retainedBytes()) / 1e6;
    const { rss, external } = process.memoryUsage();
    const code = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'code_space');
    return {
      heapMb,
      dataMb: heapMb - (code?.space_used_size ?? 0) / 1e6,
      residentMb: rss / 1e6,
      descriptors: readdirSync('/proc/self/fd').length,
      timers: timers(),
      // The rest only helps to explain those.
      externalMb: external / 1e6,
      hosts,
      links,
      buffered,
      log,
      counters,
    };
  },
};

/** Node.js lists only timers that keep it alive. Each task of the agent's clock is one. */
function timers(): number {
  return process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout' || kind === 'Immediate').length;
}

serveJobs(jobs);
