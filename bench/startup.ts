import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createAuthority } from 'selectcast';
import { Children, COMMAND, LOOPBACK } from './children.js';
import { atMost, median, type Section } from './report.js';
import type { Settings } from './settings.js';
import { range } from './waiting.js';

interface Cost {
  readonly cpuMs: number;
  readonly wallMs: number;
}

/** `selectcast status` beside a Node.js that does nothing. */
export async function measureStartup({ quick, only }: Settings): Promise<Section[]> {
  if (only === 'peer') return [];
  const trials = quick ? 5 : 40;
  const pairs = await Children.during(async (children) => {
    const dir = join(children.folder, 'a');
    await (await createAuthority()).issue('/a', { dir });
    const flags = ['--dir', dir, '--listen', `${LOOPBACK}:0`, '--json'];
    const agent = children.start(process.execPath, [COMMAND, 'agent', ...flags], ['ignore', 'pipe', 'pipe']);
    await once(agent.stdout ?? agent, 'data');
    return range(trials).map(() => ({ ours: costOf(COMMAND, 'status', '--dir', dir), bare: costOf('-e', '0') }));
  });
  const rows = (
    [
      ['CPU time', 'cpuMs'],
      ['Elapsed time', 'wallMs'],
    ] as const
  ).map(([what, measure]) => {
    const peer = median(pairs.map(({ bare }) => bare[measure]));
    return {
      what,
      unit: 'ms',
      ours: median(pairs.map(({ ours }) => ours[measure])),
      peer,
      target: atMost(3 * peer, 'ms'),
    };
  });
  const notes = [`Medians of ${trials} runs of each, in turn. The target is three times the bare start.`];
  return [{ title: 'selectcast status', peerName: 'node -e 0', rows, notes }];
}

/** Node.js does not tell a child's CPU time, and bash does. */
function costOf(...args: string[]): Cost {
  const script = 'TIMEFORMAT="%R %U %S"; time "$@" >/dev/null';
  const { status, stderr } = spawnSync('bash', ['-c', script, 'bash', process.execPath, ...args], { encoding: 'utf8' });
  if (status !== 0) throw new Error(`${args.join(' ')} failed: ${stderr}`);
  const [wall = 0, user = 0, system = 0] = stderr.replaceAll(',', '.').split(' ').map(Number);
  return { cpuMs: (user + system) * 1000, wallMs: wall * 1000 };
}
