import { expect } from 'vitest';
import type { Process } from '../support/processes.js';
import type { Machine } from './machine.js';
import { commandsIn } from './markdown.js';

/** What a reader knows about a command from the text around it. With no cue, it has to end with 0, and not warn. */
export interface Cue {
  on?: Machine;
  exits?: number;
  prints?: RegExp;
  warns?: RegExp;
  /** It goes on in its terminal, and is ready once it has printed this on standard error. */
  serves?: RegExp;
  /** It goes on in its terminal, and gives no such sign. */
  waits?: boolean;
  before?: () => unknown;
  after?: (started: Process) => unknown;
}

export const AGENT = /is ready/;
export const SUBSCRIBER = /^subscribed$/m;

/** Commands that only change their shell, and so are typed again in front of the later ones. */
const SETTING = /^(export \w+=|cd |source |\w+\(\) *\{)/;

/**
 * Types each command of a script, and checks its outcome. A cue's key is its command, or words that only it has.
 * Gives the processes under the same keys.
 */
export async function type(script: string, machine: Machine, cues: Record<string, Cue> = {}) {
  const commands = commandsIn(script);
  const keys = new Map(Object.keys(cues).map((key) => [commandWith(key, commands), key]));
  expect([...keys.values()], 'one cue to a command').toEqual(Object.keys(cues));
  const settings: string[] = [];
  const processes: Record<string, Process> = {};
  for (const command of commands) {
    const key = keys.get(command);
    const cue = cues[key] ?? {};
    await cue.before?.();
    const started = (cue.on ?? machine).start([...settings, command].join('\n'));
    await check(command, started, cue);
    await cue.after?.(started);
    if (key !== undefined) processes[key] = started;
    if (SETTING.test(command)) settings.push(command);
  }
  return processes;
}

function commandWith(words: string, commands: string[]): string {
  if (commands.includes(words)) return words;
  const found = commands.filter((command) => command.includes(words));
  expect(found, `commands with "${words}"`).toHaveLength(1);
  return found[0];
}

async function check(command: string, started: Process, { exits = 0, prints, warns, serves, waits }: Cue) {
  if (serves) await started.printed('stderr', serves);
  else if (!waits) {
    const { code, stdout, stderr } = await started.exited;
    expect(code, `${command}\n${stdout}${stderr}`).toBe(exits);
  }
  if (prints) await started.printed('stdout', prints);
  if (warns) await started.printed('stderr', warns);
  else expect(started.stderr, command).not.toMatch(/^warning:|"level":"warn"/m);
}
