// Flags over variables over the file. Nothing here starts or changes anything.
import { resolve } from 'node:path';
import { defaultDir } from '../../api/default-dir.js';
import { UsageError } from '../../base/errors.js';
import { parseHandlerName } from '../../cast/ask/handler-options.js';
import type { DaemonConfig } from '../../node/config/config-file.js';
import { checkMetricsAddress, checkPeriod } from '../../node/config/daemon-options.js';
import type { OnWarning } from '../../node/config/yaml-file.js';
import { datagramSettingsOf } from '../../node/datagram-options.js';
import type { CommandHandler } from '../../node/handlers.js';
import { reachSettingsOf } from '../../node/reach-options.js';
import { parseAssignments } from '../assignments.js';
import { flagNameOf, SETTING_NAMES } from './setting-table.js';

/** As the command line gives them, by the names in the table. */
export type SettingFlags = Readonly<Record<string, unknown>> & { readonly config?: string | undefined };

export type Settings = DaemonConfig & { readonly dir: string };

export function configPathOf(flags: SettingFlags, env: NodeJS.ProcessEnv): string | undefined {
  return flags.config ?? (env.SELECTCAST_CONFIG?.trim() || undefined);
}

/** What an agent that was started with these flags and variables would run with. */
export async function readSettings(flags: SettingFlags, env: NodeJS.ProcessEnv, warn: OnWarning): Promise<Settings> {
  const path = configPathOf(flags, env);
  // The readers and their YAML parser are loaded only for an agent that needs them.
  const hasVariables = Object.keys(env).some((name) => /^SELECTCAST_(?!DIR$)/i.test(name));
  const layers = [
    path === undefined ? {} : (await import('../../node/config/config-file.js')).readConfigFile(path, warn),
    env.SELECTCAST_DIR ? { dir: resolve(env.SELECTCAST_DIR) } : {},
    hasVariables ? (await import('./variables.js')).readVariables(env, warn) : {},
    readFlags(flags, warn),
  ];
  const settings = layers.reduce<Settings>(overlaid, { dir: defaultDir() });
  // Each source is right by itself. These are for what they say together.
  reachSettingsOf(settings);
  datagramSettingsOf(settings);
  return settings;
}

function overlaid(below: Settings, above: DaemonConfig): Settings {
  return {
    ...below,
    ...(above.multicast?.length ? { datagrams: true } : {}),
    ...above,
    attributes: { ...below.attributes, ...above.attributes },
    handlers: { ...below.handlers, ...above.handlers },
  };
}

function readFlags(flags: SettingFlags, warn: OnWarning): DaemonConfig {
  const given = SETTING_NAMES.map((name) => [name, flags[flagNameOf(name)]] as const).filter(
    ([, value]) => value !== undefined && value !== false && !(Array.isArray(value) && value.length === 0),
  );
  const config: DaemonConfig = {
    ...Object.fromEntries(given),
    ...(flags.noRelay ? { relay: false } : {}),
    attributes: parseAssignments((flags.set ?? []) as string[], warn),
    handlers: parseHandlerFlags((flags.handler ?? []) as string[]),
  };
  if (config.metrics !== undefined) checkMetricsAddress(config.metrics);
  if (config.attributesInterval !== undefined) checkPeriod(config.attributesInterval, '--attributes-interval');
  if (config.attributesTimeout !== undefined) checkPeriod(config.attributesTimeout, '--attributes-timeout');
  return config;
}

function parseHandlerFlags(words: readonly string[]): Record<string, CommandHandler> {
  const handlers = new Map<string, CommandHandler>();
  for (const word of words) {
    const [, given, command] = /^([^=]+)=(.+)$/s.exec(word) ?? [];
    if (given === undefined || command === undefined) {
      throw new UsageError(`--handler takes NAME=COMMAND, as in "reload=nginx -s reload", not ${JSON.stringify(word)}`);
    }
    const name = parseHandlerName(given);
    if (handlers.has(name)) throw new UsageError(`the handler "${name}" is given twice`);
    handlers.set(name, { command });
  }
  return Object.fromEntries(handlers);
}
