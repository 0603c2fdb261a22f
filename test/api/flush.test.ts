import { expect, onTestFinished, test, vi } from 'vitest';
import { UsageError } from '../../src/index.js';
import { connected } from './served.js';

/** Has 40 s pass on the clock while the daemon's `owner[name]` takes a message. */
function slowDown(owner, name) {
  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, 'now');
  onTestFinished(() => clock.mockRestore());
  const take = owner[name].bind(owner);
  vi.spyOn(owner, name).mockImplementation((...args) => {
    clock.mockImplementation(() => now() + 40_000);
    return take(...args);
  });
}

test("the time that a connection's flush spends handing over is part of its timeout", async () => {
  const { agent, remote } = await connected();
  slowDown(agent, 'publish');
  const flush = vi.spyOn(agent, 'flush');
  remote.publish('t', 'slow');
  await remote.flush({ timeout: 60_000 });
  expect(flush.mock.lastCall[0].timeout).toBeLessThanOrEqual(20_000);
});

test("so is that of a stream's flush", async () => {
  const { agent, remote } = await connected();
  const opened = vi.spyOn(agent, 'stream');
  const stream = await remote.stream('t');
  const held = await opened.mock.results[0].value;
  slowDown(held, 'write');
  const flush = vi.spyOn(held, 'flush');
  stream.write('slow');
  await stream.flush({ timeout: 60_000 });
  expect(flush.mock.lastCall[0].timeout).toBeLessThanOrEqual(20_000);
});

test.each([0, -1, 600_001])('flush refuses a timeout of %i', async (timeout) => {
  const { remote } = await connected();
  remote.publish('t', '');
  await expect(remote.flush({ timeout })).rejects.toThrow(UsageError);
});
