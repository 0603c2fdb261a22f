import { homedir } from 'node:os';
import { dirname, resolve } from 'node:path';
import type { Buffers, RetentionOptions } from '../../agent/buffers.js';
import type { LateralOptions } from '../../agent/lateral-options.js';
import { parseDuration } from '../../api/duration.js';
import { UsageError } from '../../base/errors.js';
import type { Value } from '../../base/value.js';
import {
  parseAdvertisedAddress,
  parseGroupAddress,
  parseListenAddress,
  parsePeerAddress,
  parseStandingAddress,
} from '../address.js';
import type { Command } from '../command-run.js';
import { datagramSettingsOf, parseGroups } from '../datagram-options.js';
import type { CommandHandler } from '../handlers.js';
import { checkOutboundOnly, checkRouteDepth, parseAdvertised } from '../reach-options.js';
import { buffersOf, retentionOf } from './buffers.js';
import { checkMetricsAddress, checkPeriod, keyOf, LOG_FORMATS, LOG_LEVELS, type LogChoices } from './daemon-options.js';
import { commandOf, handlersOf } from './handlers.js';
import { at, attributesOf, booleanOf, countOf, fieldsOf, type Item, listOf, textOf } from './items.js';
import { lateralOf } from './lateral.js';
import { type StageModule, stageModulesOf } from './stages.js';
import { type OnWarning, readYamlFile } from './yaml-file.js';

/** A setting that the file leaves out has no key here. */
export interface DaemonConfig extends LogChoices {
  dir?: string;
  listen?: string;
  advertise?: string[];
  outboundOnly?: boolean;
  join?: string[];
  peers?: string[];
  relay?: boolean;
  routeDepth?: number;
  attributes?: Record<string, Value>;
  attributesCommand?: Command;
  /** In milliseconds, as is the timeout. */
  attributesInterval?: number;
  attributesTimeout?: number;
  handlers?: Record<string, CommandHandler>;
  buffers?: Buffers;
  stages?: StageModule[];
  logServer?: boolean;
  retention?: RetentionOptions;
  datagrams?: boolean;
  multicast?: string[];
  lateral?: LateralOptions;
  metrics?: string;
}

type PathOf = (item: Item, expected: string) => string;

const READERS: { [Name in keyof DaemonConfig]-?: (item: Item, pathOf: PathOf) => DaemonConfig[Name] } = {
  dir: (item, pathOf) => pathOf(item, "the path of the agent's folder"),
  listen: (item) => addressOf(item, parseListenAddress),
  advertise: advertisedOf,
  outboundOnly: booleanOf,
  join: (item) => listOf(item).map((address) => addressOf(address, parsePeerAddress)),
  peers: (item) => listOf(item).map((address) => addressOf(address, parseStandingAddress)),
  relay: booleanOf,
  routeDepth: routeDepthOf,
  attributes: attributesOf,
  attributesCommand: commandOf,
  attributesInterval: (item) => periodOf(item, 'the interval'),
  attributesTimeout: (item) => periodOf(item, 'the timeout'),
  handlers: handlersOf,
  buffers: buffersOf,
  stages: stageModulesOf,
  logServer: booleanOf,
  retention: retentionOf,
  datagrams: booleanOf,
  multicast: groupsOf,
  lateral: lateralOf,
  metrics: (item) => addressOf(item, checkMetricsAddress),
  logFormat: (item) => choiceOf(item, LOG_FORMATS),
  logLevel: (item) => choiceOf(item, LOG_LEVELS),
};

const NAMES_BY_KEY = new Map(Object.keys(READERS).map((name) => [keyOf(name), name as keyof DaemonConfig]));

/** Reads the file of `agent --config`. A relative path starts at the file, so the working directory does not matter. */
export function readConfigFile(path: string, onWarning?: OnWarning): DaemonConfig {
  return configOf(fieldsOf(readYamlFile(path, onWarning), [...NAMES_BY_KEY.keys()]), dirname(path));
}

/** `fields` are by key. Relative paths start at `base`. */
export function configOf(fields: Partial<Record<string, Item>>, base: string): DaemonConfig {
  const pathOf: PathOf = (item, expected) =>
    resolve(
      base,
      textOf(item, expected).replace(/^~(?=\/)/, () => homedir()),
    );
  const config: DaemonConfig = {};
  for (const [key, name] of NAMES_BY_KEY) {
    const item = fields[key];
    if (item) Object.assign(config, { [name]: READERS[name](item, pathOf) });
  }
  const { datagrams, multicast } = config;
  if (fields.multicast) at(fields.multicast.place, () => datagramSettingsOf({ datagrams, multicast }));
  if (fields.outbound_only) at(fields.outbound_only.place, () => checkOutboundOnly(config));
  return config;
}

function periodOf(item: Item, name: string): number {
  const text = textOf(item, 'a duration, such as 30s').trim();
  return at(item.place, () => {
    const ms = parseDuration(text, name);
    checkPeriod(ms, name);
    return ms;
  });
}

function choiceOf<T extends string>(item: Item, choices: readonly T[]): T {
  const expected = choices.join(' or ');
  const text = textOf(item, expected).trim();
  const choice = choices.find((known) => known === text.toLowerCase());
  if (choice === undefined) throw new UsageError(`${item.place}: expected ${expected}, not ${JSON.stringify(text)}`);
  return choice;
}

function advertisedOf(item: Item): string[] {
  const addresses = listOf(item).map((address) => addressOf(address, parseAdvertisedAddress));
  at(item.place, () => parseAdvertised(addresses));
  return addresses;
}

function routeDepthOf(item: Item): number {
  const depth = countOf(item);
  at(item.place, () => checkRouteDepth(depth));
  return depth;
}

function groupsOf(item: Item): string[] {
  const groups = listOf(item).map((group) => addressOf(group, parseGroupAddress));
  at(item.place, () => parseGroups(groups));
  return groups;
}

/** Checked here, while its line is still known. */
function addressOf(item: Item, parse: (text: string) => unknown): string {
  const text = textOf(item, 'one address, such as 10.0.0.1:7654 or, in quotes, "[::1]:7654"').trim();
  at(item.place, () => parse(text));
  return text;
}
