// A library agent in a process of its own, which does the jobs that come as lines on its input. See stream-hosts.ts.
import { createInterface } from 'node:readline';
import { startAgent } from 'selectcast';

const TOPIC = 't';

/** All processes of a machine share this clock, whatever their network namespace. */
const nowMs = () => Number(process.hrtime.bigint()) / 1e6;

const [events, times, written] = [[], [], []];
let agent;
let subscription;
let stream;
let ticker;

function onMessage(message) {
  events.push(message.text().trimEnd());
  times.push(nowMs());
}

/** A message is its index, padded to `bytes`. The layers take turns. */
function write(bytes) {
  const [text, layer] = [`${written.length}`, written.length % stream.layers];
  written.push({ text, layer, atMs: nowMs() });
  stream.write(text.padEnd(bytes), { layer });
}

const jobs = {
  async start(options) {
    agent = await startAgent(options);
    return agent.address;
  },

  status: () => agent.status(),

  /** With `reads: false`, messages pile up until `read`. */
  async subscribe({ reads = true } = {}) {
    const onNotice = (notice) => events.push(notice);
    subscription = await agent.subscribe(TOPIC, reads ? { onMessage, onNotice } : { onNotice });
  },

  read() {
    void (async () => {
      for await (const message of subscription) onMessage(message);
    })();
  },

  async open(options) {
    stream = await agent.stream(TOPIC, options);
  },

  async burst({ count, bytes }) {
    for (let at = 0; at < count; at++) write(bytes);
    await stream.flush();
  },

  /** Writes until `close`, or until it has written `count` more. Returns how many that makes in all. */
  play({ perSecond, bytes, count = Number.POSITIVE_INFINITY }) {
    const [startMs, before] = [nowMs(), written.length];
    clearInterval(ticker);
    ticker = setInterval(() => {
      const due = Math.min(count, ((nowMs() - startMs) * perSecond) / 1000);
      while (written.length - before < due) write(bytes);
    }, 2);
    return before + count;
  },

  async close() {
    clearInterval(ticker);
    return { written, ...(await stream.close({ timeout: 30_000 })) };
  },

  progress: () => ({ received: times.length, notices: events.filter((event) => event.type) }),

  report: () => ({ path: agent.path, events, times }),
};

for await (const line of createInterface({ input: process.stdin })) {
  const { job, argument } = JSON.parse(line);
  console.log(JSON.stringify({ result: await jobs[job](argument) }));
}
process.exit();
