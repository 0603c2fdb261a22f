// A power cut cannot be staged, so these watch what is synced. A file's name is kept by the folder that holds it.
import { linkSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { createFile, makePrivateFolder } from '../../src/node/files.js';
import { FolderStorage } from '../../src/node/folder-storage.js';
import { FolderLedger } from '../../src/node/ledger.js';
import { scratchFolder } from './scratch.js';

const synced = vi.hoisted(() => []);

vi.mock('node:fs', async (original) => {
  const fs = await original();
  const paths = new Map();
  const noting = (sync) => (descriptor) => {
    sync(descriptor);
    synced.push(paths.get(descriptor));
  };
  return {
    ...fs,
    openSync(path, ...rest) {
      const descriptor = fs.openSync(path, ...rest);
      paths.set(descriptor, path);
      return descriptor;
    },
    fsyncSync: noting(fs.fsyncSync),
    fdatasyncSync: noting(fs.fdatasyncSync),
    linkSync: vi.fn(fs.linkSync),
  };
});

beforeEach(() => void synced.splice(0));

test('a new folder is synced into its parent, as is each that was made above it', () => {
  const dir = scratchFolder();
  makePrivateFolder(join(dir, 'a/b'));
  makePrivateFolder(join(dir, 'a/b'));
  expect(synced.toSorted()).toEqual([dir, join(dir, 'a')]);
});

test('a file that an append has made is synced with its folder, once', () => {
  const dir = scratchFolder();
  const storage = new FolderStorage(dir);
  onTestFinished(() => storage.close());
  storage.append('log', Buffer.from('a'));
  expect(synced).toEqual([]);
  storage.sync('log');
  storage.sync('log');
  expect(synced).toEqual([join(dir, 'log'), dir, join(dir, 'log')]);
});

test("a ledger's entry is synced with every folder on the way to it", () => {
  const dir = scratchFolder();
  new FolderLedger(join(dir, 'issued')).record('/eu/web1', 1);
  expect(synced.toSorted()).toEqual(['', 'issued', 'issued/eu', 'issued/eu/web1'].map((name) => join(dir, name)));
});

test('where there are no hard links, the copy is synced, and then its folder', () => {
  const dir = scratchFolder();
  const file = join(dir, 'key');
  linkSync.mockImplementationOnce(() => {
    throw Object.assign(new Error('operation not permitted'), { code: 'EPERM' });
  });
  expect([createFile(file, 'secret'), readFileSync(file, 'utf8')]).toEqual([true, 'secret']);
  expect(synced.slice(-2)).toEqual([file, dir]);
});
