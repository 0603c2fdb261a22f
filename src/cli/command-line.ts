import { createRequire } from 'node:module';
import type { Argv } from 'yargs';
import { UsageError } from '../base/errors.js';
import { type Parameter, spellingOf } from './parameters.js';
import { refuseStrayPaths } from './stray-paths.js';

// As CommonJS, yargs loads in half the time, costs a daemon 2 MB less, and wraps help between words.
const require = createRequire(import.meta.url);
const yargs: (words: readonly string[]) => Argv = require('yargs/yargs');

type Parameters = Record<string, Parameter<unknown>>;
type Values<P extends Parameters> = { [Name in keyof P]: ReturnType<P[Name]['read']> };

/** Runs a command, and resolves to its exit code. */
type Run = () => Promise<number>;

interface Described {
  readonly name: string;
  readonly summary: string;
  /** More for the command's own help. */
  readonly details?: string;
  /** Command lines, without the program's name. */
  readonly examples: readonly string[];
}

export interface Command<Positionals extends Parameters = Parameters, Flags extends Parameters = Parameters>
  extends Described {
  readonly positionals?: Positionals;
  /** `dryRun` is typed as `--dry-run`. */
  readonly flags: Flags;
  run(values: Values<Positionals> & Values<Flags>): Promise<number>;
}

export interface CommandGroup extends Described {
  readonly commands: readonly Command[];
}

/** Infers the type of `run`'s argument from the parameters. */
export function command<Positionals extends Parameters = Record<never, never>, Flags extends Parameters = Parameters>(
  definition: Command<Positionals, Flags>,
): Command {
  return definition;
}

/** Returns the chosen command, or nothing if help or the version has been printed. Throws a UsageError. */
export function parseCommandLine(commands: readonly (Command | CommandGroup)[], words: string[]): Run | undefined {
  refuseStrayPaths(words);
  let chosen: Run | undefined;
  const shielded = shield(words[0] === 'help' ? [...words.slice(1), '--help'] : words);
  const parser = yargs(shielded)
    .scriptName('selectcast')
    .locale('en')
    .parserConfiguration({
      'parse-numbers': false,
      'parse-positional-numbers': false,
      'camel-case-expansion': false,
      'boolean-negation': false,
      'dot-notation': false,
      'short-option-groups': false,
    })
    .usage('Address a fleet of hosts with SQL.\n\nUsage: $0 COMMAND')
    .epilogue('Start with "$0 demo". Every command has --help, with examples.')
    .version(require('../../package.json').version)
    .alias('help', 'h')
    // In front of the command, it must not take the command's name for its value.
    .option('json', { type: 'boolean', hidden: true, global: false })
    .wrap(Math.min(110, process.stdout.columns || 110))
    .strict()
    .recommendCommands()
    .exitProcess(false)
    .fail((message, error) => {
      const entry = commands.find(({ name }) => name === words[0]);
      const reason = unshield(message ?? error.message);
      const reminder = entry && reason.startsWith('Unknown argument') ? `\n${entry.name}: ${entry.summary}` : '';
      throw new UsageError(`${reason}${reminder}\nSee "selectcast ${entry ? `${entry.name} ` : ''}--help".`);
    });
  declareCommands(parser, commands, (entry, parsed) => {
    refusePositionalsAsFlags(entry, shielded);
    const values = readValues(entry, parsed);
    chosen = () => entry.run(values);
  });
  parser.parseSync();
  return chosen;
}

function declareCommands(
  parser: Argv,
  commands: readonly (Command | CommandGroup)[],
  choose: (entry: Command, parsed: Record<string, unknown>) => void,
): void {
  parser.demandCommand(1, `Name a command: ${commands.map(({ name }) => name).join(', ')}`);
  for (const entry of commands) {
    const declare = (inner: Argv): Argv => {
      if ('commands' in entry) declareCommands(inner, entry.commands, choose);
      else declareParameters(inner, entry);
      const examples = entry.examples.map((example) => `  selectcast ${example}`).join('\n');
      return inner.version(false).epilogue(`${entry.details ? `${entry.details}\n\n` : ''}Examples:\n${examples}`);
    };
    parser.command(usageOf(entry), entry.summary, declare, (parsed) => {
      if ('run' in entry) choose(entry, parsed);
    });
  }
}

function usageOf(entry: Command | CommandGroup): string {
  const positionals = Object.entries(('run' in entry && entry.positionals) || {}).map(([name, { takes, required }]) => {
    const word = takes === 'many' ? `${name}..` : name;
    return required ? `<${word}>` : `[${word}]`;
  });
  return [entry.name, ...positionals].join(' ');
}

function declareParameters(parser: Argv, { positionals = {}, flags }: Command): void {
  for (const [name, { describe }] of Object.entries(positionals)) parser.positional(name, { describe, type: 'string' });
  for (const [name, { describe, takes, required = false }] of Object.entries(flags)) {
    const arity =
      takes === 'nothing' ? ({ type: 'boolean', nargs: 0 } as const) : ({ type: 'string', nargs: 1 } as const);
    parser.option(spellingOf(name), { describe, demandOption: required, ...arity });
  }
}

/** yargs would take `publish a --topic b`, and quietly drop one of the two. */
function refusePositionalsAsFlags({ name: commandName, positionals = {} }: Command, words: readonly string[]): void {
  for (const name of Object.keys(positionals)) {
    if (!words.some((word) => word.split('=')[0]?.replace(/^--?/, '--') === `--${name}`)) continue;
    throw new UsageError(`${commandName} has no flag --${name}: give ${name.toUpperCase()} by itself`);
  }
}

function readValues({ positionals = {}, flags }: Command, parsed: Record<string, unknown>): Record<string, unknown> {
  const values: Record<string, unknown> = {};
  for (const [name, parameter] of Object.entries({ ...positionals, ...flags })) {
    const words = [parsed[spellingOf(name)] ?? []].flat().map((word) => unshield(String(word)));
    values[name] = parameter.read(words, name in flags ? `--${spellingOf(name)}` : name.toUpperCase());
  }
  return values;
}

/** No argument of a process can contain it. */
const SHIELD = '\0';

/**
 * yargs strips quotes from values, reads `- item` as a flag and `help` as a request, and keeps what follows `--` out
 * of the positionals. With a NUL in front, a user's text is none of these things, and stays as it was typed.
 */
function shield(words: readonly string[]): string[] {
  const dashes = words.includes('--') ? words.indexOf('--') : words.length;
  const shielded = words.slice(0, dashes).map((word) => {
    if (/^--[a-z][\w.-]*=/i.test(word)) return word.replace('=', `=${SHIELD}`);
    const couldBeFlagOrCommand = /^--[a-z]|^-?[a-z][\w-]*$/i.test(word) && word !== 'help';
    return couldBeFlagOrCommand ? word : SHIELD + word;
  });
  return [...shielded, ...words.slice(dashes + 1).map((word) => SHIELD + word)];
}

function unshield(text: string): string {
  return text.replaceAll(SHIELD, '');
}
