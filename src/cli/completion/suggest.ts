import type { Command, CommandGroup } from '../command-line.js';
import { type Parameter, spellingOf } from '../parameters.js';

type Suggestion = readonly [word: string, description: string];
/** The shell lists files and folders itself, as it knows how to quote them. */
export type Suggestions = readonly Suggestion[] | 'files' | 'folders';
type Named = readonly [name: string, parameter: Parameter<unknown>];

/** A name means the same in every command that has it. */
const ON_DISK = new Map<string, 'files' | 'folders'>([
  ['authority', 'folders'],
  ['dir', 'folders'],
  ['config', 'files'],
  ['file', 'files'],
  ['out', 'files'],
  ['zones', 'files'],
]);

const HELP: Suggestion = ['--help', 'Show help'];

/** What the last of `words` may become. They are a command line without the program's name. */
export function suggest(commands: readonly (Command | CommandGroup)[], words: readonly string[]): Suggestions {
  const [first = '', ...rest] = words;
  if (rest.length === 0) {
    const names = commands.map(({ name, summary }): Suggestion => [name, summary]);
    return startingWith(first, first.startsWith('-') ? [HELP] : names);
  }
  if (first === 'help' || first === '--json') return suggest(commands, rest);
  const entry = commands.find(({ name }) => name === first);
  if (!entry) return [];
  return 'commands' in entry ? suggest(entry.commands, rest) : suggestArguments(entry, rest);
}

function suggestArguments(command: Command, words: readonly string[]): Suggestions {
  const flags = new Map(Object.entries(command.flags).map((named) => [flagOf(named[0]), named]));
  const positionals = Object.entries(command.positionals ?? {});
  let awaitingValue: Named | undefined;
  let takesFlags = true;
  for (const word of words.slice(0, -1)) {
    if (awaitingValue) awaitingValue = undefined;
    else if (word === '--') takesFlags = false;
    else if (takesFlags && word.startsWith('--')) {
      const [flag = '', value] = word.split('=');
      const named = flags.get(flag);
      if (value === undefined && named?.[1].takes !== 'nothing') awaitingValue = named;
      if (named?.[1].takes !== 'many') flags.delete(flag);
    } else if (positionals[0]?.[1].takes !== 'many') positionals.shift();
  }

  const typed = words.at(-1) ?? '';
  if (awaitingValue) return valuesOf(awaitingValue, typed);
  if (!takesFlags || (positionals.length > 0 && !typed.startsWith('-'))) return valuesOf(positionals[0], typed);
  const [, flag, value = ''] = /^(--[^=]+)=(.*)$/s.exec(typed) ?? [];
  if (flag) return valuesOf(flags.get(flag), value);
  return startingWith(typed, [...[...flags].map(([flag, [, { describe }]]): Suggestion => [flag, describe]), HELP]);
}

/** A parameter that refuses other words names its choices in its description. */
function valuesOf(named: Named | undefined, typed: string): Suggestions {
  if (!named) return [];
  const [name, parameter] = named;
  if (accepts(parameter, 'any other words')) return ON_DISK.get(name) ?? [];
  const mentioned = new Set(parameter.describe.match(/\b[a-z][a-z-]*/g));
  const choices = [...mentioned].filter((word) => accepts(parameter, word)).map((word): Suggestion => [word, '']);
  return startingWith(typed, choices);
}

function accepts(parameter: Parameter<unknown>, word: string): boolean {
  try {
    parameter.read([word], '');
    return true;
  } catch {
    return false;
  }
}

function flagOf(name: string): string {
  return `--${spellingOf(name)}`;
}

function startingWith(typed: string, suggestions: readonly Suggestion[]): Suggestion[] {
  return suggestions.filter(([word]) => word.startsWith(typed));
}
