import { realpathSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import type { Agent } from '../agent/api.js';
import { onDisk } from './files.js';
import { SOCKET_NAME, socketPath } from './socket-path.js';

/** Serves the HTTP API for the folder of `agent`, and returns how to stop. The caller holds the folder's lock. */
export async function openApiSocket(agent: Agent, dir: string): Promise<() => Promise<void>> {
  const { serveApi } = await import('../api/server.js');
  const socket = socketPath(dir);
  const inFolder = join(realpathSync.native(dir), SOCKET_NAME);
  const removeNames = (): void => {
    for (const path of [socket, inFolder]) onDisk(`remove ${path}`, () => rmSync(path, { force: true }));
  };

  // Under the lock, whatever is there was left by an agent that died.
  removeNames();
  // With the link, `curl --unix-socket agent.sock` works from inside the folder however long its path is.
  if (socket !== inFolder) onDisk(`write ${inFolder}`, () => symlinkSync(socket, inFolder));
  const server = await serveApi(agent, socket);
  return async () => {
    await server.close();
    removeNames();
  };
}
