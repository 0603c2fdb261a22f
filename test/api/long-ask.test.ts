import { EventEmitter, once } from 'node:events';
import { expect, onTestFinished, test, vi } from 'vitest';
import { askThrough } from '../../src/api/remote-ask.js';
import { serveApi } from '../../src/api/server.js';
import { SocketClient } from '../../src/api/socket-client.js';
import { HOUR_MS } from '../../src/base/time.js';
import { socketPath } from '../../src/node/socket-path.js';
import { Sandbox } from '../support/processes.js';

test('a connection waits out an ask that is silent for most of a day', async () => {
  const { root } = Sandbox.forThisTest();
  const job = new EventEmitter();
  const ask = async (_handler, _payload, { timeout }) => {
    job.emit('asked', timeout);
    await once(job, 'done');
    return { complete: true, replies: [] };
  };
  const server = await serveApi({ ask, closed: new Promise(() => {}) }, socketPath(root));
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => {
    vi.useRealTimers();
    return server.close();
  });

  const asking = askThrough(new SocketClient(root), 'backup', '', { timeout: 24 * HOUR_MS });
  expect(await once(job, 'asked')).toEqual([24 * HOUR_MS]);
  vi.advanceTimersByTime(23 * HOUR_MS);
  job.emit('done');
  expect(await asking).toMatchObject({ complete: true });
});
