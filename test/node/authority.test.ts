import * as fs from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { openIdentity } from '../../src/identity/credentials.js';
import { claimState, exposedKeyWarning, ownerOf, readIdentity } from '../../src/node/agent-folder.js';
import {
  changePassphrase,
  createAuthority,
  initAuthority,
  needsPassphrase,
  openAuthority,
} from '../../src/node/authority.js';
import { failure, modeOf, runScript, scratchFolder } from './scratch.js';

const orderOf = (identity) => openIdentity(identity).signer.member.issue;
const edit = (file, change) => fs.writeFileSync(file, change(fs.readFileSync(file, 'utf8')));

afterEach(() => vi.restoreAllMocks());

describe.each([
  ['in memory', () => createAuthority()],
  ['in a folder', () => createAuthority({ dir: scratchFolder() })],
])('an authority %s', (_, create) => {
  test('gives each later certificate a higher order, though the clock stands still or steps back', async () => {
    const authority = await create();
    const nowMs = Date.now();
    const orders = [];
    for (const wallMs of [nowMs, nowMs, nowMs - 7_200_000, nowMs + 1000]) {
      vi.spyOn(Date, 'now').mockReturnValue(wallMs);
      orders.push(orderOf(await authority.issue('/a')));
    }
    expect(orders).toEqual([nowMs, nowMs + 1, nowMs + 2, nowMs + 1000]);
  });

  test('changes its key once, if it is asked twice at the same moment', async () => {
    const authority = await create();
    const outcomes = await Promise.allSettled([authority.rotate(), authority.rotate()]);
    expect(outcomes.map(({ reason }) => reason?.code).sort()).toEqual(['conflict', undefined]);
  });

  test('has nothing to revoke below a host', async () => {
    const authority = await create();
    await authority.issue('/a');
    await expect(authority.revoke('/a/b')).rejects.toEqual(failure('not_found', /no certificate for \/a\/b/));
  });

  test('that has expired signs nothing', async () => {
    const delegated = await (await create()).delegate('/eu', { valid: 60_000 });
    const dir = scratchFolder();
    const identity = await delegated.issue('/eu/a', { dir });
    vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 61_000);
    const expired = failure('certificate', /authority expired at .* have \/eu delegated again/);
    await expect(delegated.issue('/eu/a', { dir })).rejects.toEqual(expired);
    await expect(delegated.delegate('/eu/fra')).rejects.toEqual(expired);
    await expect(delegated.revoke('/eu/a')).rejects.toEqual(expired);
    expect(readIdentity(dir).key).toBe(identity.key);
  });

  test('lets no path be both a host and a zone', async () => {
    const authority = await create();
    await authority.issue('/eu/ams/web1');
    await expect(authority.issue('/EU')).rejects.toThrow(failure('conflict', /\/eu is a zone/));
    await expect(authority.issue('/eu/ams/web1/a/b')).rejects.toThrow(failure('conflict', /web1 has been issued/));
    expect(() => authority.check('/eu/ams')).toThrow(failure('conflict', /is a zone/));
    authority.check('/eu/fra');
    expect((await authority.issue('/eu/fra/web1')).path).toBe('/eu/fra/web1');
  });
});

test.each([
  ['/', {}, 'usage', /whole fleet/],
  ['web1', {}, 'usage', /starts with a slash/],
  ['/a', { rights: ['root'] }, 'usage', /"root" is not a right/],
  ['/a', { rights: 'admin' }, 'usage', /"rights" must be a list/],
  ['/a', { right: ['admin'] }, 'usage', /no option "right"/],
  ['/a', { attributes: { uptime: 1 } }, 'usage', /set by the agent/],
  ['/a', { attributes: { big: 'x'.repeat(17_000) } }, 'limit', /16 KiB/],
])('a bad request %#, for %s, changes nothing', async (path, options, code, message) => {
  const dir = scratchFolder();
  const authority = await createAuthority({ dir });
  await expect(authority.issue(path, { dir: join(dir, 'out'), ...options })).rejects.toThrow(failure(code, message));
  expect(fs.readdirSync(dir)).toEqual(['authority.key']);
});

describe("an authority's folder", () => {
  test('is made once, and opened after that', async () => {
    const dir = join(scratchFolder(), 'fleet');
    await expect(openAuthority(dir)).rejects.toThrow(failure('not_found', /selectcast init/));
    const { certificate } = await initAuthority(dir);
    await expect(initAuthority(dir)).rejects.toThrow(failure('conflict', /already holds an authority/));
    expect((await openAuthority(dir)).certificate).toBe(certificate);
    expect((await createAuthority({ dir })).certificate).toBe(certificate);
    expect([modeOf(dir), modeOf(join(dir, 'authority.key'))]).toEqual([0o700, 0o600]);
  });

  test('gives processes that race one authority, and every certificate an order of its own', async () => {
    const dir = scratchFolder();
    const script = `
      const authority = await (await load('node/authority')).createAuthority({ dir: ${JSON.stringify(dir)} });
      const identities = [];
      Date.now = () => 1800000000000;
      for (let i = 0; i < 20; i++) identities.push(await authority.issue('/a'));
      console.log(JSON.stringify(identities));`;
    const outputs = await Promise.all([1, 2, 3].map(() => runScript(script).nextLine()));
    const identities = outputs.flatMap((line) => JSON.parse(line));
    expect(new Set(identities.map(({ authority }) => authority)).size).toBe(1);
    expect(new Set(identities.map(orderOf)).size).toBe(60);
  });

  test('keeps a new key from one who had opened it before the change', async () => {
    const dir = scratchFolder();
    const [early, late] = [await createAuthority({ dir }), await openAuthority(dir)];
    await late.rotate();
    await expect(early.rotate()).rejects.toEqual(failure('conflict', /changed its key/));
    expect((await openAuthority(dir)).id).toBe(late.id);
  });

  test('changes its key once, if two processes ask at the same moment', async () => {
    const dir = scratchFolder();
    // Sealing a key takes long enough for the two to overlap.
    await initAuthority(dir, 'secret');
    const script = `
      const authority = await (await load('node/authority')).openAuthority(${JSON.stringify(dir)}, 'secret');
      await load('node/mint');
      console.log('ready');
      await new Promise((resolve) => process.stdin.on('end', resolve).resume());
      console.log(await authority.rotate().then(() => authority.id, (error) => error.code));`;
    const rivals = [runScript(script), runScript(script)];
    await Promise.all(rivals.map(({ nextLine }) => nextLine()));
    for (const { child } of rivals) child.stdin.end();
    const outcomes = await Promise.all(rivals.map(({ nextLine }) => nextLine()));
    expect(outcomes.sort()).toEqual([(await openAuthority(dir, 'secret')).id, 'conflict'].sort());
  });

  test('names the lock that a change of key has left, and still opens', async () => {
    const dir = scratchFolder();
    const authority = await initAuthority(dir);
    const lock = join(dir, 'authority.key.lock');
    fs.writeFileSync(lock, '');
    await expect(authority.rotate()).rejects.toEqual(failure('conflict', /remove .*authority\.key\.lock/));
    expect((await openAuthority(dir)).id).toBe(authority.id);
    fs.rmSync(lock);
    await authority.rotate();
    expect(fs.readdirSync(dir)).toEqual(['authority.key']);
  });

  test('keeps a new passphrase from one who had opened it before the change', async () => {
    const dir = scratchFolder();
    const early = await initAuthority(dir);
    changePassphrase(dir, undefined, 'secret');
    await expect(early.rotate()).rejects.toEqual(failure('conflict', /open it again/));
    expect(needsPassphrase(dir)).toBe(true);
  });

  test('goes on counting after a crash tore its ledger', async () => {
    const dir = scratchFolder();
    const first = orderOf(await (await createAuthority({ dir })).issue('/a'));
    fs.appendFileSync(join(dir, 'issued/a'), '\n17');
    vi.spyOn(Date, 'now').mockReturnValue(first - 60_000);
    expect(orderOf(await (await openAuthority(dir)).issue('/a'))).toBeGreaterThan(first);
  });

  test('is refused if a newer release wrote it, or it is damaged', async () => {
    const dir = scratchFolder();
    await initAuthority(dir);
    edit(join(dir, 'authority.key'), (text) => text.slice(0, -100));
    await expect(createAuthority({ dir })).rejects.toThrow(failure('certificate', /authority\.key: it is damaged/));
    edit(join(dir, 'authority.key'), (text) => text.replace('format 1', 'format 2'));
    await expect(createAuthority({ dir })).rejects.toThrow(failure('storage', /format 2, from a newer SelectCast/));
  });

  test("is never an agent's folder too", async () => {
    const [dir, out] = [scratchFolder(), scratchFolder()];
    const authority = await initAuthority(dir);
    await authority.issue('/a', { dir: out });
    await expect(authority.issue('/a', { dir })).rejects.toThrow(failure('usage', /holds an authority/));
    await expect(initAuthority(out)).rejects.toThrow(failure('usage', /is an agent's folder/));
    expect(() => readIdentity(dir)).toThrow(failure('not_found', /is an authority's folder/));
  });
});

describe("an agent's folder", () => {
  async function issued() {
    const dir = join(scratchFolder(), 'hosts/web1');
    const authority = await createAuthority();
    const identity = await authority.issue('/eu/web1', { dir });
    return { dir, authority, identity, file: join(dir, 'identity.pem') };
  }

  test('holds the identity, for its owner only', async () => {
    const { dir, identity, file } = await issued();
    expect(readIdentity(dir)).toEqual(identity);
    expect([modeOf(dir), modeOf(file)]).toEqual([0o700, 0o600]);
    expect(exposedKeyWarning(dir)).toBeUndefined();
    fs.chmodSync(file, 0o644);
    expect(exposedKeyWarning(dir)).toContain(`chmod 600 ${file}`);
  });

  test('is made private if it was empty, and left alone if it holds other files', async () => {
    const [empty, used] = [scratchFolder(), scratchFolder()];
    fs.writeFileSync(join(used, 'notes'), '');
    const authority = await createAuthority();
    for (const dir of [empty, used]) {
      fs.chmodSync(dir, 0o755);
      await authority.issue('/a', { dir });
    }
    expect([modeOf(empty), modeOf(used)]).toEqual([0o700, 0o755]);
    await expect(authority.issue('/a', { dir: join(used, 'notes') })).rejects.toThrow(failure('usage', /in the way/));
  });

  test('opens after a trip through a Windows editor', async () => {
    const { dir, identity, file } = await issued();
    edit(file, (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`);
    expect(readIdentity(dir)).toEqual(identity);
  });

  test('keeps its state when its certificate is replaced', async () => {
    const { dir, authority, identity } = await issued();
    const kept = join(claimState(dir, ownerOf(identity)), 'kept');
    fs.writeFileSync(kept, 'state');
    const renewed = await authority.issue('/eu/web1', { dir, rights: ['admin'] });
    expect(readIdentity(dir)).toEqual(renewed);
    expect(renewed.key).not.toBe(identity.key);
    expect(fs.readFileSync(kept, 'utf8')).toBe('state');
  });

  test('is refused to another path and to another fleet', async () => {
    const { dir, authority, identity } = await issued();
    await expect(authority.issue('/eu/web2', { dir })).rejects.toThrow(failure('conflict', /folder of \/eu\/web1;/));
    const other = await createAuthority();
    await expect(other.issue('/eu/web1', { dir })).rejects.toThrow(failure('conflict', /another fleet/));
    expect(readIdentity(dir)).toEqual(identity);
  });

  test("does not hand one host's state to another, nor a newer release's to this one", async () => {
    const dir = scratchFolder();
    const state = claimState(dir, { path: '/a', fleets: ['f'] });
    expect(() => claimState(dir, { path: '/b', fleets: ['f'] })).toThrow(failure('conflict', /the state of \/a/));
    fs.writeFileSync(join(state, '_owner.json'), '{"format":2}');
    expect(() => claimState(dir, { path: '/a', fleets: ['f'] })).toThrow(failure('storage', /newer SelectCast/));
  });
});

test('folders in the first format open, and their authority still issues', async () => {
  const dir = scratchFolder();
  fs.cpSync(new URL('./format-1', import.meta.url), dir, { recursive: true });
  const identity = readIdentity(join(dir, 'agent'));
  const { signer, trust } = openIdentity(identity);
  expect(signer.member).toMatchObject({
    path: '/eu/db1',
    rights: new Set(['send', 'admin']),
    attributes: new Map([['disks', ['ssd', 2]]]),
  });
  expect(claimState(join(dir, 'agent'), ownerOf(identity))).toBe(join(dir, 'agent/state'));

  vi.spyOn(Date, 'now').mockReturnValue(signer.member.issue - 1000);
  const renewed = await (await openAuthority(join(dir, 'authority'))).issue('/eu/db1', { dir: join(dir, 'agent') });
  expect(openIdentity(renewed, trust).signer.member.issue).toBe(signer.member.issue + 1);
});

test("an agent's folder that is given as the authority is called that", async () => {
  const dir = scratchFolder();
  await (await createAuthority()).issue('/web1', { dir });
  await expect(openAuthority(dir)).rejects.toThrow(failure('not_found', /is an agent's folder/));
});
