import { resolve } from 'node:path';
import {
  type BufferSizes,
  type Buffers,
  parseBuffers,
  parseRetention,
  type RetentionOptions,
} from '../agent/buffers.js';
import { parseAttributes } from '../base/attributes.js';
import { UsageError } from '../base/errors.js';
import { isObject } from '../base/objects.js';
import type { Value } from '../base/value.js';
import type { Log } from '../base/world.js';
import { type Identity, openIdentity } from '../identity/credentials.js';
import type { Credentials } from '../identity/member.js';
import type { Interceptor } from '../transport/stage.js';
import { checkFolderIsFor, ownerOf, readIdentity } from './agent-folder.js';
import { type DatagramOptions, type DatagramSettings, datagramSettingsOf } from './datagram-options.js';
import { type CheckedHandler, checkHandlers, type HandlerDefinition } from './handlers.js';
import { blamingFile, keyFilePath } from './key-file.js';
import { ATTRIBUTES, BOOLEAN, checkOptions, FOLDER, isText, isTexts } from './options.js';
import { type ReachOptions, type ReachSettings, reachSettingsOf } from './reach-options.js';
import { stderrLog } from './stderr-log.js';

const MAX_TIMEOUT_MS = 10 * 60 * 1000;

export interface AgentOptions extends ReachOptions, DatagramOptions {
  /** Who the agent is. Without it, the identity is read from `dir`. */
  readonly identity?: Identity | undefined;
  /** The agent's folder, for its state and the socket of its HTTP API. Without one, state lives in memory. */
  readonly dir?: string | undefined;
  readonly attributes?: Readonly<Record<string, Value>> | undefined;
  /** Commands or functions by name. They answer from the agent's first moment in the fleet. */
  readonly handlers?: Readonly<Record<string, HandlerDefinition>> | undefined;
  /** Each is called for every link, and may add a stage to its two pipelines. Packets pass them in this order. */
  readonly stages?: readonly Interceptor[] | undefined;
  readonly buffers?: Buffers | undefined;
  /** Makes this agent the first choice for keeping logged streams. It needs `dir`. */
  readonly logServer?: boolean | undefined;
  readonly retention?: RetentionOptions | undefined;
  /** Unless given, warnings and errors go to standard error. */
  readonly log?: Log | undefined;
  /** How long to wait for the fleet, in milliseconds. After that the agent runs, and keeps trying. */
  readonly timeout?: number | undefined;
  /** Stops the start. It has no effect on an agent that has started. */
  readonly signal?: AbortSignal | undefined;
}

/** Options that have been checked, with their defaults filled in. */
export interface AgentSettings extends ReachSettings {
  readonly identity: Identity;
  readonly credentials: Credentials;
  readonly dir: string | undefined;
  readonly attributes: Map<string, Value>;
  readonly handlers: ReadonlyMap<string, CheckedHandler>;
  readonly stages: readonly Interceptor[];
  readonly buffers: BufferSizes;
  readonly logServer: boolean;
  readonly retention: RetentionOptions;
  /** Undefined if they are off. */
  readonly datagrams: DatagramSettings | undefined;
  readonly log: Log;
}

/** Changes nothing, so a mistake leaves nothing to undo. */
export function settingsOf(options: AgentOptions): AgentSettings {
  checkOptions('startAgent', options, {
    identity: [isObject, 'what `await authority.issue(path)` gives'],
    dir: FOLDER,
    listen: [isText, "text, such as '127.0.0.1:0' or ':7654'"],
    advertise: [isTexts, "an address or a list of them, such as '10.0.0.1' or 'web1.example.com:7654'"],
    outboundOnly: BOOLEAN,
    join: [isTexts, "an address or a list of them, such as ['10.0.0.1:7654']"],
    peers: [isTexts, "an address or a list of them, such as ['gw.example.com:7654']"],
    relay: BOOLEAN,
    routeDepth: [(value) => typeof value === 'number', 'a number of levels'],
    attributes: ATTRIBUTES,
    handlers: [isObject, "an object, such as { reload: 'nginx -s reload' }"],
    stages: [
      (value) => Array.isArray(value) && [...value].every((stage) => typeof stage === 'function'),
      'a list of functions, each of which takes a link and returns { inbound, outbound }',
    ],
    buffers: [isObject, 'an object, such as { repair: 256 * 1024 * 1024 }'],
    logServer: BOOLEAN,
    retention: [isObject, 'an object, such as { bytes: 10 * 2 ** 30, age: 24 * 3600 * 1000 }'],
    datagrams: BOOLEAN,
    multicast: [isTexts, "a group or a list of them, such as '239.1.2.3:7655'"],
    lateral: [isObject, 'an object, such as { r: 8, c: 5 }'],
    log: [(value) => typeof value === 'function', 'a function of a level and a message'],
    timeout: [
      (value) => typeof value === 'number' && value > 0 && value <= MAX_TIMEOUT_MS,
      'a number of milliseconds, above 0 and up to 10 minutes',
    ],
    signal: [(value) => value instanceof AbortSignal, 'an AbortSignal'],
  });
  const dir = options.dir === undefined ? undefined : resolve(options.dir);
  const { logServer = false } = options;
  if (logServer && dir === undefined) throw new UsageError('startAgent: a log server needs a "dir"');
  const { maxBytes, maxAgeMs } = parseRetention(options.retention);
  const checked = {
    dir,
    ...reachSettingsOf(options),
    attributes: parseAttributes(options.attributes ?? {}),
    handlers: checkHandlers(options.handlers ?? {}),
    stages: [...(options.stages ?? [])],
    buffers: parseBuffers(options.buffers),
    logServer,
    retention: { bytes: maxBytes, age: maxAgeMs },
    datagrams: datagramSettingsOf(options),
    ...identityOf(options.identity, dir),
  };
  if (dir !== undefined) checkFolderIsFor(dir, ownerOf(checked.identity));
  return { ...checked, log: options.log ?? stderrLog(checked.identity.path) };
}

function identityOf(
  given: Identity | undefined,
  dir: string | undefined,
): Pick<AgentSettings, 'identity' | 'credentials'> {
  if (given) return { identity: given, credentials: openIdentity(given) };
  if (dir === undefined) {
    throw new UsageError('startAgent needs an "identity" from authority.issue(), or the "dir" that one was issued to');
  }
  const identity = readIdentity(dir);
  return { identity, credentials: blamingFile(keyFilePath(dir, 'identity'), () => openIdentity(identity)) };
}
