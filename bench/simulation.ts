import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { COMMAND } from './children.js';
import { atLeast, atMost, type Section } from './report.js';
import type { Settings } from './settings.js';
import { nowMs } from './waiting.js';

/** The fields of `selectcast simulate --json` that are reported here. */
interface Simulated {
  readonly converged_ms: number | null;
  readonly send: { received: number; duplicates: number; receipt_ms: number; misreported: string[] };
  readonly publish: { subscribers: number; received: number; duplicates: number; last_ms: number };
  readonly idle: { mean_bytes_per_second: number; busiest_bytes_per_second: number };
}

const LIMIT_MS = 30 * 60_000;

/** A thousand simulated agents, started at once, converge and deliver. */
export async function simulateFleet({ quick }: Settings): Promise<Section> {
  const hosts = quick ? 64 : 1000;
  const startMs = nowMs();
  const { converged_ms, send, publish, idle } = await simulate(hosts);
  const all = atLeast(100, '%');
  const none = atMost(0, '');
  const converges = { text: 'converges', isMet: Number.isFinite };
  return {
    title: `${hosts} simulated agents`,
    peerName: 'No peer',
    rows: [
      { what: 'All count all', unit: 'ms', ours: converged_ms ?? Number.POSITIVE_INFINITY, target: converges },
      { what: 'Hosts that a send reached', unit: '%', ours: (100 * send.received) / hosts, target: all },
      { what: '  until its receipt', unit: 'ms', ours: send.receipt_ms },
      { what: '  hosts that it misreports', unit: '', ours: send.misreported.length, target: none },
      { what: 'Subscribers reached', unit: '%', ours: (100 * publish.received) / publish.subscribers, target: all },
      { what: '  until the last', unit: 'ms', ours: publish.last_ms },
      { what: 'Duplicate deliveries', unit: '', ours: send.duplicates + publish.duplicates, target: none },
      { what: 'Idle traffic, mean agent', unit: 'B/s', ours: idle.mean_bytes_per_second },
      { what: 'Idle traffic, busiest agent', unit: 'B/s', ours: idle.busiest_bytes_per_second },
      { what: 'Real time for the run', unit: 's', ours: (nowMs() - startMs) / 1000 },
    ],
    notes: [
      `selectcast simulate --hosts ${hosts} --seed 1: all start at one instant, and join through one address.`,
      'Times are simulated, and charge nothing for computing. Traffic leaves out the overhead of TLS and TCP.',
    ],
  };
}

async function simulate(hosts: number): Promise<Simulated> {
  const args = [COMMAND, 'simulate', '--hosts', String(hosts), '--seed', '1', '--json'];
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'], timeout: LIMIT_MS });
  const kill = () => child.kill('SIGKILL');
  process.once('exit', kill);
  const [output, [code, signal]] = await Promise.all([text(child.stdout), once(child, 'close')]);
  process.off('exit', kill);
  if (output === '') throw new Error(`selectcast simulate ended with ${signal ?? code}`);
  return JSON.parse(output);
}
