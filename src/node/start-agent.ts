import { AgentCore } from '../agent/agent.js';
import type { Agent } from '../agent/api.js';
import { type Address, formatAddress } from './address.js';
import { type AgentOptions, settingsOf } from './agent-options.js';
import { openApiSocket } from './api-socket.js';
import { builtinQueries } from './builtin-queries.js';
import { registerHandlers } from './handlers.js';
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
}

export async function launchAgent(options: AgentOptions): Promise<Launched> {
  const settings = settingsOf(options);
  const { credentials, attributes, stages, buffers, logServer, retention, relay, routeDepth, dir } = settings;
  const { timeout, signal } = options;
  signal?.throwIfAborted();

  const resources = new Resources(settings.log);
  let agent: Agent;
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
    const registered = Promise.all(registerHandlers(core, settings.handlers, resources));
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
  return { agent, checkCertificate };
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
