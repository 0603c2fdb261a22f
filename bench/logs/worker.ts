// One log server, publisher or reader process. It is the same code for both products.
import type { Endpoint } from '../fanout/client.js';
import { MESSAGE_BYTES } from '../fanout/crowd.js';
import { numberOf } from '../fanout/numbering.js';
import { nowMs, sleep } from '../waiting.js';
import { serveJobs } from '../workers.js';
import { type LogClient, openLogClient, type Writer } from './client.js';

export interface Backlog {
  readonly topic: string;
  readonly messages: number;
}

export type Jobs = typeof jobs;

const LIVE_TOPIC = 'live';
/** After the number. */
const TIME_OFFSET = 4;
const WEIGHINGS = 10;

let client: LogClient;
let writer: Writer;
let replays = 0;

let played = 0;
let isPlaying = false;
let playing: Promise<void> | undefined;

let heard = 0;
const latenciesMs: number[] = [];

const jobs = {
  async open(endpoint: Endpoint): Promise<string> {
    client = await openLogClient(endpoint);
    return client.address;
  },

  async create(topic: string = LIVE_TOPIC): Promise<void> {
    writer = await client.create(topic);
  },

  /** Writes to the log made last, and gives the time until all was confirmed. */
  async fill(messages: number): Promise<number> {
    const payload = Buffer.alloc(MESSAGE_BYTES, 'x');
    const startMs = nowMs();
    for (let number = 1; number <= messages; number++) {
      payload.writeUInt32LE(number);
      if (!writer.write(payload)) await writer.drained();
    }
    await writer.flush();
    return nowMs() - startMs;
  },

  /** Gives the time from asking for the subscription to its last message. */
  catchUp: (backlog: Backlog): Promise<number> => catchUp(backlog, () => {}),

  /** Gives the most memory that was in use at a few points of catching up. */
  async weighCatchUp(backlog: Backlog): Promise<number> {
    const every = Math.ceil(backlog.messages / WEIGHINGS);
    let mostMb = 0;
    await catchUp(backlog, (received) => {
      if (received % every === 0) mostMb = Math.max(mostMb, inUseMb());
    });
    return mostMb;
  },

  /** Writes to the log made last at a steady rate until `pause`. Each message carries the time of its writing. */
  play(perSecond: number): void {
    const payload = Buffer.alloc(MESSAGE_BYTES, 'x');
    const [startMs, first] = [nowMs(), played];
    isPlaying = true;
    playing = (async () => {
      for (; isPlaying; await sleep(1)) {
        while (played - first < ((nowMs() - startMs) * perSecond) / 1000) {
          payload.writeUInt32LE(++played);
          payload.writeDoubleLE(nowMs(), TIME_OFFSET);
          writer.write(payload);
        }
      }
    })();
  },

  /** Gives the number of messages played in all. */
  async pause(): Promise<number> {
    isPlaying = false;
    await playing;
    await writer.flush();
    return played;
  },

  async listen(): Promise<void> {
    await client.listen(LIVE_TOPIC, (data) => {
      // The parent sees the crash. A throw would end in the subscription's log.
      const fault = faultOf(data, ++heard);
      if (fault) void Promise.reject(fault);
      latenciesMs.push(nowMs() - Buffer.prototype.readDoubleLE.call(data, TIME_OFFSET));
    });
  },

  /** Waits for all that was played, and gives the latencies since this was last asked. */
  async latencies(expected: number): Promise<number[]> {
    while (heard < expected) await sleep(10);
    return latenciesMs.splice(0);
  },
};

async function catchUp({ topic, messages }: Backlog, onCount: (received: number) => void): Promise<number> {
  let received = 0;
  let settle: (outcome: number | Error) => void;
  const settled = new Promise<number | Error>((resolve) => {
    settle = resolve;
  });
  const startMs = nowMs();
  const stop = await client.replay(topic, `reader-${process.pid}-${++replays}`, (data) => {
    const fault = faultOf(data, ++received);
    onCount(received);
    if (fault || received === messages) settle(fault ?? nowMs() - startMs);
  });
  const outcome = await settled;
  if (outcome instanceof Error) throw outcome;
  await stop();
  return outcome;
}

/** Heap and buffers, without garbage. Dead buffers are freed in the background, and a second collection waits for that. */
function inUseMb(): number {
  const collect = globalThis.gc as () => void;
  collect();
  collect();
  const { heapUsed, external } = process.memoryUsage();
  return (heapUsed + external) / 1e6;
}

function faultOf(data: Uint8Array, due: number): Error | undefined {
  if (data.length === MESSAGE_BYTES && numberOf(data) === due) return undefined;
  return new Error(`message ${due} was due, and ${numberOf(data)} came, with ${data.length} bytes`);
}

serveJobs(jobs);
