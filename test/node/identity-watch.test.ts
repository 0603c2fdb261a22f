import { expect, test, vi } from 'vitest';
import { StorageError } from '../../src/base/errors.js';
import { createAuthority } from '../../src/node/authority.js';
import { watchIdentity } from '../../src/node/identity-watch.js';
import { scratchFolder } from './scratch.js';

test('a new certificate that the disk kept from loading is loaded once it can be, after one warning', async () => {
  const [dir, authority] = [scratchFolder(), await createAuthority()];
  const looks = [];
  const world = { clock: { after: (_, look) => looks.push(look) }, log: vi.fn(), network: { present: vi.fn() } };
  let isFull = true;
  const agent = {
    renew(_, prepare) {
      if (isFull) throw new StorageError('no space left on device');
      prepare();
    },
  };
  watchIdentity(dir, await authority.issue('/a', { dir }), agent, world);
  await authority.issue('/a', { dir });
  for (let look = 0; look < 3; look++) looks.pop()();
  isFull = false;
  for (let look = 0; look < 3; look++) looks.pop()();
  expect(world.network.present.mock.calls).toEqual([[expect.objectContaining({ path: '/a' })]]);
  expect(world.log).toHaveBeenCalledOnce();
});
