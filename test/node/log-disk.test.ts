import { existsSync, readdirSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { settingsOf } from '../../src/node/agent-options.js';
import { createAuthority } from '../../src/node/authority.js';
import { openWorld } from '../../src/node/real-world.js';
import { Resources } from '../../src/node/resources.js';
import { SimFleet } from '../../src/sim/fleet.js';
import { seededRandom } from '../../src/sim/random.js';
import { contentsOf, folderHost, overwrite } from './log-stores.js';
import { failure, modeOf, runScript, scratchFolder } from './scratch.js';

const text = (value) => Buffer.from(value);

async function simulated(options) {
  const fleet = await SimFleet.create({ seed: 1 });
  const host = await fleet.add('/a', options);
  return {
    fleet,
    host,
    logs: host.logs,
    run: (promise) => fleet.run(promise),
    exists: () => host.world.logDisk.exists,
    async open(startOptions) {
      host.kill();
      await fleet.run(host.start(startOptions));
      return fleet.run(host.world.logDisk.open());
    },
    spoil: () => host.logDisk.damage(),
  };
}

function real() {
  const host = folderHost();
  const spoil = (value) => overwrite(host.file, readFileSync(host.file).indexOf(value), text('?'));
  return { ...host, run: (promise) => promise, spoil };
}

describe.each([
  ['in the simulator', simulated],
  ['in a folder', real],
])('a log store %s', (_, makeHost) => {
  test('exists once it has been opened, and keeps what was committed', async () => {
    const { exists, open, run } = await makeHost();
    expect(exists()).toBe(false);
    const entries = [
      ['', text('no name')],
      ['\0', text('')],
      ['large', Buffer.alloc(1_300_000, 'abc')],
      ['\x7f'.repeat(200), text('last')],
    ];
    await run((await open()).commit(entries));
    expect(exists()).toBe(true);
    const store = await open();
    expect(contentsOf(store.range('', '\uffff'))).toEqual(contentsOf(entries));
    expect(contentsOf(entries.map(([key]) => [key, store.get(key)]))).toEqual(contentsOf(entries));
    expect(store.get('absent')).toBeUndefined();
  });

  test('agrees with a sorted map through random commits and restarts', async () => {
    const { open, run, logs } = await makeHost();
    const random = seededRandom(1, 'changes');
    const below = (limit) => Math.floor(random() * limit);
    const anyKey = () => String(below(3000));
    const model = new Map();
    let store = await open();
    for (let round = 0; round < 60; round++) {
      const anyValue = () => (below(4) ? Buffer.alloc(below(below(20) ? 300 : 20_000), round) : null);
      const changes = Array.from({ length: below(200) }, () => [anyKey(), anyValue()]);
      if (round === 40) for (const key of model.keys()) if (key < '25') changes.push([key, null]);
      await run(store.commit(changes));
      for (const [key, value] of changes) value ? model.set(key, value) : model.delete(key);
      if (round % 5 === 4) store = await open();
      const [from, to] = [anyKey(), anyKey()];
      const expected = [...model.keys()].filter((key) => key >= from && key < to).sort();
      expect(contentsOf(store.range(from, to))).toEqual(contentsOf(expected.map((key) => [key, model.get(key)])));
      expect(store.get(from)?.length).toBe(model.get(from)?.length);
    }
    expect(logs.filter(({ level }) => level === 'error')).toEqual([]);
  });

  test('makes commits in the order of the calls, and shows none before it is made', async () => {
    const { open, run } = await makeHost();
    const store = await open();
    const order = [];
    const commits = [1, 2, 3].map((n) => store.commit([['key', text(`${n}`)]]).then(() => order.push(n)));
    expect(store.get('key')).toBeUndefined();
    await run(Promise.all(commits));
    expect([order, store.get('key')]).toEqual([[1, 2, 3], text('3')]);
  });

  test.each([10, 100_000])('shares no memory with its caller, for values of %i bytes', async (size) => {
    const { open, run } = await makeHost();
    const store = await open();
    const given = Buffer.alloc(size, 1);
    const commit = store.commit([
      ['a', given],
      ['b', Buffer.alloc(size, 2)],
    ]);
    given.fill(9);
    await run(commit);
    store.get('a').fill(9);
    for (const [, value] of store.range('a', 'c')) value.fill(9);
    const kept = [['got', store.get('a')], ...store.range('a', 'c')];
    await run(
      store.commit([
        ['a', null],
        ['b', null],
      ]),
    );
    await open();
    expect(kept.map(([, value]) => [...new Set(value)])).toEqual([[1], [1], [2]]);
  });

  test.each(['get', 'range'])(
    'is emptied when %s finds damage, and refuses commits meant for the old one',
    async (read) => {
      const { open, run, spoil, logs } = await makeHost();
      const store = await open();
      await run(
        store.commit([
          ['a', text('precious')],
          ['b', text('fine')],
        ]),
      );
      store.onReset = vi.fn();
      spoil('precious');
      const stale = store.commit([['stale', text('1')]]);
      expect(read === 'get' ? store.get('a') : [...store.range('a', 'z')][0]).toBeUndefined();
      expect(store.get('b')).toBeUndefined();
      const fresh = store.commit([['fresh', text('2')]]);
      await expect(run(stale)).rejects.toEqual(failure('storage', /damaged/));
      await run(fresh);
      expect(store.onReset).toHaveBeenCalledOnce();
      expect(logs.filter(({ message }) => /damaged.*set aside as .*log\.damaged-1/.test(message))).toHaveLength(1);
      expect([...(await open()).range('a', 'z')]).toEqual([['fresh', text('2')]]);
    },
  );
});

describe('the simulated store', () => {
  test('is missing without a folder, and empty on a fresh disk or after damage', async () => {
    expect((await simulated({ folder: false })).host.world.logDisk).toBeUndefined();
    const { open, run, host } = await simulated();
    await run((await open()).commit([['a', text('1')]]));
    const store = await open({ freshDisk: true });
    expect(store.get('a')).toBeUndefined();
    await run(store.commit([['a', text('1')]]));
    host.logDisk.damage();
    await open();
    expect([host.logDisk.setAside, host.logDisk.keyCount]).toEqual([1, 0]);
  });

  test('shares the room of the disk, and deletes when there is none', async () => {
    const { open, run, host } = await simulated();
    const store = await open();
    const noSpace = failure('storage', /no space/);
    host.storage.capacityBytes = 1_000_000;
    await run(store.commit([['a', Buffer.alloc(600_000)]]));
    expect(() => host.storage.write('file', Buffer.alloc(600_000))).toThrow(noSpace);
    await expect(run(store.commit([['b', Buffer.alloc(600_000)]]))).rejects.toEqual(noSpace);
    host.storage.full = true;
    await expect(run(store.commit([['c', text('1')]]))).rejects.toEqual(noSpace);
    await run(store.commit([['a', null]]));
    host.storage.full = false;
    await run(store.commit([['b', Buffer.alloc(600_000)]]));
    expect([...store.range('a', 'z')].map(([key]) => key)).toEqual(['b']);
  });

  test.each(['kill', 'powerOff'])('after %s has all of a commit or none, and never says which', async (fault) => {
    const found = [];
    const settled = vi.fn();
    for (const afterMs of [0.2, 0.8]) {
      const { open, fleet, host } = await simulated();
      (await open())
        .commit([
          ['a', text('1')],
          ['b', text('2')],
        ])
        .then(settled, settled);
      await fleet.advance(afterMs);
      host[fault]();
      found.push([...(await open()).range('a', 'z')].length);
    }
    expect(found).toEqual([0, 2]);
    expect(settled).not.toHaveBeenCalled();
  });
});

describe('the store in a folder', () => {
  test("belongs to an agent's world, is private, and closes with it", async () => {
    const dir = scratchFolder();
    await (await createAuthority()).issue('/a', { dir });
    const settings = settingsOf({ listen: '127.0.0.1:0', dir });
    const resources = new Resources(settings.log);
    onTestFinished(() => resources.release());
    const { logDisk } = await openWorld(settings, resources);
    const folder = join(dir, 'log');
    expect(existsSync(folder)).toBe(false);
    const store = await logDisk.open();
    expect(['', ...readdirSync(folder)].map((name) => modeOf(join(folder, name)))).toEqual([0o700, 0o600, 0o600]);
    const last = store.commit([['a', text('1')]]);
    await resources.release();
    await last;
    await expect(store.commit([])).rejects.toEqual(failure('storage', /let go/));
    expect((await folderHost(dir).open()).get('a')).toEqual(text('1'));
  });

  test('loads LMDB only when opened, and does not keep the process alive', async () => {
    const { nextLine, exited } = runScript(`
      await load('node/real-world');
      const disk = new (await load('node/folder-log-disk')).FolderLogDisk(${JSON.stringify(scratchFolder())}, console.log);
      const isLoaded = () => process.report.getReport().sharedObjects.some((file) => file.includes('lmdb'));
      const before = isLoaded();
      await (await disk.open()).commit([['a', Buffer.from('1')]]);
      console.log(before, isLoaded());`);
    expect(await nextLine()).toBe('false true');
    expect(await exited).toEqual([0, null]);
  });

  test('refuses a whole commit for one bad key', async () => {
    const store = await folderHost().open();
    for (const key of ['é', 'x'.repeat(201)]) {
      await expect(
        store.commit([
          ['a', text('1')],
          [key, null],
        ]),
      ).rejects.toEqual(failure('storage', /cannot be a key/));
    }
    expect(store.get('a')).toBeUndefined();
  });

  test('refuses a newer format, and leaves it alone', async () => {
    const { open, close, dir, file } = folderHost();
    await open();
    await close();
    renameSync(file, join(dir, 'log', 'format-2.mdb'));
    await expect(open()).rejects.toEqual(failure('storage', /format 2, from a newer SelectCast.*upgrade/));
    expect([readdirSync(dir), existsSync(file)]).toEqual([['log'], false]);
  });
});
