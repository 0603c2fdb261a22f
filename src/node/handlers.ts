// The handlers that an agent is started with.
import type { Agent, Handler, HandlerOptions } from '../agent/api.js';
import { checkOptions } from '../agent/calls.js';
import { UsageError } from '../base/errors.js';
import { HANDLER_OPTIONS, parseHandlerName, parseHandlerOptions } from '../cast/ask/handler-options.js';
import { type Command, runCommand } from './command-run.js';
import { isObject } from './options.js';
import type { Resources } from './resources.js';

/** Unlike a function, a command admits only admins unless `allow` names others. */
export interface CommandHandler extends HandlerOptions {
  /** Text for `/bin/sh -c`, or a program and its arguments. */
  readonly command: Command;
}

export type HandlerDefinition = Handler | Command | CommandHandler;

export interface CheckedHandler {
  readonly run: Handler | Command;
  readonly options: HandlerOptions;
}

export function checkHandlers(definitions: Readonly<Record<string, HandlerDefinition>>): Map<string, CheckedHandler> {
  const handlers = new Map<string, CheckedHandler>();
  for (const [given, definition] of Object.entries(definitions)) {
    const name = parseHandlerName(given);
    if (handlers.has(name)) throw new UsageError(`the handler "${name}" is given twice`);
    try {
      handlers.set(name, checkHandler(definition));
    } catch (cause) {
      throw cause instanceof UsageError ? new UsageError(`the handler "${name}": ${cause.message}`, { cause }) : cause;
    }
  }
  return handlers;
}

function checkHandler(definition: HandlerDefinition): CheckedHandler {
  if (typeof definition === 'function') return { run: definition, options: {} };
  const { command, ...given } = (isObject(definition) ? definition : { command: definition }) as CommandHandler;
  checkOptions(given, ['command', ...HANDLER_OPTIONS]);
  checkCommand(command);
  parseHandlerOptions(given);
  return { run: command, options: { ...given, allow: given.allow ?? [] } };
}

export function checkCommand(command: Command): void {
  const words: unknown[] = [command].flat();
  if (!words.every((word) => typeof word === 'string') || !words[0]?.trim()) {
    throw new UsageError('a command is text for the shell, or a list of a program and its arguments');
  }
  if (words.some((word) => word.includes('\0'))) throw new UsageError('a command cannot hold a NUL character');
}

/** Every handler answers from this call on. The promises tell when their topics have spread. */
export function registerHandlers(
  agent: Agent,
  handlers: ReadonlyMap<string, CheckedHandler>,
  resources: Resources,
): Promise<unknown>[] {
  const runs = new Set<Promise<unknown>>();
  // A stopping agent aborts its requests, and has not stopped until their processes are gone.
  resources.defer(() => Promise.allSettled(runs));
  const handlerFor =
    (command: Command): Handler =>
    (request) => {
      const run = runCommand(command, request).finally(() => runs.delete(run));
      runs.add(run);
      return run;
    };
  return [...handlers].map(([name, { run, options }]) =>
    agent.handle(name, typeof run === 'function' ? run : handlerFor(run), options),
  );
}
