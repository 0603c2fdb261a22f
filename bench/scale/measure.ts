import { writeFileSync } from 'node:fs';
import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { atMost, figure, progress, type Row, type Section, timesPeerAtMost } from '../report.js';
import type { Settings } from '../settings.js';
import { inTurn } from '../waiting.js';
import { PANELS } from './curves.js';
import { plot } from './plot.js';
import { type Run, simulate } from './run.js';

const PLOT_FILE = fileURLToPath(new URL('../../scale.svg', import.meta.url));

/** Simulated fleets of three sizes, idle and under churn. */
export async function measureScale({ quick }: Settings): Promise<Section> {
  const runs = await inTurn(quick ? [16, 50, 160] : [100, 1000, 10_000], async (hosts) => {
    progress(`${figure(hosts)} simulated agents`);
    const run = await simulate(hosts);
    // The next size may take an hour, and fail.
    for (const { title, unit, curves } of PANELS) {
      progress(`  ${title}: ${curves.map(({ name, read }) => `${name} ${figure(read(run), unit)}`).join('; ')}`);
    }
    return run;
  });
  writeFileSync(PLOT_FILE, plot(PANELS, runs));
  const [small, middle, large] = runs as [Run, Run, Run];
  const row = (what: string, unit: string, read: (run: Run) => number): Row => ({
    what: `${what} (${figure(read(small), unit)})`,
    unit,
    ours: read(large),
    peer: read(middle),
  });
  const curves = PANELS.flatMap(({ title, unit, curves }) =>
    curves.map(({ name, read }) => ({ ...row(`${title}: ${name}`, unit, read), target: timesPeerAtMost(2) })),
  );
  return {
    title: `${figure(large.hosts)} simulated agents`,
    peerName: `${figure(middle.hosts)} agents`,
    rows: [
      ...curves,
      { ...row('Real time of the run', 's', ({ seconds }) => seconds), target: atMost(600, 's') },
      { ...row('Its peak memory', 'MB', ({ peakBytes }) => peakBytes / 1e6), target: atMost(8000, 'MB') },
    ],
    notes: [
      `selectcast simulate --hosts N --churn 1%. In brackets: ${small.hosts} agents.`,
      'Times are simulated, and charge nothing for computing. Traffic leaves out the overhead of TLS and TCP.',
      `The curves are in ${relative('', PLOT_FILE)}.`,
    ],
  };
}
