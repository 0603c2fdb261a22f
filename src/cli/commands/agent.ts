import type { Agent } from '../../agent/api.js';
import { defaultDir } from '../../api/default-dir.js';
import { parseAttributes } from '../../base/attributes.js';
import { UsageError } from '../../base/errors.js';
import type { Log } from '../../base/world.js';
import { parseHandlerName } from '../../cast/ask/handler-options.js';
import { startAgent } from '../../node/start-agent.js';
import { parseAssignments } from '../assignments.js';
import { EXIT } from '../exit-codes.js';
import { interruption, untilAborted } from '../interruption.js';
import { escapeControls, inform, outliveOutput, print, printError, warn } from '../output.js';
import type { AgentFlags } from '../with-agent.js';

interface DaemonFlags extends AgentFlags {
  readonly listen?: string;
  readonly advertise: string[];
  readonly outboundOnly: boolean;
  readonly join: string[];
  readonly peer: string[];
  readonly noRelay: boolean;
  readonly routeDepth?: number;
  readonly set: string[];
  readonly handler: string[];
  readonly logServer: boolean;
  readonly datagrams: boolean;
  readonly multicast: string[];
  readonly config?: string;
}

/** One line each, because peers choose some of the text. */
const log: Log = (level, message) => inform(`${new Date().toISOString()} ${level} ${escapeControls(message)}`);

export async function runAgent(flags: DaemonFlags): Promise<number> {
  outliveOutput();
  const signal = interruption(['SIGINT', 'SIGTERM']);
  let agent: Agent;
  try {
    agent = await startAgent({ ...(await settingsOf(flags)), log, signal });
  } catch (error) {
    if (signal.aborted && error === signal.reason) return EXIT.done;
    throw error;
  }

  const { path, address, joined } = agent;
  if (!joined.complete) log('warn', `could not reach ${joined.unreachable.join(', ')} yet; still trying`);
  log('info', `agent ${path} is ready${address ? ` at ${address}` : ', outbound-only'}`);
  if (flags.json) print(JSON.stringify({ type: 'ready', path, address, joined }));

  await Promise.race([agent.closed, untilAborted(signal).then(() => agent.close())]);
  const cause = await agent.closed;
  if (cause) printError(cause.message);
  else log('info', `agent ${path} has left the fleet`);
  return cause ? EXIT.failed : EXIT.done;
}

async function settingsOf(flags: DaemonFlags): Promise<Parameters<typeof startAgent>[0]> {
  // The YAML parser is loaded only for an agent that has a file.
  const file =
    flags.config === undefined ? {} : (await import('../../node/config-file.js')).readConfigFile(flags.config);
  return {
    dir: flags.dir ?? file.dir ?? defaultDir(),
    listen: flags.listen ?? file.listen,
    advertise: flags.advertise.length > 0 ? flags.advertise : file.advertise,
    outboundOnly: flags.outboundOnly || file.outboundOnly,
    join: flags.join.length > 0 ? flags.join : file.join,
    peers: flags.peer.length > 0 ? flags.peer : file.peers,
    relay: flags.noRelay ? false : file.relay,
    routeDepth: flags.routeDepth ?? file.routeDepth,
    attributes: { ...Object.fromEntries(parseAttributes(file.attributes ?? {})), ...parseAssignments(flags.set, warn) },
    handlers: { ...file.handlers, ...parseHandlerFlags(flags.handler) },
    buffers: file.buffers,
    logServer: flags.logServer || file.logServer,
    retention: file.retention,
    datagrams: flags.datagrams || flags.multicast.length > 0 || file.datagrams,
    multicast: flags.multicast.length > 0 ? flags.multicast : file.multicast,
    lateral: file.lateral,
    stages: file.stages && (await (await import('../../node/stages-config.js')).loadStages(file.stages)),
    timeout: flags.timeout,
  };
}

function parseHandlerFlags(words: readonly string[]): Record<string, string> {
  const commands = new Map<string, string>();
  for (const word of words) {
    const [, given, command] = /^([^=]+)=(.+)$/s.exec(word) ?? [];
    if (given === undefined || command === undefined) {
      throw new UsageError(`--handler takes NAME=COMMAND, as in "reload=nginx -s reload", not ${JSON.stringify(word)}`);
    }
    const name = parseHandlerName(given);
    if (commands.has(name)) throw new UsageError(`the handler "${name}" is given twice`);
    commands.set(name, command);
  }
  return Object.fromEntries(commands);
}
