import { homedir } from 'node:os';
import { dirname, resolve } from 'node:path';
import type { Value } from '../base/value.js';
import { parseAdvertisedAddress, parseListenAddress, parsePeerAddress } from './address.js';
import type { CommandHandler } from './handlers.js';
import { handlersOf } from './handlers-config.js';
import { at, attributesOf, fieldsOf, type Item, listOf, type OnWarning, readYamlFile, textOf } from './yaml-file.js';

/** A setting that the file leaves out has no key here. */
export interface AgentConfig {
  dir?: string;
  listen?: string;
  advertise?: string;
  join?: string[];
  attributes?: Record<string, Value>;
  handlers?: Record<string, CommandHandler>;
}

const SETTINGS = ['dir', 'listen', 'advertise', 'join', 'attributes', 'handlers'] as const;

/** Reads the file of `agent --config`. A relative `dir` starts at the file, so the working directory does not matter. */
export function readConfigFile(path: string, onWarning?: OnWarning): AgentConfig {
  const fields = fieldsOf(readYamlFile(path, onWarning), SETTINGS);
  const config: AgentConfig = {};
  if (fields.dir) {
    const dir = textOf(fields.dir, "the path of the agent's folder").replace(/^~(?=\/)/, () => homedir());
    config.dir = resolve(dirname(path), dir);
  }
  if (fields.listen) config.listen = addressOf(fields.listen, parseListenAddress);
  if (fields.advertise) config.advertise = addressOf(fields.advertise, parseAdvertisedAddress);
  if (fields.join) config.join = listOf(fields.join).map((item) => addressOf(item, parsePeerAddress));
  if (fields.attributes) config.attributes = attributesOf(fields.attributes);
  if (fields.handlers) config.handlers = handlersOf(fields.handlers);
  return config;
}

/** Checked here, while its line is still known. */
function addressOf(item: Item, parse: (text: string) => unknown): string {
  const text = textOf(item, 'one address, such as 10.0.0.1:7654 or, in quotes, "[::1]:7654"').trim();
  at(item.place, () => parse(text));
  return text;
}
