import { constants } from 'node:os';
import { parseArgs } from 'node:util';
import { compareFanOut } from './fanout/compare.js';
import { compareShapes } from './fanout/shapes.js';
import { measureGrowth } from './growth/measure.js';
import { measureRack } from './lateral/processes.js';
import { measureProcessing } from './lateral/processing.js';
import { compareLogs } from './logs/compare.js';
import { compareBursts } from './membership/burst.js';
import { compareFleets } from './membership/compare.js';
import { repeatExperiment } from './paper/experiment.js';
import { simulateQuestions } from './questions/simulated.js';
import { measureRelay } from './relay/measure.js';
import { formatSection, hardware, progress, type Section } from './report.js';
import { measureScale } from './scale/measure.js';
import { PARTS, type Part, type Settings, USUAL_PARTS } from './settings.js';
import { soak } from './soak/measure.js';
import { measureStartup } from './startup.js';
import { measureCrashes } from './streams/crash.js';
import { compareFreezes } from './streams/freeze.js';

/** Each runs once if any of its parts is wanted. Membership and questions share their processes. */
const STEPS: readonly [parts: Part[], run: (settings: Settings) => Promise<Section | Section[]>][] = [
  [['membership', 'questions'], compareFleets],
  [['burst'], compareBursts],
  [['fanout'], compareFanOut],
  [['shapes'], compareShapes],
  [['streams'], measureCrashes],
  [['streams'], compareFreezes],
  [['logs'], compareLogs],
  [['lateral'], measureRack],
  [['lateral'], measureProcessing],
  [['relay'], measureRelay],
  [['startup'], measureStartup],
  [['simulation'], measureScale],
  [['questions'], simulateQuestions],
  [['paper'], repeatExperiment],
  [['growth'], measureGrowth],
  [['soak'], soak],
];

const USAGE = `Usage: npm run bench -- [PART]... [--quick] [--only ours|peer]

  membership   64 agent processes against Serf: messages, changes, failures, idle cost
  questions    query and ask on those processes; simulated, a query's bytes and Bloom false positives
  burst        2,000 messages at once to as many processes
  fanout       one publisher and seven subscribers against a NATS cluster
  shapes       the same with single messages, large ones, clients of daemons, and ever new predicates
  streams      the same processes: the pause at a router's crash, and one subscriber frozen for a minute
  logs         confirmed logged messages and catching up, against NATS JetStream
  lateral      the time that a packet takes to process; as root, latency under loss beside reliable delivery
  relay        how soon a route is back after its relay fails, and the latency that a relay adds
  startup      the time that "selectcast status" takes, beside a bare Node.js
  simulation   100, 1,000 and 10,000 simulated agents, idle and under churn
  paper        the SelectCast paper's experiment: load, bandwidth and latency of 64 members with 4 to 14 senders
  growth       time and memory of jobs at ten times their usual size
  soak         32 agent processes for 20 minutes, with kills: whether memory, sockets and timers level off

  --quick      small and short, to see that it works
  --only       one side of each comparison

With no part, all but simulation and soak run. Leave the machine otherwise idle.`;

function readArguments(): Settings {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: { quick: { type: 'boolean' }, only: { type: 'string' }, help: { type: 'boolean' } },
  });
  const { quick = false, only, help } = values;
  if (help) {
    console.log(USAGE);
    process.exit(0);
  }
  if (only !== undefined && only !== 'ours' && only !== 'peer') throw new Error('--only takes ours or peer');
  const parts = (positionals.length > 0 ? positionals : USUAL_PARTS).map((name) => {
    const part = PARTS.find((known) => known === name);
    if (!part) throw new Error(`there is no part called ${name}`);
    return part;
  });
  return { parts: new Set(parts), quick, only };
}

async function main(): Promise<number> {
  let settings: Settings;
  try {
    settings = readArguments();
  } catch (error) {
    progress(`${(error as Error).message}\n\n${USAGE}`);
    return 2;
  }
  console.log(`${hardware()}\n`);
  if (settings.quick) console.log('A quick run: the targets are meant for the full size.\n');
  let failed = false;
  for (const [parts, run] of STEPS) {
    if (!parts.some((part) => settings.parts.has(part))) continue;
    try {
      for (const section of [await run(settings)].flat()) console.log(formatSection(section));
    } catch (error) {
      console.error(error);
      failed = true;
    }
  }
  return failed ? 1 : 0;
}

// Children are killed on 'exit', which a signal would skip.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}
process.exit(await main());
