import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { COMMAND } from '../children.js';
import { nowMs } from '../waiting.js';

type Loads = Record<
  | 'mean_bytes_per_second'
  | 'busiest_bytes_per_second'
  | 'mean_state_bytes'
  | 'most_state_bytes'
  | 'mean_links'
  | 'most_links',
  number
>;
type Send = Record<'receipt_ms' | 'mean_hops' | 'most_hops', number>;

/** The fields of `selectcast simulate --json` that are reported here, and what the run took. */
export interface Run {
  readonly hosts: number;
  readonly converged_ms: number;
  readonly send: Send;
  readonly idle: Loads;
  readonly churn: Loads &
    Record<'median_join_ms' | 'longest_join_ms' | 'counted_before_ms' | 'counted_ms', number> & { send: Send };
  readonly seconds: number;
  readonly peakBytes: number;
}

const LIMIT_MS = 120 * 60_000;

/** Throws unless the fleet converged, and every message reached all whom it should, once. */
export async function simulate(hosts: number): Promise<Run> {
  const startMs = nowMs();
  const args = [COMMAND, 'simulate', '--hosts', String(hosts), '--churn', '1%', '--json'];
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'], timeout: LIMIT_MS });
  const kill = () => child.kill('SIGKILL');
  let peakBytes = 0;
  const gauge = setInterval(() => {
    const kibibytes = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))?.[1];
    peakBytes = Math.max(peakBytes, 1024 * Number(kibibytes ?? 0));
  }, 250);
  child.once('exit', () => clearInterval(gauge));
  process.once('exit', kill);
  const [output, [code, signal]] = await Promise.all([text(child.stdout), once(child, 'close')]);
  process.off('exit', kill);
  if (code !== 0) throw new Error(`selectcast simulate ended with ${signal ?? code}\n${output.slice(-2000)}`);
  return { ...JSON.parse(output), seconds: (nowMs() - startMs) / 1000, peakBytes };
}
