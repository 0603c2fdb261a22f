import type { ChildProcess } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { cpuMs } from '../membership/idle.js';
import { inTurn, nowMs, range, sleep } from '../waiting.js';
import type { LogCluster, Worker } from './cluster.js';
import type { Backlog } from './worker.js';

export const LIVE_PER_SECOND = 500;
const SAMPLE_EVERY_MS = 10;

export interface Speed {
  readonly perSecond: number;
  /** For each message, in the servers and the client together. */
  readonly cpuMicroseconds: number;
}

export interface Memory {
  readonly readerGrowthMb: number;
  /** Without garbage, from a second reading. */
  readonly readerInUseMb: number;
  /** Each of these two is of the server for which it is highest. */
  readonly serverGrowthMb: number;
  readonly serverPeakMb: number;
}

/** Of every live message, in milliseconds: at a process that only listens, and at the one that also catches up. */
export type Latencies = Readonly<Record<'elsewhere' | 'atReader', number[]>>;

/** One publisher and the readers of what it has logged. */
export class Trials {
  readonly #cluster: LogCluster;
  readonly #publisher: Worker;
  #backlogs = 0;

  constructor(cluster: LogCluster, publisher: Worker) {
    this.#cluster = cluster;
    this.#publisher = publisher;
  }

  async fill(messages: number): Promise<Backlog & { readonly speed: Speed }> {
    const topic = `backlog${++this.#backlogs}`;
    await this.#publisher.do('create', topic);
    return {
      topic,
      messages,
      speed: await this.#time(this.#publisher, messages, () => this.#publisher.do('fill', messages)),
    };
  }

  catchUp(reader: Worker, backlog: Backlog): Promise<Speed> {
    return this.#time(reader, backlog.messages, () => reader.do('catchUp', backlog));
  }

  /** The reader is a new process, so that no earlier trial has grown its heap. */
  async memory(backlog: Backlog): Promise<Memory> {
    const reader = await this.#cluster.addClient();
    const read = () => [reader.child, ...this.#cluster.servers].map(anonymousMb);
    const samples = [read()];
    const timer = setInterval(() => samples.push(read()), SAMPLE_EVERY_MS).unref();
    await reader.do('catchUp', backlog).finally(() => clearInterval(timer));
    samples.push(read());
    const of = (at: number) => samples.map((sample) => sample[at] as number);
    const peak = (at: number) => Math.max(...of(at));
    const growth = (at: number) => peak(at) - (of(at)[0] as number);
    const servers = range(this.#cluster.servers.length).map((index) => index + 1);
    return {
      readerGrowthMb: growth(0),
      readerInUseMb: await reader.do('weighCatchUp', backlog),
      serverGrowthMb: Math.max(...servers.map(growth)),
      serverPeakMb: Math.max(...servers.map(peak)),
    };
  }

  /** A paced logged stream: for `forMs` alone, and for as long while `reader` reads the backlog over and over. */
  async live(reader: Worker, backlog: Backlog, forMs: number): Promise<Record<'calm' | 'busy', Latencies>> {
    const listener = await this.#cluster.addClient();
    await inTurn([listener, reader], (worker) => worker.do('listen'));
    await this.#publisher.do('create');
    const during = async (work: () => Promise<unknown>): Promise<Latencies> => {
      await this.#publisher.do('play', LIVE_PER_SECOND);
      await work();
      const played = await this.#publisher.do('pause');
      return { elsewhere: await listener.do('latencies', played), atReader: await reader.do('latencies', played) };
    };
    await during(() => sleep(forMs / 2));
    return {
      calm: await during(() => sleep(forMs)),
      busy: await during(async () => {
        for (const endMs = nowMs() + forMs; nowMs() < endMs; ) await reader.do('catchUp', backlog);
      }),
    };
  }

  async #time(client: Worker, messages: number, work: () => Promise<number>): Promise<Speed> {
    const spentMs = () =>
      [client.child, ...this.#cluster.servers].reduce((sum, { pid }) => sum + cpuMs(pid as number), 0);
    const beforeMs = spentMs();
    const elapsedMs = await work();
    return { perSecond: (1000 * messages) / elapsedMs, cpuMicroseconds: (1000 * (spentMs() - beforeMs)) / messages };
  }
}

/** Leaves out the store's memory map, which is page cache that the kernel can take back. */
function anonymousMb({ pid }: ChildProcess): number {
  return (Number(/^RssAnon:\s*(\d+) kB/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) * 1024) / 1e6;
}
