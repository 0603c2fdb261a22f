import { findProgram } from './children.js';
import { progress } from './report.js';

export const PARTS = [
  'membership',
  'questions',
  'burst',
  'fanout',
  'shapes',
  'streams',
  'logs',
  'lateral',
  'relay',
  'startup',
  'simulation',
  'paper',
  'growth',
  'soak',
] as const;
export type Part = (typeof PARTS)[number];

/** Those that run when none is named. */
export const USUAL_PARTS = PARTS.filter((part) => part !== 'soak' && part !== 'simulation');

export interface Settings {
  readonly parts: ReadonlySet<Part>;
  /** Small and short: shows that the benchmark works, and measures little. */
  readonly quick: boolean;
  /** Runs one side alone. */
  readonly only: 'ours' | 'peer' | undefined;
}

/** Where the peer's program is, if it is wanted and installed. Debian's package has the program's name. */
export function findPeer(name: string, { only }: Settings): string | undefined {
  if (only === 'ours') return undefined;
  const program = findProgram(name);
  if (!program) progress(`${name} is not installed, so there is nothing to compare with: apt-get install ${name}`);
  return program;
}
