// One publisher or subscriber process. It runs what its parent asks for, and is the same code for both products.
import { setImmediate } from 'node:timers/promises';
import type { Agent } from 'selectcast';
import { inTurn, nowMs, range, sleep } from '../waiting.js';
import { serveJobs } from '../workers.js';
import { type Client, type Daemon, type Endpoint, openClient } from './client.js';
import { numberOf } from './numbering.js';

export interface Load {
  readonly messages: number;
  readonly messageBytes: number;
  readonly flushEvery: number;
}

/** What a subscriber has seen since its last tally. */
export interface Tally {
  received: number;
  /** Messages that came again, or after a later one. */
  disordered: number;
  /** The sum of the gaps that it was told of. */
  reportedLost: number;
  lastArrivalMs: number;
}

export type Jobs = typeof jobs;

const TOPIC = 'bench.fanout';
/** After this much silence, what is missing counts as lost. */
const SILENCE_MS = 3000;

let client: Client;
let published = 0;
let isStopping = false;
let publishing: Promise<unknown> | undefined;

const tally: Tally = { received: 0, disordered: 0, reportedLost: 0, lastArrivalMs: 0 };
let highestNumber = 0;
let longestPauseMs = 0;
let inBurst = false;
let arrivalsMs: number[] | undefined;

const jobs = {
  async open(endpoint: Endpoint | Daemon): Promise<string> {
    client = await openClient(endpoint);
    return client.address;
  },

  async subscribe(messageBytes: number): Promise<void> {
    const onMessage = ({ data }: { data: Uint8Array }): void => {
      if (data.length !== messageBytes) throw new Error(`a message of ${data.length} bytes arrived`);
      // The clock is read once for each burst, at its end, so that the benchmark's own cost stays out of the figure.
      if (!inBurst) queueMicrotask(endBurst);
      inBurst = true;
      tally.received++;
      const number = numberOf(data);
      if (number > highestNumber) highestNumber = number;
      else tally.disordered++;
    };
    await client.subscribe(TOPIC, onMessage, (count) => {
      tally.reportedLost += count;
    });
  },

  /** Gives the time at which it began. */
  async publish({ messages, messageBytes, flushEvery }: Load): Promise<number> {
    const payloads = payloadsFor({ messageBytes, flushEvery });
    const startMs = nowMs();
    for (let sent = 1; sent <= messages; sent++) {
      client.publish(TOPIC, numbered(payloads[sent % flushEvery] as Buffer));
      if (sent % flushEvery === 0 || sent === messages) await client.flush();
    }
    return startMs;
  },

  /** Gives the time at which each was published. */
  publishSingly: ({ count, gapMs }: Record<'count' | 'gapMs', number>): Promise<number[]> =>
    inTurn(range(count), async () => {
      await sleep(gapMs);
      const [payload, startMs] = [numbered(Buffer.alloc(100, 'x')), nowMs()];
      client.publish(TOPIC, payload);
      return startMs;
    }),

  /** Gives the time of each arrival since it was last asked, which has to be right after a tally. */
  timeArrivals(): number[] {
    const times = arrivalsMs ?? [];
    arrivalsMs = [];
    return times;
  },

  /** Gives the mean time from a send to its receipt. */
  async sendEach({ count, hosts, isNewEachTime }: { count: number; hosts: number; isNewEachTime: boolean }) {
    const startMs = nowMs();
    await inTurn(range(count), async () => {
      const where = `cpus > 0 AND name <> 'none${isNewEachTime ? ++published : 0}'`;
      const { delivered } = await (client.agent as Agent).send(Buffer.alloc(100, 'x'), { where });
      if (delivered !== hosts) throw new Error(`a send reached ${delivered} of ${hosts} hosts`);
    });
    return (nowMs() - startMs) / count;
  },

  /** Publishes flat out until `stop`. */
  flood(load: Omit<Load, 'messages'>): void {
    const payloads = payloadsFor(load);
    publishing = (async () => {
      // A flush with nothing to wait for would not let `stop` in.
      for (; !isStopping; await setImmediate()) {
        for (const payload of payloads) client.publish(TOPIC, numbered(payload));
        await client.flush();
      }
    })();
  },

  /** Writes to a stream at a steady rate until `stop`. */
  async play({ paths, perSecond, messageBytes }: Record<'paths' | 'perSecond' | 'messageBytes', number>) {
    const stream = await (client.agent as Agent).stream(TOPIC, { paths });
    const startMs = nowMs();
    publishing = (async () => {
      for (; !isStopping; await sleep(1)) {
        while (published < ((nowMs() - startMs) * perSecond) / 1000) stream.write(numbered(Buffer.alloc(messageBytes)));
      }
    })();
  },

  /** Gives the number of messages published in all. */
  async stop(): Promise<number> {
    isStopping = true;
    await publishing;
    await client.flush();
    return published;
  },

  received: (): number => tally.received,

  forwarded: async (): Promise<number> => (await client.agent?.status())?.counters.forwarded ?? 0,

  /** The longest wait for a message since this was last asked, counting one that still lasts. */
  longestPause(): number {
    const pauseMs = Math.max(longestPauseMs, nowMs() - tally.lastArrivalMs);
    longestPauseMs = 0;
    return pauseMs;
  },

  /** Waits for the rest of a round, and starts counting anew. */
  async tally(expected: number): Promise<Tally> {
    const askedMs = nowMs();
    const isOver = (): boolean => nowMs() - Math.max(askedMs, tally.lastArrivalMs) >= SILENCE_MS;
    while (tally.received + tally.reportedLost < expected && !isOver()) await sleep(50);
    const result = { ...tally };
    Object.assign(tally, { received: 0, disordered: 0, reportedLost: 0 });
    return result;
  },
};

/** One for each message between two flushes, because the NATS client holds on to them. */
function payloadsFor({ messageBytes, flushEvery }: Omit<Load, 'messages'>): Buffer[] {
  return range(flushEvery).map(() => Buffer.alloc(messageBytes, 'x'));
}

function numbered(payload: Buffer): Buffer {
  payload.writeUInt32LE(++published);
  return payload;
}

function endBurst(): void {
  const atMs = nowMs();
  inBurst = false;
  longestPauseMs = Math.max(longestPauseMs, atMs - tally.lastArrivalMs);
  tally.lastArrivalMs = atMs;
  while (arrivalsMs && arrivalsMs.length < tally.received) arrivalsMs.push(atMs);
}

serveJobs(jobs);
