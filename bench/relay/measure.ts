import { deepStrictEqual, strictEqual } from 'node:assert';
import { createAuthority } from 'selectcast';
import { dropAt, obstacle, startBridge } from '../bridge.js';
import { Children, LOOPBACK } from '../children.js';
import { atMost, median, percentile, progress, type Row, type Section } from '../report.js';
import type { Settings } from '../settings.js';
import { eventually, inTurn, nowMs, range, sleep } from '../waiting.js';
import { startWorker, type WorkerOf } from '../workers.js';
import type { Jobs } from './worker.js';

const WORKER = new URL('worker.js', import.meta.url);
const RELAYS = ['/relay1', '/relay2'];
const [NEAR, FAR] = ['/near', '/far'];
const SETTLE_MS = 2000;

type Host = WorkerOf<Jobs>;
type Fault = (relay: Host, children: Children) => unknown;

interface Fleet {
  readonly near: Host;
  /** The one that carries the tunnel between the two ends. */
  readonly relay: Host;
  /** The path of the other one. */
  readonly spare: string;
}

const kill: Fault = (relay, children) => children.kill(relay.child);
const freeze: Fault = (relay) => relay.child.kill('SIGSTOP');
const unplug: Fault = (relay) => {
  for (const hook of ['input', 'output'] as const) dropAt(relay, hook, 'meta l4proto tcp');
};

/** Two outbound-only agents that meet only through one of two relays. */
export async function measureRelay({ quick, only }: Settings): Promise<Section[]> {
  if (only === 'peer') return [];
  const [trials, messages] = quick ? [1, 200] : [5, 2000];
  const reason = obstacle();
  if (reason) progress(`the relays run on loopback: ${reason}`);
  const faults = { killed: kill, frozen: freeze, ...(!reason && { 'cut off': unplug }) };
  const recoveries = await inTurn(Object.entries(faults), async ([what, fault]): Promise<Row[]> => {
    progress(`${trials} × a relay is ${what}`);
    const times = await inTurn(range(trials), () => timeRecovery(fault));
    return [
      { what: `Route back after its relay is ${what}, median`, unit: 'ms', ours: median(times) },
      { what: '  worst', unit: 'ms', ours: Math.max(...times), target: atMost(5000, 'ms') },
    ];
  });
  progress(`${messages} round trips, direct and relayed`);
  const { direct, relayed } = await timeRoundTrips(messages);
  return [
    {
      title: `Two outbound-only agents and two relays, ${reason ? 'on loopback' : 'in network namespaces'}`,
      peerName: '-',
      rows: [
        ...recoveries.flat(),
        { what: 'Send and receipt over a direct link, median', unit: 'ms', ours: median(direct) },
        { what: '  99th percentile', unit: 'ms', ours: percentile(direct, 99) },
        { what: 'The same through one relay, median', unit: 'ms', ours: median(relayed) },
        { what: '  99th percentile', unit: 'ms', ours: percentile(relayed, 99) },
        { what: 'Added by the relay, each way', unit: 'ms', ours: (median(relayed) - median(direct)) / 2 },
      ],
      notes: [
        `${trials} fresh fleets for each fault, timed from the fault to the receipt of a send that starts right after it.`,
        `${messages} sends of 100 bytes to each of the two, by turns, after as many to warm up.`,
      ],
    },
  ];
}

function timeRecovery(fault: Fault): Promise<number> {
  return Children.during(async (children) => {
    const { near, relay, spare } = await startFleet(children);
    const faultMs = nowMs();
    await fault(relay, children);
    const { endMs } = await near.do('reach', FAR);
    deepStrictEqual(await near.do('hopsTo', FAR), [spare, FAR]);
    return endMs - faultMs;
  });
}

function timeRoundTrips(messages: number): Promise<{ direct: number[]; relayed: number[] }> {
  return Children.during(async (children) => {
    const { near, spare } = await startFleet(children);
    deepStrictEqual(await near.do('hopsTo', spare), [spare]);
    const time = (path: string) => near.do('reach', path).then(({ startMs, endMs }) => endMs - startMs);
    const all = await inTurn(range(2 * messages), async () => ({
      direct: await time(spare),
      relayed: await time(FAR),
    }));
    const warm = all.slice(messages);
    return { direct: warm.map(({ direct }) => direct), relayed: warm.map(({ relayed }) => relayed) };
  });
}

async function startFleet(children: Children): Promise<Fleet> {
  const onLoopback = async () => ({ host: startWorker<Jobs>(children, WORKER), ip: LOOPBACK });
  const addHost = obstacle() ? onLoopback : await startBridge<Jobs>(children, WORKER);
  const authority = await createAuthority();
  const join: string[] = [];
  const hosts = new Map<string, Host>();
  for (const path of [...RELAYS, NEAR, FAR]) {
    const { host, ip } = await addHost();
    const place = RELAYS.includes(path) ? { listen: `${ip}:0` } : { outboundOnly: true };
    const address = await host.do('start', { identity: await authority.issue(path), join, ...place });
    if (address) join.push(address);
    hosts.set(path, host);
  }
  await eventually('forming the fleet', async () => {
    for (const host of hosts.values()) strictEqual(await host.do('count'), hosts.size);
  });
  const near = hosts.get(NEAR) as Host;
  await near.do('reach', FAR);
  // At a random point of the agents' rounds of pings.
  await sleep(SETTLE_MS * (1 + Math.random()));
  const [via = '', ...rest] = await near.do('hopsTo', FAR);
  deepStrictEqual(rest, [FAR]);
  return { near, relay: hosts.get(via) as Host, spare: RELAYS.find((path) => path !== via) as string };
}
