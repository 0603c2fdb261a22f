import { homedir } from 'node:os';
import { dirname, resolve } from 'node:path';
import type { Buffers, RetentionOptions } from '../agent/buffers.js';
import type { LateralOptions } from '../agent/lateral-options.js';
import type { Value } from '../base/value.js';
import {
  parseAdvertisedAddress,
  parseGroupAddress,
  parseListenAddress,
  parsePeerAddress,
  parseStandingAddress,
} from './address.js';
import { buffersOf, retentionOf } from './buffers-config.js';
import { datagramSettingsOf, parseGroups } from './datagram-options.js';
import type { CommandHandler } from './handlers.js';
import { handlersOf } from './handlers-config.js';
import { lateralOf } from './lateral-config.js';
import { checkOutboundOnly, checkRouteDepth, parseAdvertised } from './reach-options.js';
import { type StageModule, stageModulesOf } from './stages-config.js';
import {
  at,
  attributesOf,
  booleanOf,
  countOf,
  fieldsOf,
  type Item,
  listOf,
  type OnWarning,
  readYamlFile,
  textOf,
} from './yaml-file.js';

/** A setting that the file leaves out has no key here. */
export interface AgentConfig {
  dir?: string;
  listen?: string;
  advertise?: string[];
  outboundOnly?: boolean;
  join?: string[];
  peers?: string[];
  relay?: boolean;
  routeDepth?: number;
  attributes?: Record<string, Value>;
  handlers?: Record<string, CommandHandler>;
  buffers?: Buffers;
  stages?: StageModule[];
  logServer?: boolean;
  retention?: RetentionOptions;
  datagrams?: boolean;
  multicast?: string[];
  lateral?: LateralOptions;
}

const SETTINGS = [
  'dir',
  'listen',
  'advertise',
  'outbound_only',
  'join',
  'peers',
  'relay',
  'route_depth',
  'attributes',
  'handlers',
  'buffers',
  'stages',
  'log_server',
  'retention',
  'datagrams',
  'multicast',
  'lateral',
] as const;

/** Reads the file of `agent --config`. A relative path starts at the file, so the working directory does not matter. */
export function readConfigFile(path: string, onWarning?: OnWarning): AgentConfig {
  const fields = fieldsOf(readYamlFile(path, onWarning), SETTINGS);
  const config: AgentConfig = {};
  const pathOf = (item: Item, expected: string): string =>
    resolve(
      dirname(path),
      textOf(item, expected).replace(/^~(?=\/)/, () => homedir()),
    );
  if (fields.dir) config.dir = pathOf(fields.dir, "the path of the agent's folder");
  if (fields.listen) config.listen = addressOf(fields.listen, parseListenAddress);
  if (fields.advertise) config.advertise = advertisedOf(fields.advertise);
  if (fields.outbound_only) config.outboundOnly = booleanOf(fields.outbound_only);
  if (fields.join) config.join = listOf(fields.join).map((item) => addressOf(item, parsePeerAddress));
  if (fields.peers) config.peers = listOf(fields.peers).map((item) => addressOf(item, parseStandingAddress));
  if (fields.relay) config.relay = booleanOf(fields.relay);
  if (fields.route_depth) config.routeDepth = routeDepthOf(fields.route_depth);
  if (fields.attributes) config.attributes = attributesOf(fields.attributes);
  if (fields.handlers) config.handlers = handlersOf(fields.handlers);
  if (fields.buffers) config.buffers = buffersOf(fields.buffers);
  if (fields.stages) config.stages = stageModulesOf(fields.stages, pathOf);
  if (fields.log_server) config.logServer = booleanOf(fields.log_server);
  if (fields.retention) config.retention = retentionOf(fields.retention);
  if (fields.datagrams) config.datagrams = booleanOf(fields.datagrams);
  if (fields.multicast) config.multicast = groupsOf(fields.multicast);
  if (fields.multicast && config.datagrams === false) at(fields.multicast.place, () => datagramSettingsOf(config));
  if (fields.lateral) config.lateral = lateralOf(fields.lateral);
  if (fields.outbound_only) at(fields.outbound_only.place, () => checkOutboundOnly(config));
  return config;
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
