import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Journal } from '../../src/cast/journal.js';
import { encode } from '../../src/wire/codec.js';
import { buildFleet } from '../support/fleets.js';

async function withFirstFormat() {
  const fleet = await buildFleet([{ path: '/eu/b', attributes: { role: 'web' }, join: [] }]);
  const [host] = fleet.hosts;
  for (const name of ['host', 'queries', 'directory', 'seen', 'seen.log']) {
    host.storage.write(name, readFileSync(new URL(`./state-format-1/${name}`, import.meta.url)));
  }
  return { fleet, host };
}

test('state in the first format opens whole', async () => {
  const { fleet, host } = await withFirstFormat();
  const journal = new Journal({ ...host.world, storage: host.storage });
  expect([1, 2, 3].map((serial) => journal.check('6d4bb7a6ab0f3aca send', 1893455999901, serial))).toEqual([
    'seen',
    'seen',
    'new',
  ]);

  await fleet.run(host.start());
  await fleet.heal();
  expect((await host.agent.zone()).attributes.cores).toBe(4);
  expect((await fleet.send('/eu/b', { where: "'ssd' = ANY(disks)" })).hosts).toEqual(['/eu/b']);
  expect((await fleet.send('/eu/b')).absent).toEqual(['/eu/a', '/us']);
  expect(host.logs.filter(({ message }) => message.includes('damaged'))).toEqual([]);
});

test.each(['host', 'queries', 'directory', 'seen'])(
  'a later format of "%s" is refused, and left as it is',
  async (name) => {
    const { host } = await withFirstFormat();
    const later = encode({ version: 2, content: 'anything' });
    host.storage.write(name, later);
    await expect(host.start()).rejects.toThrow(/format 2.*upgrade/);
    expect(later.equals(host.storage.read(name))).toBe(true);
  },
);
