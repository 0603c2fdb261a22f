import { expect, test } from 'vitest';
import { PROJECT, Sandbox } from '../support/processes.js';

test('the air-traffic example gives each desk its flights, spares it others, and ends', async () => {
  const example = Sandbox.forThisTest().spawn([process.execPath, 'examples/air-traffic.mjs'], PROJECT);
  const { code, stdout, stderr } = await example.exited;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toContain('/tower/approach got UAL417, JBU652, SWA203 for');
  expect(stdout).toContain('/tower/ground got SWA203 for');
  expect(stdout).toContain('/airline/dispatch got UAL417, UAL88 for');
  expect(stdout).toContain('/airline/dispatch was spared 4 of 6 reports');
});

test('the XML libraries are loaded by the first XPath, and not before', async () => {
  const { stdout } = await Sandbox.forThisTest().script(`
    import { createRequire } from 'node:module';
    import { createAuthority, startAgent } from 'selectcast';
    const isLoaded = () => Object.keys(createRequire(import.meta.url).cache).some((file) => file.includes('slimdom'));
    const agent = await startAgent({ identity: await (await createAuthority()).issue('/a'), listen: '127.0.0.1:0' });
    await agent.subscribe('t', { match: 'a = 1' });
    await agent.send('<a/>', { topic: 't' });
    console.log(isLoaded());
    await agent.subscribe('t', { xpath: '/a' });
    console.log(isLoaded());
    await agent.close();
  `);
  expect(stdout).toBe('false\ntrue\n');
});
