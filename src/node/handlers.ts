// The handlers that an agent is started with.

import { isDeepStrictEqual } from 'node:util';
import type { Agent, Handler, HandlerOptions, Handling } from '../agent/api.js';
import { checkOptions } from '../agent/calls.js';
import { UsageError } from '../base/errors.js';
import { isObject } from '../base/objects.js';
import { HANDLER_OPTIONS, parseHandlerName, parseHandlerOptions } from '../cast/ask/handler-options.js';
import { type Command, runCommand } from './command-run.js';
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

/** Keeps an agent's configured handlers, and leaves alone those that its clients add. */
export class ConfiguredHandlers {
  readonly #agent: Agent;
  readonly #registered = new Map<string, { readonly handler: CheckedHandler; readonly handling: Handling }>();
  readonly #runs = new Set<Promise<unknown>>();

  constructor(agent: Agent, resources: Resources) {
    this.#agent = agent;
    // A stopping agent aborts its requests, and has not stopped until their processes are gone.
    resources.defer(() => Promise.allSettled(this.#runs));
  }

  /**
   * These answer from this call on, in place of the earlier ones, whose runs finish. The promises tell when their
   * topics have spread, and must have settled before the next call.
   */
  replace(handlers: ReadonlyMap<string, CheckedHandler>): Promise<void>[] {
    for (const [name, { handler, handling }] of this.#registered) {
      if (isDeepStrictEqual(handler, handlers.get(name))) continue;
      this.#registered.delete(name);
      void handling.close();
    }
    return [...handlers]
      .filter(([name]) => !this.#registered.has(name))
      .map(async ([name, handler]) => {
        const { run, options } = handler;
        const handling = await this.#agent.handle(name, typeof run === 'function' ? run : this.#runner(run), options);
        this.#registered.set(name, { handler, handling });
      });
  }

  #runner(command: Command): Handler {
    return (request) => {
      const run = runCommand(command, request).finally(() => this.#runs.delete(run));
      this.#runs.add(run);
      return run;
    };
  }
}
