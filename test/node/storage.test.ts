import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { FolderStorage } from '../../src/node/folder-storage.js';
import { MemoryStorage } from '../../src/node/memory-storage.js';
import { failure, modeOf, runScript, scratchFolder } from './scratch.js';

const textIn = (storage, name) => Buffer.from(storage.read(name)).toString();

function folderStorage(dir = scratchFolder()) {
  const storage = new FolderStorage(dir);
  onTestFinished(() => storage.close());
  return storage;
}

describe.each([
  ['in memory', () => new MemoryStorage()],
  ['in a folder', () => folderStorage()],
])('storage %s', (_, open) => {
  test('appends to the file that the last write left', () => {
    const storage = open();
    expect(storage.read('log')).toBeUndefined();
    storage.append('log', Buffer.from('a'));
    storage.append('log', Buffer.from('b'));
    expect(textIn(storage, 'log')).toBe('ab');
    storage.write('log', Buffer.from('c'));
    storage.append('log', Buffer.from('d'));
    expect(textIn(storage, 'log')).toBe('cd');
  });

  test('shares no memory with its caller', () => {
    const storage = open();
    const bytes = Buffer.from('kept');
    storage.write('file', bytes);
    bytes.fill(0);
    storage.read('file').fill(0);
    expect(textIn(storage, 'file')).toBe('kept');
  });

  test('appends to many files in turn', () => {
    const storage = open();
    const names = Array.from({ length: 100 }, (_, index) => `log${index}`);
    for (const name of [...names, ...names]) storage.append(name, Buffer.from('x'));
    expect(names.map((name) => textIn(storage, name))).toEqual(names.map(() => 'xx'));
  });
});

test('files are private, and what a crash left half written is cleared away', () => {
  const dir = scratchFolder();
  writeFileSync(join(dir, 'a.0123abcd.draft'), 'half');
  const storage = folderStorage(dir);
  storage.write('a', Buffer.from('whole'));
  storage.append('b', Buffer.from('whole'));
  expect(readdirSync(dir).map((name) => [name, modeOf(join(dir, name))])).toEqual([
    ['a', 0o600],
    ['b', 0o600],
  ]);
});

test('a failure names the file and the cause', () => {
  const dir = scratchFolder();
  mkdirSync(join(dir, 'a'));
  const storage = folderStorage(dir);
  expect(() => storage.read('a')).toThrow(failure('storage', `cannot read ${dir}/a: .*EISDIR`));
  expect(() => storage.write('../b', Buffer.of())).toThrow(failure('storage', /cannot name a stored file/));
  storage.close();
  expect(() => storage.append('b', Buffer.of())).toThrow(failure('storage', /has let go/));
});

test('a disk that takes only part of a write leaves what was stored before, and no torn append', async () => {
  const dir = scratchFolder();
  const { nextLine, exited } = runScript(
    `const storage = new (await load('node/folder-storage')).FolderStorage(${JSON.stringify(dir)});
    storage.write('log', Buffer.from('first,'));
    for (const method of ['write', 'append']) {
      try {
        storage[method]('log', Buffer.alloc(100_000, 'x'));
      } catch (error) {
        console.log(error.name, error.message);
      }
    }
    storage.append('log', Buffer.from('second'));`,
    { before: 'ulimit -f 8' },
  );
  expect(await nextLine()).toBe(`StorageError cannot write ${dir}/log: file too large (EFBIG)`);
  expect(await nextLine()).toBe(`StorageError cannot append to ${dir}/log: file too large (EFBIG)`);
  await exited;
  expect(readdirSync(dir)).toEqual(['log']);
  expect(textIn(folderStorage(dir), 'log')).toBe('first,second');
});
