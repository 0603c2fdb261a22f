import { AgentCore } from '../agent/agent.js';
import type { Agent } from '../agent/api.js';
import { parseAttributes } from '../base/attributes.js';
import { messageOf } from '../base/errors.js';
import type { Attributes } from '../base/value.js';
import { type Address, formatAddress } from './address.js';
import { type AgentOptions, settingsOf } from './agent-options.js';
import { openApiSocket } from './api-socket.js';
import { builtinQueries } from './builtin-queries.js';
import { ConfiguredHandlers, checkHandlers } from './handlers.js';
import { watchIdentity } from './identity-watch.js';
import { openWorld } from './real-world.js';
import { Resources } from './resources.js';

export type { AgentOptions };

/**
 * Runs an agent in this process. It resolves once the fleet has taken the agent into account, or has had `timeout`
 * to do so: `agent.joined` says which. If it rejects, nothing is left running.
 */
export async function startAgent(options: AgentOptions = {}): Promise<Agent> {
  return (await launchAgent(options)).agent;
}

export interface Launched {
  readonly agent: Agent;
  /** Loads a renewed certificate from the folder now, and not within two seconds. */
  checkCertificate(): void;
  /**
   * Replaces those that the agent was started with, and the measured attributes if they are given, one call at a time.
   * If it rejects, nothing has changed.
   */
  reconfigure(options: Pick<AgentOptions, 'attributes' | 'handlers'>, measured?: Attributes): Promise<void>;
}

/** `beforeJoining` is handed the way to give the host measured attributes, then and later. */
export async function launchAgent(
  options: AgentOptions,
  beforeJoining?: (measure: (attributes: Attributes) => void) => void,
): Promise<Launched> {
  const settings = settingsOf(options);
  const { credentials, attributes, stages, buffers, logServer, retention, relay, routeDepth, dir } = settings;
  const { timeout, signal } = options;
  signal?.throwIfAborted();

  const resources = new Resources(settings.log);
  let agent: AgentCore;
  let handlers: ConfiguredHandlers;
  let checkCertificate = (): void => {};
  try {
    const world = await openWorld(settings, resources);
    signal?.throwIfAborted();
    const config = {
      credentials,
      join: distinct(settings.join),
      peers: distinct(settings.peers),
      relay,
      routeDepth,
      attributes,
      stages,
      buffers,
      logServer,
      retention,
      lateral: settings.datagrams?.lateral,
      builtinQueries: builtinQueries(),
    };
    const core = new AgentCore(world, config, () => resources.release());
    beforeJoining?.((measured) => core.updateAttributes((state) => state.measure(measured)));
    handlers = new ConfiguredHandlers(core, resources);
    const registered = Promise.all(handlers.replace(settings.handlers));
    // If the start fails too, its error says more.
    registered.catch(() => {});
    await core.start({ timeout, signal });
    await registered.catch((error) => core.close().then(() => Promise.reject(error)));
    agent = core;
    if (dir !== undefined && !options.identity) checkCertificate = watchIdentity(dir, settings.identity, core, world);
  } catch (error) {
    await resources.release();
    throw error;
  }
  if (dir !== undefined && !resources.isReleased) await serve(agent, dir, resources);

  const reconfigure: Launched['reconfigure'] = async (next, measured) => {
    const [configured, checked] = [parseAttributes(next.attributes ?? {}), checkHandlers(next.handlers ?? {})];
    agent.updateAttributes((state) => state.configure(configured, measured));
    // A client of the agent may hold the name, which is no fault of the other settings.
    const leaveOut = (error: unknown): void => settings.log('warn', `a handler is left out: ${messageOf(error)}`);
    await Promise.all(handlers.replace(checked).map((registering) => registering.catch(leaveOut)));
  };
  return { agent, checkCertificate, reconfigure };
}

function distinct(addresses: readonly Address[]): string[] {
  return [...new Set(addresses.map(formatAddress))];
}

async function serve(agent: Agent, dir: string, resources: Resources): Promise<void> {
  const opening = openApiSocket(agent, dir);
  // Deferred before it is open, because the agent may stop by itself at any moment.
  resources.defer(async () => (await opening.catch(() => undefined))?.());
  try {
    await opening;
  } catch (error) {
    await agent.close();
    throw error;
  }
}
