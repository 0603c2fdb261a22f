import { expect, onTestFinished, test, vi } from 'vitest';
import { Directory } from '../../src/directory/directory.js';
import { createAuthority } from '../../src/index.js';
import { launchAgent } from '../../src/node/start-agent.js';

async function launched(options = {}) {
  const identity = await (await createAuthority()).issue('/a', { rights: ['admin'], attributes: { tier: 'gold' } });
  const log = vi.fn();
  const handed = vi.fn();
  const { agent, reconfigure } = await launchAgent({ identity, listen: '127.0.0.1:0', log, ...options }, handed);
  onTestFinished(() => agent.close());
  const measure = (attributes) => handed.mock.calls[0][0](new Map(Object.entries(attributes)));
  return { agent, reconfigure, measure, log, attributes: async () => (await agent.hosts())[0].attributes };
}

test('no row is made for a measurement or a reload that changes nothing', async () => {
  const { reconfigure, measure } = await launched({ attributes: { role: 'web' } });
  const announce = vi.spyOn(Directory.prototype, 'setAttributes');
  onTestFinished(() => announce.mockRestore());
  measure({ a: 1, b: ['x'] });
  expect(announce).toHaveBeenCalledTimes(1);
  measure({ b: ['x'], a: 1, role: 'hidden', tier: 'hidden' });
  await reconfigure({ attributes: { role: 'web' } });
  expect(announce).toHaveBeenCalledTimes(1);
});

test('a reload that contradicts the certificate changes neither attributes nor handlers', async () => {
  const { agent, reconfigure, attributes } = await launched({ attributes: { a: 1 }, handlers: { say: () => 'old' } });
  await expect(reconfigure({ attributes: { a: 2, tier: 'tin' } })).rejects.toThrow(/"tier" is fixed/);
  expect(await attributes()).toMatchObject({ a: 1, tier: 'gold' });
  expect((await agent.ask('say')).replies).toMatchObject([{ stdout: 'old' }]);
});

test("a reload leaves a client's handler alone, and takes its name once it is free", async () => {
  const { agent, reconfigure, log } = await launched();
  const handling = await agent.handle('say', () => 'client');
  await reconfigure({ handlers: { say: 'printf file' } });
  expect(log).toHaveBeenCalledWith('warn', expect.stringMatching(/left out.*"say"/));
  expect((await agent.ask('say')).replies).toMatchObject([{ stdout: 'client' }]);
  await handling.close();
  await reconfigure({ handlers: { say: 'printf file' } });
  expect((await agent.ask('say')).replies).toMatchObject([{ stdout: 'file' }]);
});

test('a handler on a topic is replaced by a reload', async () => {
  const { agent, reconfigure } = await launched({ handlers: { note: { command: 'true', topic: 'old' } } });
  await reconfigure({ handlers: { note: { command: 'true', topic: 'new' } } });
  expect((await agent.send('x', { topic: 'old' })).delivered).toBe(0);
  expect((await agent.send('x', { topic: 'new' })).delivered).toBe(1);
});
