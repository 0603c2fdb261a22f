// `SELECTCAST_*` variables. Each becomes what the file would hold, so both pass the same checks.
import { UsageError } from '../../base/errors.js';
import { configOf, type DaemonConfig } from '../../node/config/config-file.js';
import { keyOf } from '../../node/config/daemon-options.js';
import { at, type Item, type Place } from '../../node/config/items.js';
import type { OnWarning } from '../../node/config/yaml-file.js';
import { closest } from '../../sql/diagnostics.js';
import { parseAssignments } from '../assignments.js';
import { checkDigits } from './attribute-output.js';
import { SETTING_NAMES, SETTINGS, type SettingName, variableOf } from './setting-table.js';

const PREFIX = 'SELECTCAST_';
const MAX_DEPTH = 8;
const OWN = [...SETTING_NAMES, 'config'].map(variableOf);
/** Those of other commands, and those that a handler is given. */
const OF_OTHERS = /^SELECTCAST_((NEW_)?PASSPHRASE|FROM|TOPIC|ID|HANDLER)$/;
/** Set for a service called `selectcast`, or such as `selectcast-metrics`. */
const OF_KUBERNETES = /^SELECTCAST_(PORT|SERVICE_)|_SERVICE_(HOST|PORT)|_PORT_\d+_|_PORT=(tcp|udp):\/\//;
/** A value in quotes, matched so that it is passed over, or the gap before the next name, even a name that is refused. */
const QUOTED_OR_BREAK = /((?<=[=[,\s])"(?:[^"\\]|\\.)*")|[\s,]+(?=\w[\w.-]*=)/g;

export function readVariables(env: NodeJS.ProcessEnv, warn: OnWarning): DaemonConfig {
  warnOfUnknown(env, warn);
  const fields: Record<string, Item> = {};
  for (const name of SETTING_NAMES) {
    const text = env[variableOf(name)]?.trim();
    if (text) fields[keyOf(name)] = itemOf(valueIn(text, name, warn), variableOf(name), 0);
  }
  return configOf(fields, process.cwd());
}

function warnOfUnknown(env: NodeJS.ProcessEnv, warn: OnWarning): void {
  const known = OWN.map((name) => name.slice(PREFIX.length));
  for (const [name, value] of Object.entries(env)) {
    if (!value || !name.toUpperCase().startsWith(PREFIX) || OWN.includes(name)) continue;
    if (OF_OTHERS.test(name) || OF_KUBERNETES.test(`${name}=${value}`)) continue;
    const likely = closest(name.slice(PREFIX.length).toUpperCase(), known);
    warn(`${name} is not a setting, and has no effect${likely ? `; did you mean ${PREFIX}${likely}?` : ''}`);
  }
}

function valueIn(text: string, name: SettingName, warn: OnWarning): unknown {
  const { form } = SETTINGS[name];
  if (form === 'text') return text;
  if (form === 'switch') return /^[01]$/.test(text) ? text === '1' : text;
  if (form === 'list') return text.split(/[\s,]+/).filter((word) => word !== '');
  return at(variableOf(name), () => {
    if (name !== 'attributes') return fromJson(text);
    if (!text.startsWith('{')) return parseAssignments(assignmentsIn(text), warn);
    const attributes = fromJson(text) as object;
    checkDigits(Object.entries(attributes));
    return attributes;
  });
}

function fromJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw new UsageError(`expected a JSON object: ${(cause as Error).message}`, { cause });
  }
}

/** No variable can hold a NUL. */
function assignmentsIn(text: string): string[] {
  return text
    .replace(/(?<![\s,])[\s,]+$/, '')
    .replace(QUOTED_OR_BREAK, (_, quoted?: string) => quoted ?? '\0')
    .split('\0');
}

function itemOf(value: unknown, place: Place, depth: number): Item {
  if (typeof value !== 'object' || value === null) return { kind: 'scalar', place, value };
  if (depth > MAX_DEPTH) throw new UsageError(`${place}: values nest at most ${MAX_DEPTH} levels deep`);
  if (Array.isArray(value))
    return { kind: 'list', place, items: value.map((inner) => itemOf(inner, place, depth + 1)) };
  const entries = Object.entries(value).map(([key, inner]) => ({ key, place, item: itemOf(inner, place, depth + 1) }));
  const keys = entries.map(({ key }) => key.toLowerCase());
  const repeated = keys.find((key, index) => keys.indexOf(key) < index);
  if (repeated !== undefined) throw new UsageError(`${place}: "${repeated}" is given twice; keys ignore letter case`);
  return { kind: 'map', place, entries };
}
