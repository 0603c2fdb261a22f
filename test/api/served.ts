import { onTestFinished } from 'vitest';
import { startAgent } from '../../src/index.js';
import { socketPath } from '../../src/node/socket-path.js';
import { Sandbox } from '../support/processes.js';

/** An agent in this process that serves its socket, for the length of one test. */
export async function servedAgent(rights = ['admin']) {
  const box = Sandbox.forThisTest();
  const dir = await box.issue('/eu/web1', { rights });
  const agent = await startAgent({ dir, listen: '127.0.0.1:0', attributes: { role: 'web' } });
  onTestFinished(() => agent.close());
  return { box, dir, agent, socket: socketPath(dir) };
}
