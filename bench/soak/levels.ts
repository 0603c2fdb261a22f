// Whether what the long-lived agents use has stopped growing.
import { atMost, median, type Row } from '../report.js';
import { range } from '../waiting.js';
import type { Sample } from './fleet.js';

/** From the third fifth to the last, each may grow by `share` of itself, or by `least` if that is more. */
const QUANTITIES = [
  { key: 'heapMb', what: 'Heap and buffers', unit: 'MB', share: 0.05, least: 0 },
  { key: 'dataMb', what: 'The same less compiled code', unit: 'MB', share: 0.05, least: 0 },
  { key: 'residentMb', what: 'Resident memory', unit: 'MB', share: 0.05, least: 0 },
  { key: 'descriptors', what: 'Sockets and files', unit: '', share: 0.05, least: 3 },
  { key: 'timers', what: 'Timers', unit: '', share: 0.1, least: 5 },
] as const;

export const LEVELS_NOTE =
  "Five figures are an agent's median in each fifth of the run, and the result is the last less the third. " +
  'It levels off if that is within 5% for memory, 5% or 3 for sockets and files, and 10% or 5 for timers. ' +
  'The worst agent is the one that has used most of that allowance.';

/** `rounds` are evenly spread over the run, and there are at least five. */
export function levelRows(rounds: readonly (readonly Sample[])[], paths: readonly string[]): Row[] {
  const fifths = range(5).map((fifth) =>
    rounds.filter((_, round) => Math.floor((5 * round) / rounds.length) === fifth).flat(),
  );
  return QUANTITIES.flatMap(({ key, what, unit, share, least }) => {
    const judge = (who: string, levels: readonly number[]) => {
      const [third, last] = [levels[2] as number, levels[4] as number];
      const allowance = Math.max(least, share * third);
      const text = `${who}: ${levels.map((level) => level.toFixed(1)).join(', ')}`;
      const row: Row = { what: text, unit, ours: last - third, target: atMost(allowance, unit) };
      return { row, used: (last - third) / allowance };
    };
    const agents = paths.map((path) => ({
      path,
      levels: fifths.map((samples) => median(samples.filter((one) => one.path === path).map((one) => one[key]))),
    }));
    const means = range(5).map(
      (fifth) => agents.reduce((sum, { levels }) => sum + (levels[fifth] as number), 0) / agents.length,
    );
    const worst = agents
      .map(({ path, levels }) => judge(`  worst, ${path}`, levels))
      .reduce((a, b) => (b.used > a.used ? b : a));
    return [judge(`${what}, mean`, means).row, worst.row];
  });
}
