// The `handlers` of a config file. Each part is checked while its line is still known.
import type { HandlerOptions } from '../../agent/api.js';
import { parseDuration } from '../../api/duration.js';
import { UsageError } from '../../base/errors.js';
import { parseHandlerName, parseHandlerOptions } from '../../cast/ask/handler-options.js';
import type { Command } from '../command-run.js';
import { type CommandHandler, checkCommand } from '../handlers.js';
import { at, type Entry, entriesOf, fieldsOf, type Item, listOf, textOf } from './items.js';

const OPTIONS: { [Name in keyof HandlerOptions]-?: (item: Item) => HandlerOptions[Name] } = {
  allow: (item) => listOf(item).map((path) => textOf(path, 'a host or zone, such as /ops')),
  timeout(item) {
    const text = textOf(item, 'a duration, such as 30s').trim();
    return at(item.place, () => parseDuration(text, '"timeout"'));
  },
  concurrency: (item) => Number(textOf(item, 'a number of runs, such as 4')),
  topic: (item) => listOf(item).map((topic) => textOf(topic, 'a topic, such as deploy.web')),
};
const OPTION_NAMES = Object.keys(OPTIONS) as (keyof HandlerOptions)[];

export function handlersOf(item: Item): Record<string, CommandHandler> {
  const entries = entriesOf(item, 'names and their commands, such as { reload: nginx -s reload }');
  return Object.fromEntries(
    entries.map((entry) => [at(entry.place, () => parseHandlerName(entry.key)), handlerOf(entry)]),
  );
}

function handlerOf({ key, place, item }: Entry): CommandHandler {
  if (item.kind !== 'map') return { command: commandOf(item) };
  const fields = fieldsOf(item, ['command', ...OPTION_NAMES]);
  if (!fields.command) throw new UsageError(`${place}: the handler "${key}" has no "command:"`);
  const handler = { command: commandOf(fields.command) };
  for (const name of OPTION_NAMES) {
    const given = fields[name];
    if (!given) continue;
    const option = { [name]: OPTIONS[name](given) };
    at(given.place, () => parseHandlerOptions(option));
    Object.assign(handler, option);
  }
  return handler;
}

export function commandOf(item: Item): Command {
  const command = item.kind === 'list' ? item.items.map(wordOf) : wordOf(item);
  at(item.place, () => checkCommand(command));
  return command;
}

function wordOf(item: Item): string {
  if (item.kind === 'scalar' && item.value === '') return '';
  return textOf(item, 'a command as text; put it in quotes if YAML could take it for something else');
}
