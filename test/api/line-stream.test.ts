import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LineStream } from '../../src/api/line-stream.js';
import { ResetError } from '../../src/base/errors.js';
import { scratchFolder } from '../node/scratch.js';

test('a client that goes on writing after a duplex reply has ended can read why, and is hung up on later', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => vi.useRealTimers());
  const path = join(scratchFolder(), 'socket');
  const server = createServer().listen(path);
  onTestFinished(() => server.close().closeAllConnections());
  const client = connect(path).on('error', () => {});
  client.pause().write('POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n');
  const [, response] = await once(server, 'request');

  const stream = new LineStream(response.setHeader('connection', 'close'));
  stream.end(new ResetError('the reason'));
  stream.write({ type: 'eof' });
  // A server that hangs up at once has done so within a few turns.
  for (let turn = 0; turn < 10; turn++) {
    await nextTurn();
    expect(await new Promise((written) => client.write('3\r\n{}\n\r\n', written))).toBeFalsy();
  }
  await nextTurn();
  await nextTurn();
  vi.runAllTimers();
  expect((await text(client)).match(/^\{.*/gm).map((line) => JSON.parse(line))).toEqual([
    { type: 'error', error: expect.objectContaining({ message: 'the reason' }) },
  ]);
});
