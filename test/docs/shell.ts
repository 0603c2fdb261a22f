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
 * Types each command of a script, and checks its outcome. A cue is for the one command that contains its key.
 * Gives the processes under the same keys.
 */
export async function type(script: string, machine: Machine, cues: Record<string, Cue> = {}) {
  const commands = commandsIn(script);
  for (const key of Object.keys(cues)) {
    const matching = commands.filter((command) => command.includes(key));
    expect(matching, `commands with "${key}"`).toHaveLength(1);
  }
  const settings: string[] = [];
  const processes: Record<string, Process> = {};
  for (const command of commands) {
    const key = Object.keys(cues).find((key) => command.includes(key));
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
