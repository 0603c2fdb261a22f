import { existsSync, realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import { defaultDir, demoLink } from './default-dir.js';
import { NoAgentError, SocketClient } from './socket-client.js';

/** Makes the first request to the agent in `dir`, or to the one that is meant when no folder is named. */
export async function locate<T>(dir: string | undefined, request: (client: SocketClient) => Promise<T>): Promise<T> {
  if (dir !== undefined) return request(new SocketClient(resolve(dir)));
  try {
    return await request(new SocketClient(defaultDir()));
  } catch (error) {
    // A demo stands in only for an agent that is not running.
    if (!(error instanceof NoAgentError) || !existsSync(demoLink())) throw error;
    return request(new SocketClient(realpathSync(demoLink())));
  }
}
