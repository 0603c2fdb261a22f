import { constants } from 'node:os';
import { parseArgs } from 'node:util';
import { compareFanOut } from './fanout/compare.js';
import { compareMembership } from './membership/compare.js';
import { formatSection, hardware, progress, type Section } from './report.js';
import type { Settings } from './settings.js';
import { simulateFleet } from './simulation.js';

type Part = (settings: Settings) => Promise<Section>;

const PARTS = new Map<string, Part>([
  ['membership', compareMembership],
  ['fanout', compareFanOut],
  ['simulation', simulateFleet],
]);

const USAGE = `Usage: npm run bench -- [PART]... [--quick] [--only ours|peer]

  membership   64 agent processes against Serf: messages, changes, failures, idle cost
  fanout       one publisher and seven subscribers against a NATS cluster
  simulation   1,000 simulated agents

  --quick      small and short, to see that it works
  --only       one side of each comparison

With no part, all run. Leave the machine otherwise idle.`;

function readArguments(): { parts: Part[]; settings: Settings } {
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
  const parts = (positionals.length > 0 ? positionals : [...PARTS.keys()]).map((name) => {
    const part = PARTS.get(name);
    if (!part) throw new Error(`there is no part called ${name}`);
    return part;
  });
  return { parts, settings: { quick, only } };
}

async function main(): Promise<number> {
  let run: ReturnType<typeof readArguments>;
  try {
    run = readArguments();
  } catch (error) {
    progress(`${(error as Error).message}\n\n${USAGE}`);
    return 2;
  }
  console.log(`${hardware()}\n`);
  if (run.settings.quick) console.log('A quick run: the targets are meant for the full size.\n');
  let failed = false;
  for (const part of run.parts) {
    try {
      console.log(formatSection(await part(run.settings)));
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
