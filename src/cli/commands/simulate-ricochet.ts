import { UsageError } from '../../base/errors.js';
import { PAPER_CASES, type PaperCase } from '../../sim/ricochet/cases.js';
import { type Outcome, runTrial } from '../../sim/ricochet/trial.js';
import { EXIT } from '../exit-codes.js';
import { inform, printResult } from '../output.js';
import { formatTable } from '../table.js';

export interface RicochetOptions {
  readonly seed?: number | undefined;
  /** All, if there are none. */
  readonly cases: readonly string[];
  readonly durationMs?: number | undefined;
  readonly json: boolean;
}

interface Row extends Outcome {
  readonly case: string;
  readonly label: string;
  readonly duration_ms: number;
  readonly paper: string;
  readonly meets_paper: boolean;
}

/** The longest is the paper's. */
const DURATION_MS = { least: 100, most: 30_000 };
const PROGRESS_MS = 10_000;

/** Falling short of the paper is a finding. Only a message that is lost or doubled is a failure. */
export async function runRicochet({ seed = 1, cases, durationMs, json }: RicochetOptions): Promise<number> {
  if (durationMs !== undefined && !(durationMs >= DURATION_MS.least && durationMs <= DURATION_MS.most)) {
    throw new UsageError(`--duration is from ${DURATION_MS.least}ms to ${DURATION_MS.most / 1000}s`);
  }
  const chosen = cases.length > 0 ? [...new Set(cases.map(caseNamed))] : PAPER_CASES;
  const rows: Row[] = [];
  for (const paperCase of chosen) rows.push(...(await runCase(paperCase, seed, durationMs)));
  printResult(json, { seed, rows }, () => describe(rows));
  return rows.every(({ all_once }) => all_once) ? EXIT.done : EXIT.partial;
}

function caseNamed(name: string): PaperCase {
  const found = PAPER_CASES.find((known) => known.name === name.toLowerCase());
  if (found) return found;
  const names = PAPER_CASES.map((known) => known.name).join(', ');
  throw new UsageError(`--case takes one of ${names}, not ${JSON.stringify(name)}`);
}

async function runCase({ name, paper, trials, meets }: PaperCase, seed: number, givenMs?: number): Promise<Row[]> {
  const rows: Omit<Row, 'meets_paper'>[] = [];
  for (const trial of trials) {
    const { label } = trial;
    const durationMs = givenMs ?? trial.durationMs;
    const startMs = performance.now();
    inform(`${name}: ${label}`);
    const ticker = setInterval(() => inform(`  ${Math.round((performance.now() - startMs) / 1000)} s`), PROGRESS_MS);
    const outcome = await runTrial(seed, { ...trial, durationMs }).finally(() => clearInterval(ticker));
    rows.push({ case: name, label, duration_ms: durationMs, ...outcome, paper });
  }
  return rows.map((row) => ({ ...row, meets_paper: row.all_once && meets(row, rows) }));
}

function describe(rows: readonly Row[]): string {
  const time = (ms: number | null) => (ms === null ? '-' : `${ms.toFixed(ms < 100 ? 1 : 0)} ms`);
  const yesOrNo = (holds: boolean) => (holds ? 'yes' : 'NO');
  const table = formatTable([
    ['CASE', 'LOST', 'LATERAL', 'MEAN', 'WORST', 'ALL BY', 'ONCE', 'REPAIRS', 'XORS', 'THE PAPER', 'MET'],
    ...rows.map((row) => [
      row.label,
      String(row.lost),
      row.lateral_share === null ? '-' : `${(100 * row.lateral_share).toFixed(1)}%`,
      time(row.lateral_mean_ms),
      time(row.lateral_worst_ms),
      time(row.worst_ms),
      yesOrNo(row.all_once),
      row.repairs.toFixed(2),
      row.xors.toFixed(2),
      row.paper,
      yesOrNo(row.meets_paper),
    ]),
  ]);
  return [
    table,
    '',
    'MEAN and WORST are of lateral recoveries. ALL BY includes NAKs, which wait 5 s unless the case names them.',
    'REPAIRS and XORS are for each packet received: the paper has 0.625 and at most 5.',
    'Times are simulated, and charge nothing for computing.',
  ].join('\n');
}
