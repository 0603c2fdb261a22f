import { expect, test } from 'vitest';
import { Sandbox } from '../support/processes.js';

test('a fleet that gets a heap of its own is read once, and reported like any other', async () => {
  const zones = 'hosts: {"/z{1..8}/z{1..8}/h{1..8}": {role: web}}';
  const script = `selectcast simulate --zones <(echo '${zones}') --where "role = 'db'" --json`;
  const { code, stdout, stderr } = await Sandbox.forThisTest().shell(script).exited;
  expect(JSON.parse(stdout)).toMatchObject({ hosts: 512, send: { received: 0 }, publish: { received: 171 } });
  expect(stderr.match(/issuing 512 certificates/g)).toHaveLength(1);
  expect(code).toBe(4);
});
