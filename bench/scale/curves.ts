import type { Run } from './run.js';

export interface Curve {
  readonly name: string;
  read(run: Run): number;
}

export interface Panel {
  readonly title: string;
  readonly unit: string;
  readonly curves: readonly Curve[];
}

const curve = (name: string, read: Curve['read']): Curve => ({ name, read });

function idleAndChurn(mean: keyof Run['idle'], most: keyof Run['idle'], scale = 1): Curve[] {
  return (['idle', 'churn'] as const).flatMap((when) => [
    curve(`${when}, mean`, (run) => run[when][mean] * scale),
    curve(`${when}, busiest`, (run) => run[when][most] * scale),
  ]);
}

export const PANELS: readonly Panel[] = [
  {
    title: 'Time to converge',
    unit: 'ms',
    curves: [
      curve('all start at once', (run) => run.converged_ms),
      curve('idle, all count a death', (run) => run.churn.counted_before_ms),
      curve('churn, median join', (run) => run.churn.median_join_ms),
      curve('churn, longest join', (run) => run.churn.longest_join_ms),
      curve('churn, all count a death', (run) => run.churn.counted_ms),
    ],
  },
  {
    title: 'Hops of a send',
    unit: '',
    curves: [
      curve('idle, mean', (run) => run.send.mean_hops),
      curve('idle, most', (run) => run.send.most_hops),
      curve('churn, mean', (run) => run.churn.send.mean_hops),
      curve('churn, most', (run) => run.churn.send.most_hops),
    ],
  },
  { title: 'Traffic', unit: 'B/s', curves: idleAndChurn('mean_bytes_per_second', 'busiest_bytes_per_second') },
  { title: 'State', unit: 'KB', curves: idleAndChurn('mean_state_bytes', 'most_state_bytes', 1 / 1000) },
  { title: 'Links', unit: '', curves: idleAndChurn('mean_links', 'most_links') },
];
