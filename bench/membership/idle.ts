import { readFileSync } from 'node:fs';
import { nowMs, sleep } from '../waiting.js';

/** Each is the mean for one agent. */
export interface IdleCost {
  readonly bytesPerSecond: number;
  readonly cpuPercent: number;
  readonly residentMb: number;
  /** As resident, with each shared page divided among the processes that share it. */
  readonly proportionalMb: number;
}

/** Linux reports CPU time in hundredths of a second, whatever its own tick. */
const TICK_MS = 10;

/** Reads the kernel's counters twice, and does nothing in between. */
export async function measureIdle(pids: readonly number[], windowMs: number): Promise<IdleCost> {
  const mean = (read: (pid: number) => number) => pids.reduce((sum, pid) => sum + read(pid), 0) / pids.length;
  const [startMs, startCpuMs] = [nowMs(), mean(cpuMs)];
  const bytesPerSecond = (await loopbackRate(windowMs)) / pids.length;
  return {
    bytesPerSecond,
    cpuPercent: (100 * (mean(cpuMs) - startCpuMs)) / (nowMs() - startMs),
    residentMb: mean((pid) => memoryMb(pid, 'Rss')),
    proportionalMb: mean((pid) => memoryMb(pid, 'Pss')),
  };
}

/** Bytes a second on the loopback interface, from all programs, with IP, TCP and UDP headers and acknowledgements. */
export async function loopbackRate(windowMs: number): Promise<number> {
  const bytes = () => Number(/^\s*lo:\s*(\d+)/m.exec(readFileSync('/proc/net/dev', 'utf8'))?.[1]);
  const [startMs, startBytes] = [nowMs(), bytes()];
  await sleep(windowMs);
  return (1000 * (bytes() - startBytes)) / (nowMs() - startMs);
}

/** User and system time, of all threads. */
export function cpuMs(pid: number): number {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  const afterName = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return (Number(afterName[11]) + Number(afterName[12])) * TICK_MS;
}

export function memoryMb(pid: number, kind: 'Rss' | 'Pss'): number {
  const totals = readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8');
  return (Number(new RegExp(`^${kind}:\\s*(\\d+) kB`, 'm').exec(totals)?.[1]) * 1024) / 1e6;
}
