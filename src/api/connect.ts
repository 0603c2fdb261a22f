import { existsSync, realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Agent, CallOptions } from '../agent/api.js';
import { checkOptions, FOLDER } from '../node/options.js';
import { defaultDir, demoLink } from './default-dir.js';
import { RemoteAgent } from './remote-agent.js';
import { NoAgentError, SocketClient } from './socket-client.js';

export interface ConnectOptions extends CallOptions {
  /** The agent's folder: else SELECTCAST_DIR, else the user's state directory. */
  readonly dir?: string | undefined;
}

/** Reaches an agent that runs in another process. The connection keeps this process alive until `close`. */
export async function connect(options: ConnectOptions = {}): Promise<Agent> {
  checkOptions('connect', options, {
    dir: FOLDER,
    timeout: [(value) => typeof value === 'number' && value > 0, 'a number of milliseconds, above 0'],
    signal: [(value) => value instanceof AbortSignal, 'an AbortSignal'],
  });
  if (options.dir !== undefined) return attach(resolve(options.dir), options);
  try {
    return await attach(defaultDir(), options);
  } catch (error) {
    // A demo stands in only for an agent that is not running.
    if (!(error instanceof NoAgentError) || !existsSync(demoLink())) throw error;
    return attach(realpathSync(demoLink()), options);
  }
}

async function attach(dir: string, options: CallOptions): Promise<Agent> {
  const client = new SocketClient(dir);
  return new RemoteAgent(client, await client.stream<'running'>('watch', {}, options));
}
