import { chmodSync, cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { createAuthority, startAgent } from '../../src/index.js';
import { scratchFolder } from './scratch.js';

test('rotated, sealed and delegated authorities, and revocations, open whole in the first format', async () => {
  const root = scratchFolder();
  cpSync(new URL('./format-1/rotated', import.meta.url), root, { recursive: true });
  for (const dir of ['agent', 'revoked']) chmodSync(join(root, dir, 'identity.pem'), 0o600);
  const complaints = [];
  const start = async (options) => {
    const log = (level, message) => level !== 'info' && complaints.push(message);
    const agent = await startAgent({ listen: '127.0.0.1:0', log, ...options });
    onTestFinished(() => agent.close());
    return agent;
  };
  const first = await start({ dir: join(root, 'agent') });
  const authority = await createAuthority({ dir: join(root, 'authority'), passphrase: 'guards nothing' });
  const delegated = await createAuthority({ dir: join(root, 'eu-authority') });
  for (const identity of [await authority.issue('/us/db1'), await delegated.issue('/eu/web2')]) {
    await start({ identity, join: first.address });
  }
  expect(await first.revoke(await authority.retire())).toMatchObject({ complete: true });
  expect([(await first.status()).hosts, complaints]).toEqual([3, []]);

  await start({ dir: join(root, 'revoked'), join: first.address, timeout: 500 });
  await expect.poll(() => complaints.join(), { timeout: 30_000 }).toContain('/eu/lost has been revoked');
});
