// One publisher or subscriber process. It runs what its parent asks for, and is the same code for both products.
import { nowMs, sleep } from '../waiting.js';
import { type Client, type Endpoint, openClient } from './client.js';

export interface Load {
  readonly messages: number;
  readonly messageBytes: number;
  readonly flushEvery: number;
}

export type Jobs = typeof jobs;

const TOPIC = 'bench.fanout';
/** After this much silence, what is missing counts as lost. */
const SILENCE_MS = 3000;

let client: Client;
let received = 0;
let lastArrivalMs = 0;

const jobs = {
  async open(endpoint: Endpoint): Promise<string> {
    client = await openClient(endpoint);
    return client.address;
  },

  async subscribe(messageBytes: number): Promise<void> {
    await client.subscribe(TOPIC, ({ data }) => {
      if (data.length !== messageBytes) throw new Error(`a message of ${data.length} bytes arrived`);
      // The clock is read once for each burst, at its end, so that the benchmark's own cost stays out of the figure.
      if (!inBurst) queueMicrotask(endBurst);
      inBurst = true;
      received++;
    });
  },

  /** Gives the time at which it began. */
  async publish({ messages, messageBytes, flushEvery }: Load): Promise<number> {
    const payload = Buffer.alloc(messageBytes, 'x');
    const startMs = nowMs();
    for (let sent = 1; sent <= messages; sent++) {
      client.publish(TOPIC, payload);
      if (sent % flushEvery === 0 || sent === messages) await client.flush();
    }
    return startMs;
  },

  /** Waits for the rest of a round, and starts counting anew. */
  async tally(expected: number): Promise<{ received: number; lastArrivalMs: number }> {
    const askedMs = nowMs();
    while (received < expected && nowMs() - Math.max(askedMs, lastArrivalMs) < SILENCE_MS) await sleep(50);
    const tally = { received, lastArrivalMs };
    received = 0;
    return tally;
  },
};

let inBurst = false;

function endBurst(): void {
  inBurst = false;
  lastArrivalMs = nowMs();
}

process.on('message', async ({ job, argument }: { job: keyof Jobs; argument: never }) => {
  process.send?.({ result: await jobs[job](argument) });
});
process.on('disconnect', () => process.exit());
