import type { Agent, CallOptions } from '../agent/api.js';
import { checkOptions, FOLDER } from '../node/options.js';
import { locate } from './locate.js';
import { RemoteAgent } from './remote-agent.js';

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
  return locate(
    options.dir,
    async (client) => new RemoteAgent(client, await client.stream<'running'>('watch', {}, options)),
  );
}
