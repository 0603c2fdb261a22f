import { spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createAuthority, startAgent } from '../../src/index.js';
import { seededRandom } from '../../src/sim/random.js';
import { contentsOf, folderHost, overwrite } from './log-stores.js';
import { failure, runScript, scratchFolder } from './scratch.js';

const PAGE = 4096;
/** Raise it for a longer hunt. */
const ROUNDS = Number(process.env.LOG_FUZZ_ROUNDS ?? 12);

const openIn = (dir) => `
  const { FolderLogDisk } = await load('node/folder-log-disk');
  const store = await new FolderLogDisk(${JSON.stringify(dir)}, console.log).open();`;
const keysOf = (store) => [...store.range('', '~')].map(([key]) => key);

describe('a damaged store', () => {
  /** With branches, values on pages of their own, and freed pages. */
  async function usedStore() {
    const { open, close, file } = folderHost();
    const store = await open();
    for (let round = 0; round < 6; round++) {
      const entry = (n) => [`key-${n * 7 + round}`, Buffer.alloc(n % 40 ? 60 : 6000, n)];
      const old = keysOf(store).filter((_, index) => index % 9 === 0);
      await store.commit([...Array.from({ length: 80 }, (_, n) => entry(n)), ...old.map((key) => [key, null])]);
    }
    const entries = [...store.range('', '~')];
    await close();
    const bytes = readFileSync(file);
    return { entries, bytes: bytes.subarray(0, PAGE * Math.ceil(bytes.findLastIndex(Boolean) / PAGE)) };
  }

  const noise = (length, below) => Buffer.alloc(length).map(() => below(256));
  const anyPage = (bytes, below) => bytes.subarray(PAGE * below(bytes.length / PAGE)).subarray(0, PAGE);
  const flip = (bytes, below) => {
    bytes[below(bytes.length)] ^= 1 << below(8);
  };
  const harms = {
    'an empty file': () => Buffer.alloc(0),
    garbage: (_, below) => noise(below(50_000), below),
    truncation: (bytes, below) => bytes.subarray(0, below(bytes.length)),
    'a zeroed page': (bytes, below) => void anyPage(bytes, below).fill(0),
    'a random page': (bytes, below) => void anyPage(bytes, below).set(noise(PAGE, below)),
    'a misplaced page': (bytes, below) => void anyPage(bytes, below).set(anyPage(bytes, below)),
    'a flipped bit': flip,
    'a flipped bit at the start of a page': (bytes, below) => flip(anyPage(bytes, below).subarray(0, 48), below),
    'a flipped bit in a header': (bytes, below) => flip(bytes.subarray(PAGE * below(2)).subarray(0, 168), below),
  };

  test.each(Object.keys(harms))('with %s loses nothing, or is reported and set aside', async (harm) => {
    const { entries, bytes } = await usedStore();
    const random = seededRandom(1, harm);
    const below = (limit) => Math.floor(random() * limit);
    const { open, close, dir, file, logs } = folderHost();
    let found = 0;
    for (let round = 0; round < ROUNDS; round++) {
      const copy = Buffer.from(bytes);
      const harmed = harms[harm](copy, below) ?? copy;
      mkdirSync(join(dir, 'log'), { recursive: true });
      writeFileSync(file, harmed);
      const store = await open();
      keysOf(store);
      // Some damage shows only when pages are changed, freed and used again.
      const added = [['new', Buffer.alloc(30_000, round)]];
      await store.commit(added);
      const isFound = logs.length > found;
      if (isFound) expect(readFileSync(join(dir, `log.damaged-${++found}`, 'format-1.mdb')).equals(harmed)).toBe(true);
      expect(contentsOf(store.range('', '~'))).toEqual(contentsOf(isFound ? added : [...entries, ...added]));
      await store.commit(entries.map(([key]) => [key, null]));
      await store.commit(entries);
      expect(contentsOf((await open()).range('', '~'))).toEqual(contentsOf([...entries, ...added]));
      await close();
    }
    expect(found).toBeGreaterThan(0);
    expect(logs).toHaveLength(found);
    expect(readdirSync(dir)).toHaveLength(found + 1);
  });

  test.each([0, 1])('whose header %i has unknown flags is set aside, be it the latest or not', async (page) => {
    const { open, close, file, logs } = folderHost();
    await (await open()).commit([['a', Buffer.from('1')]]);
    await close();
    overwrite(file, page * PAGE + 53, Buffer.from([0x60]));
    expect(keysOf(await open())).toEqual([]);
    expect(logs).toHaveLength(1);
  });

  test.each(['get', 'commit'])('that is cut short while open is found by %s', async (call) => {
    const { open, file } = folderHost();
    const store = await open();
    await store.commit([['a', Buffer.from('1')]]);
    store.onReset = vi.fn();
    truncateSync(file, 0);
    if (call === 'get') expect(store.get('a')).toBeUndefined();
    else await expect(store.commit([['a', null]])).rejects.toEqual(failure('storage', /damaged/));
    await store.commit([['b', Buffer.from('2')]]);
    expect(store.onReset).toHaveBeenCalledOnce();
    expect(keysOf(store)).toEqual(['b']);
  });
});

test('kill -9 leaves every commit that had resolved, and no part of another', async () => {
  const { open, close, dir, logs } = folderHost();
  const random = seededRandom(1, 'kills');
  // Commit n writes three keys, and deletes those of commit n - 20.
  const entriesOf = (n) => [200, 5000, 250_000].map((size) => [`${1e6 + n}/${size}`, Buffer.alloc(size, n)]);
  for (let round = 0; round < ROUNDS / 2; round++) {
    const { child, nextLine, exited } = runScript(`${openIn(dir)}
      const entriesOf = ${entriesOf};
      for (let n = Number(store.get('last') ?? 0) + 1; n < 1e5; n++) {
        const old = entriesOf(n - 20).map(([key]) => [key, null]);
        await store.commit([...entriesOf(n), ...old, ['last', Buffer.from(String(n))]]);
        console.log(n);
      }`);
    let confirmed = Number(await nextLine());
    await sleep(random() * 60);
    child.kill('SIGKILL');
    for (let line = await nextLine(); line; line = await nextLine()) confirmed = Number(line);
    expect(await exited).toEqual([null, 'SIGKILL']);

    const store = await open();
    const last = Number(store.get('last'));
    expect(last).toBeGreaterThanOrEqual(confirmed);
    const kept = Array.from({ length: 20 }, (_, index) => last - index).filter((n) => n > 0);
    expect(contentsOf(store.range('0', ':'))).toEqual(contentsOf(kept.flatMap(entriesOf)).sort());
    await close();
  }
  expect(logs).toEqual([]);
});

describe('a full disk', () => {
  test.each([200, 250_000])(
    'by a limit on file size refuses values of %i bytes until some are deleted',
    async (size) => {
      const { open, dir } = folderHost();
      const script = `${openIn(dir)}
      const batch = (n) => Array.from({ length: Math.ceil(1e5 / ${size}) }, (_, i) => [n + '/' + i, Buffer.alloc(${size})]);
      for (let round = 0; round < 3; round++) {
        await store.commit([...store.range('', '~')].map(([key]) => [key, null]));
        let n = 0;
        try {
          for (; n < 1000; n++) await store.commit(batch(n));
        } catch ({ code, message }) {
          console.log(JSON.stringify({ code, message, confirmed: n * batch(0).length }));
        }
      }`;
      const { nextLine, exited } = runScript(script, { before: 'ulimit -f 8192' });
      let refusal = {};
      for (let round = 0; round < 3; round++) {
        refusal = JSON.parse(await nextLine());
        expect(refusal).toEqual(failure('storage', /cannot write the log in .*: file too large/));
        expect(refusal.confirmed * size).toBeGreaterThan(1e6);
      }
      expect(await exited).toEqual([0, null]);
      expect(keysOf(await open())).toHaveLength(refusal.confirmed);
    },
  );

  test('refuses writes, but opens, reads and deletes (needs root, to mount a small disk)', async ({ skip }) => {
    const dir = scratchFolder();
    if (spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=8m', 'tmpfs', dir]).status !== 0) skip('cannot mount a tmpfs');
    onTestFinished(() => void spawnSync('umount', [dir]));
    const { open, logs } = folderHost(dir);
    const filler = join(dir, 'filler');
    const fill = () => expect(() => writeFileSync(filler, Buffer.alloc(9e6))).toThrow(/ENOSPC/);
    const noSpace = failure('storage', /the log in .*: no space left on device/);
    const entries = Array.from({ length: 5000 }, (_, n) => [`${10_000 + n}`, Buffer.alloc(200, n)]);
    const large = [['large', Buffer.alloc(3e6)]];

    fill();
    await expect(open()).rejects.toEqual(noSpace);
    rmSync(filler);
    await (await open()).commit(entries);
    fill();
    const store = await open();
    await expect(store.commit(large)).rejects.toEqual(noSpace);
    expect(contentsOf(store.range('', '~'))).toEqual(contentsOf(entries));
    await store.commit(entries.slice(0, 4000).map(([key]) => [key, null]));
    rmSync(filler);
    await store.commit(large);
    expect(contentsOf((await open()).range('', '~'))).toEqual(contentsOf([...entries.slice(4000), ...large]));
    expect(logs).toEqual([]);
  });

  test.for(['could not be made', 'is damaged'])(
    'lets an agent start whose store %s (needs root, to mount a small disk)',
    async (state, { skip }) => {
      const dir = scratchFolder();
      if (spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=4m', 'tmpfs', dir]).status !== 0) skip('cannot mount a tmpfs');
      onTestFinished(() => void spawnSync('umount', [dir]));
      await (await createAuthority()).issue('/a', { dir });
      const start = () => startAgent({ dir, listen: '127.0.0.1:0', log() {} });
      await (await start()).close();
      mkdirSync(join(dir, 'log'));
      if (state === 'is damaged') writeFileSync(join(dir, 'log', 'format-1.mdb'), 'not a store');
      expect(() => writeFileSync(join(dir, 'filler'), Buffer.alloc(5e6))).toThrow(/ENOSPC/);

      const agent = await start();
      onTestFinished(() => agent.close());
      rmSync(join(dir, 'filler'));
      const stream = await agent.stream('t', { delivery: 'logged' });
      stream.write('kept');
      await stream.close();
      expect((await agent.status()).log.streams).toBe(1);
    },
  );
});
