import { chmodSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { settingsOf } from '../../src/node/agent-options.js';
import { createAuthority } from '../../src/node/authority.js';
import { openWorld } from '../../src/node/real-world.js';
import { Resources } from '../../src/node/resources.js';
import { failure, runScript, scratchFolder } from './scratch.js';

const authority = await createAuthority();
const identity = await authority.issue('/a');

async function open(options) {
  const settings = settingsOf({ listen: '127.0.0.1:0', ...options });
  const resources = new Resources(settings.log);
  onTestFinished(() => resources.release());
  return { world: await openWorld(settings, resources), resources };
}

async function issuedFolder() {
  const dir = scratchFolder();
  await authority.issue('/a', { dir });
  return dir;
}

test.each([
  [{}, /needs an "identity"/],
  [null, /options as an object/],
  [{ identity, joins: [] }, /no option "joins"; it takes .*join/],
  [{ identity: Promise.resolve(identity) }, /await authority.issue/],
  [{ identity, listen: 7654 }, /"listen" must be text/],
  [{ identity, join: ['a', undefined] }, /"join" must be an address/],
  [{ identity, join: 'a:b' }, /cannot join "a:b"/],
  [{ identity, advertise: '0.0.0.0' }, /cannot advertise/],
  [{ identity, advertise: ['a', 'b,c'] }, /cannot advertise "b,c"/],
  [{ identity, peers: ':1' }, /cannot peer with ":1"/],
  [{ identity, outboundOnly: true, join: [] }, /needs an address to join or to peer with/],
  [{ identity, outboundOnly: true, join: 'a', listen: ':1' }, /cannot have "listen"/],
  [{ identity, outboundOnly: true, join: 'a', advertise: 'b' }, /cannot have "advertise"/],
  [{ identity, outboundOnly: true, peers: 'a', datagrams: true }, /cannot have "datagrams"/],
  [{ identity, outboundOnly: true, peers: 'a', multicast: '239.1.2.3:1' }, /cannot have "multicast"/],
  [{ identity, relay: 'no' }, /"relay" must be true or false/],
  [{ identity, routeDepth: 0 }, /from 1 to 16/],
  [{ identity, routeDepth: 1.5 }, /from 1 to 16/],
  [{ identity, timeout: '5s' }, /"timeout" must be a number/],
  [{ identity, timeout: Number.NaN }, /"timeout" must be a number/],
  [{ identity, signal: new AbortController() }, /"signal" must be an AbortSignal/],
  [{ identity, attributes: { path: '/b' } }, /set by the agent/],
])('bad options %# are refused', (options, message) => {
  expect(() => settingsOf(options)).toThrow(failure('usage', message));
});

test('an agent listens on all interfaces at 7654 unless told otherwise', () => {
  expect(settingsOf({ identity, listen: undefined, join: 'seed' })).toMatchObject({
    listen: { host: undefined, port: 7654 },
    join: [{ host: 'seed', port: 7654 }],
  });
});

test('an agent advertises each of its addresses once, in order', async () => {
  const { world } = await open({ identity, advertise: ['127.0.0.3:9', '127.0.0.2', '127.0.0.3:9'] });
  expect(world.network.address).toMatch(/^127\.0\.0\.3:9,127\.0\.0\.2:\d+$/);
});

test("a folder with no identity, or with another host's, is refused and left as it was", async () => {
  const dir = scratchFolder();
  expect(() => settingsOf({ dir })).toThrow(failure('not_found', /selectcast issue/));
  await authority.issue('/b', { dir });
  expect(() => settingsOf({ identity, dir })).toThrow(failure('conflict', /folder of \/b/));
  expect(readdirSync(dir)).toEqual(['identity.pem']);
});

test('a folder and a port serve one agent at a time, and the state outlives it', async () => {
  const dir = join(scratchFolder(), 'state-only');
  const first = await open({ identity, dir });
  const again = { identity, dir, listen: first.world.network.address };
  first.world.storage.write('note', Buffer.from('kept'));
  await expect(open(again)).rejects.toThrow(failure('conflict', /already running/));
  await first.resources.release();
  expect((await open(again)).world.storage.read('note')).toEqual(Buffer.from('kept'));
});

test('a key that others can read draws a warning', async () => {
  const dir = await issuedFolder();
  chmodSync(join(dir, 'identity.pem'), 0o644);
  const lines = [];
  await open({ dir, log: (...line) => lines.push(line) });
  expect(lines).toEqual([['warn', expect.stringContaining(`chmod 600 ${dir}/identity.pem`)]]);
});

test('a world needs no ASN.1 or YAML library, and once released lets the process end', async () => {
  const { nextLine, exited } = runScript(`
    const { settingsOf } = await load('node/agent-options');
    const resources = new (await load('node/resources')).Resources(console.error);
    const settings = settingsOf({ dir: ${JSON.stringify(await issuedFolder())}, listen: '127.0.0.1:0' });
    const { clock, network } = await (await load('node/real-world')).openWorld(settings, resources);
    const quiet = { opened() {}, data() {}, closed() {} };
    network.listen(() => quiet);
    await new Promise((opened) => network.dial(network.address, { ...quiet, opened }));
    clock.after(3_600_000, () => {});
    await resources.release();
    const { cache } = (await import('node:module')).createRequire(process.cwd() + '/');
    console.log(JSON.stringify(Object.keys(cache).filter((file) => /yaml|tsyringe/.test(file))));`);
  expect(await nextLine()).toBe('[]');
  expect(await exited).toEqual([0, null]);
});
