// The experiments of Ricochet §5 (Balakrishnan, Birman, Phanishayee and Pleisch, NSDI 2007), and what each found.
import type { Outcome, Trial } from './trial.js';

export interface PaperCase {
  readonly name: string;
  readonly paper: string;
  readonly trials: readonly (Trial & { readonly label: string })[];
  /** `all` has the outcomes of all the case's trials. */
  meets(outcome: Outcome, all: readonly Outcome[]): boolean;
}

/** The paper switches its NAKs off. Ours can only be put off, until long after lateral repair has had its chance. */
const LEC_ONLY = { nakDelay: 5000 };
const CLUSTER = { hosts: 64, topics: 128, lateral: LEC_ONLY, durationMs: 1000 };
/** What "barely moves" is taken to mean. */
const MAX_SHARE_SPREAD = 0.02;

const share = ({ lateral_share }: Outcome): number => lateral_share ?? 0;
const within = (ms: number | null, limitMs: number): boolean => ms !== null && ms <= limitMs;

export const PAPER_CASES: readonly PaperCase[] = [
  {
    name: 'uniform',
    paper: 'over 90%',
    trials: [{ ...CLUSTER, label: '5% loss', loss: 0.05 }],
    meets: (outcome) => share(outcome) > 0.9,
  },
  {
    name: 'heavy',
    paper: '40%, mean 60 ms',
    trials: [{ ...CLUSTER, label: '25% loss', loss: 0.25 }],
    meets: (outcome) => share(outcome) >= 0.4 && within(outcome.lateral_mean_ms, 60),
  },
  {
    name: 'bursts',
    paper: 'over 90%, mean 50 ms',
    trials: [
      {
        ...CLUSTER,
        label: '1% in bursts of 100, stagger 6',
        loss: 0.01,
        burst: 100,
        lateral: { ...LEC_ONLY, stagger: 6 },
        // There are only ten bursts a second.
        durationMs: 3000,
      },
    ],
    meets: (outcome) => share(outcome) > 0.9 && within(outcome.lateral_mean_ms, 50),
  },
  {
    name: 'topics',
    paper: 'the share barely moves',
    trials: [2, 16, 128, 1024].map((topics) => ({
      ...CLUSTER,
      label: `1% loss, ${topics} topics`,
      loss: 0.01,
      topics,
    })),
    meets: (outcome, all) => share(outcome) > 0.9 && Math.max(...all.map(share)) - share(outcome) <= MAX_SHARE_SPREAD,
  },
  {
    name: 'naks',
    paper: '84%, all in 250 ms',
    trials: [{ ...CLUSTER, label: '16 hosts, 20% loss, NAKs', hosts: 16, loss: 0.2, lateral: {}, durationMs: 3000 }],
    meets: (outcome) => share(outcome) >= 0.84 && within(outcome.worst_ms, 250),
  },
];
