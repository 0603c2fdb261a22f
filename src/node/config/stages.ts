// The `stages` of a config file: modules whose default export makes a stage of its options.
import { statSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { messageOf, UsageError } from '../../base/errors.js';
import type { Interceptor } from '../../transport/stage.js';
import { entriesOf, fieldsOf, type Item, listOf, type Place, plainOf } from './items.js';

export interface StageModule {
  readonly place: Place;
  readonly file: string;
  readonly options: unknown;
}

/** Runs no module, so a file with a mistake further down has had no effect. */
export function stageModulesOf(item: Item, pathOf: (item: Item, expected: string) => string): StageModule[] {
  return listOf(item).map((entry) => {
    const { module, options } =
      entry.kind === 'map' ? fieldsOf(entry, ['module', 'options']) : { module: entry, options: undefined };
    if (!module) throw new UsageError(`${entry.place}: the stage has no "module:"`);
    if (options) entriesOf(options, 'options by name, such as { zone: /eu }');
    const file = pathOf(module, 'the path of a module, such as ./meter.mjs');
    return { place: entry.place, file, options: options ? plainOf(options) : {} };
  });
}

export async function loadStages(modules: readonly StageModule[]): Promise<Interceptor[]> {
  const stages: Interceptor[] = [];
  for (const { place, file, options } of modules) {
    try {
      stages.push(await load(file, options));
    } catch (cause) {
      throw new UsageError(`${place}: cannot use the stage ${file}: ${messageOf(cause)}`, { cause });
    }
  }
  return stages;
}

async function load(file: string, options: unknown): Promise<Interceptor> {
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw new Error('there is no such file');
  const { default: make } = await import(pathToFileURL(file).href);
  const stage: unknown = typeof make === 'function' ? await make(options) : undefined;
  if (typeof stage === 'function') return stage as Interceptor;
  throw new Error('its default export has to be like (options) => (link) => ({ inbound, outbound })');
}
